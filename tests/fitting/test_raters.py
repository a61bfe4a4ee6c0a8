"""Studies that know their raters."""

import logging

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kendalltau, norm, zscore
from scipy.stats import t as student

import mecjax
from mecjax.fitting.study import Judgements, histograms, study_of

RNG = np.random.default_rng(0)
COUNTS = RNG.multinomial(40, RNG.dirichlet(np.ones(5), 20)) + 1


def panel(raters, spread=0.0, noise=0.3, seed=0):
    rng = np.random.default_rng(seed)
    alpha = rng.normal(2.2, spread, raters).clip(1)
    scores = mecjax.score(COUNTS[:, None], alpha=alpha, beta=1.4)["mec"]
    return zscore(scores) + rng.normal(0, noise, scores.shape)


def write_study(ratings):
    table = pd.DataFrame(COUNTS, columns=list("12345")).assign(id=range(100, 120))
    table.to_csv("histograms.csv", index=False)
    names = [f"rater {chr(97 + index)}" for index in range(ratings.shape[1])]
    wide = pd.DataFrame(ratings, table.id, names)
    table.join(wide, on="id").to_csv("wide.csv", index=False)
    wide.T.rename_axis("who").to_csv("by_rater.csv")
    wide.rename_axis(columns="who").stack().rename("rating").to_csv("long.csv")


FORMS = [
    ["wide.csv", "--columns", "1..5", "--rating", "rater*"],
    ["wide.csv", "--columns", "1..5", "--rating", "rater*", "--per-rater"],
    ["histograms.csv", "--id", "id", "--ratings", "by_rater.csv"],
    ["histograms.csv", "--id", "id", "--ratings", "long.csv", "--rater", "who"],
]
QUICKLY = ["--loss", "squared", "--grid-step", 0.5]


@pytest.mark.parametrize("form", FORMS, ids=" ".join)
def test_drawing_raters_who_differ_widens_the_interval_in_every_form(cli, form):
    write_study(panel(8, spread=0.7, noise=0.02))
    rows = [
        cli("fit", *form, *QUICKLY, "--replicates", 40, *drawn).table.row(0, named=True)
        for drawn in ([], ["--draw-raters"])
    ]
    assert rows[0]["alpha"] == rows[1]["alpha"]
    plain, drawn = (row["alpha_high"] - row["alpha_low"] for row in rows)
    assert drawn > 2 * plain
    assert rows[1]["alpha_low"] < 2.2 < rows[1]["alpha_high"]


@pytest.mark.parametrize("form", FORMS, ids=" ".join)
def test_a_reversed_rater_is_named_in_every_form(cli, form):
    write_study(panel(8) * [1, 1, -1, 1, 1, 1, 1, 1])
    notes = cli("fit", *form, *QUICKLY, "--replicates", 0).notes
    assert "160 ratings by 8 raters" in notes
    assert "the rater 'rater c' rated against the others" in notes


@pytest.mark.parametrize("averaged", [False, True])
def test_a_drawn_panel_is_the_study_of_those_raters(averaged):
    def study(table):
        row, rater = np.nonzero(~np.isnan(table))
        judgements = Judgements(row, rater, table[row, rater])
        return study_of(histograms(COUNTS, None), judgements, averaged=averaged)

    ratings = panel(4)
    ratings[:5, 0] = np.nan
    drawn = study(ratings).with_raters_drawn(np.array([2, 0, 1, 1]))
    expected = study(ratings[:, [0, 0, 2, 3]])
    assert_allclose(drawn.mean_ratings(), expected.mean_ratings())
    assert_allclose(drawn.pairs.lead, expected.pairs.lead)


def test_raters_cannot_be_drawn_from_means_or_from_two(cli):
    assert "--draw-raters needs to know who gave each rating" in cli("fit", "--draw-raters").error
    with pytest.raises(ValueError, match="at least 3 raters"):
        mecjax.fit(COUNTS, panel(2), draw_raters=True, replicates=20)


def test_each_raters_agreement_is_scipys_in_the_order_given():
    ratings = pd.DataFrame(panel(4), columns=["z", "a b", "m", "c"]).assign(nobody=np.nan)
    raters = mecjax.fit(COUNTS, ratings, loss="squared").raters
    assert raters.name.tolist() == list(ratings)
    assert raters["n"].tolist() == [20, 20, 20, 20, 0]
    standardized = zscore(ratings.to_numpy()[:, :4])
    others = standardized.sum(axis=1, keepdims=True) - standardized
    expected = [kendalltau(*pair).statistic for pair in zip(standardized.T, others.T, strict=True)]
    assert_allclose(raters.agreement, [*expected, np.nan])
    assert mecjax.fit(COUNTS, ratings["z"], loss="squared").raters is None


def test_two_reversed_raters_among_40_and_a_constant_one_are_named():
    ratings = panel(40, noise=0.7)
    assert mecjax.fit(COUNTS, ratings, loss="squared").warnings == ()
    ratings[:, [3, 17]] *= -1
    ratings[:, 30] = 50
    against, constant = mecjax.fit(COUNTS, ratings, loss="squared").warnings
    assert against.startswith("the raters '3', '17' rated against")
    assert constant.startswith("the rater '30' gave one answer")


def with_few_each(ratings, count):
    kept = np.random.default_rng(1).random(ratings.shape).argsort(axis=0) < count
    return np.where(kept, ratings, np.nan)


def test_a_crowd_with_few_coarse_ratings_each_stays_quiet():
    ratings = with_few_each(panel(300, noise=1).round().clip(-2, 2), 4)
    warnings = mecjax.fit(COUNTS, ratings).warnings
    assert not [warning for warning in warnings if "rater" in warning]


@pytest.mark.parametrize("loss", ["squared", "power"])
def test_least_squares_refuses_two_ratings_a_rater(loss):
    with pytest.raises(ValueError, match=r"more than two histograms.*`pairs`.*mean ratings"):
        mecjax.fit(COUNTS, with_few_each(panel(200), 2), loss=loss)


def test_a_flat_loss_is_told():
    ratings = with_few_each(panel(200), 2)
    ratings[:3, 0], ratings[3:, 0] = 1, np.nan  # three ratings, which say nothing
    nearly_pairs = mecjax.fit(COUNTS, ratings, loss="squared")
    exact = mecjax.score(COUNTS[:4], alpha=2.2, beta=1.4)["mec"]
    five_unknowns = mecjax.fit(COUNTS[:4], exact, loss="power")
    for fit in (nearly_pairs, five_unknowns):
        assert any("the loss is flat" in warning for warning in fit.warnings)
        assert not fit.converged


def test_the_plot_says_which_r_squared_is_which():
    ratings = panel(30, noise=1)
    fit = mecjax.fit(COUNTS, ratings, loss="squared")
    scores = mecjax.score(COUNTS, alpha=fit.alpha, beta=fit.beta)["mec"]
    of_means = np.corrcoef(scores, zscore(ratings).mean(axis=1))[0, 1] ** 2
    title = mecjax.plot(fit).axes[1].get_title()
    assert f"R² {fit.r_squared:.3f} of single ratings, {of_means:.3f} of these means" in title


def test_rivals_are_the_commands_rows(cli, caplog):
    table = cli("fit", "--measures", "koudenburg,leik", *QUICKLY, "--replicates", 0).table
    with caplog.at_level(logging.INFO, "mecjax"):
        fit = mecjax.fit(*mecjax.datasets.experts(), loss="squared", measures="koudenburg,leik")
    shown = table.filter(table["lead"].is_not_null()).select(list(fit.rivals[0])).to_dicts()
    assert fit.rivals == [pytest.approx(row) for row in shown]
    assert mecjax.fit(*mecjax.datasets.experts(), loss="squared").rivals is None


def test_a_rival_sees_the_bins_that_each_histogram_has():
    masses = [row[:length] for row, length in zip(COUNTS, [3, 4, 5, 5] * 5, strict=True)]
    ratings = panel(1)[:, 0]
    (rival,) = mecjax.fit(masses, ratings, loss="squared", measures="leik").rivals
    scores = [mecjax.score(row, measures="leik")["leik"].round(12) for row in masses]
    assert_allclose(rival["tau"], kendalltau(scores, ratings).statistic)


def test_a_small_panel_stretches_the_interval_as_students_t_does():
    fit = mecjax.fit(COUNTS, panel(6), loss="squared", replicates=20, draw_raters=True)
    factor = student.ppf(0.975, 5) / norm.ppf(0.975) * np.sqrt(6 / 5)
    plain_width = np.ptp(np.quantile(fit.draws[:, 0], [0.025, 0.975]))
    assert np.ptp(fit.alpha_interval) == pytest.approx(factor * plain_width, rel=0.06)


def test_reversed_ratings_are_drawn_the_right_way_round(cli):
    tables = []
    for sign, options in ((1, []), (-1, ["--reverse"])):
        write_study(sign * panel(4))
        drawn = "--grid-step", 0.5, "--replicates", 20, "--draw-raters"
        tables.append(cli("fit", *FORMS[1], *drawn, *options).table)
    assert_allclose(*(table.select("alpha_low", "beta_high").row(0) for table in tables), rtol=1e-6)


def test_a_lead_is_less_sure_if_the_raters_take_sides():
    scores = mecjax.score(COUNTS, measures=["mec", "reynal_querol"])
    ratings = np.column_stack([scores["mec"]] * 4 + [scores["reynal_querol"]] * 2)
    widths = []
    for draw_raters in (False, True):
        options = {"loss": "squared", "measures": "reynal_querol", "draw_raters": draw_raters}
        (rival,) = mecjax.fit(COUNTS, ratings, **options).rivals
        widths.append(rival["lead_high"] - rival["lead_low"])
    assert widths[1] > 1.5 * widths[0]
