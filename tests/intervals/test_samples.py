import logging
from functools import partial

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mecjax
from experiments import coverage
from tests import oracle


@pytest.mark.parametrize(
    "simulate",
    [
        partial(coverage.simple, "bell", 5, 500),
        partial(coverage.simple, "camps of 52 and 48", 5, 100),
        partial(coverage.simple, "camps of 60 and 40", 5, 100),
        partial(coverage.simple, "camps of 52 and 48", 5, 2000, "emd", samples=300),
        partial(coverage.simple, "camps of 52 and 48", 11, 2000, "foster_wolfson", samples=300),
        partial(coverage.simple, "heaped", 5, 100, "bipol"),
        partial(coverage.difference, 5, 300, "camps of 60 and 40", (100, 100)),
        partial(coverage.simple, "heaped", 11, 500),
        partial(coverage.simple, "bell", 101, 2000, samples=200),
        partial(coverage.difference, 11, samples=200),
    ],
)
def test_the_interval_covers_the_true_value_at_an_honest_width(simulate):
    covered, width = simulate()
    assert covered >= 0.92
    assert 0.8 < width < 1.3


def test_two_samples_of_one_population_on_a_fine_scale_do_not_differ():
    """With two people to a bin the interval is too wide, as the manual says, but never narrow."""
    covered, width = coverage.difference(101, samples=100)
    assert covered >= 0.92
    assert 1 < width < 2


def test_van_der_eijk_covers_where_bins_tie_and_warns_where_it_may_not():
    covered, width = coverage.simple("U-shaped", 11, 2000, "van_der_eijk")
    assert covered >= 0.92
    assert 1 < width < 2
    sparse = pl.DataFrame({"q": np.random.default_rng(0).binomial(100, 0.5, 100)})
    with pytest.warns(RuntimeWarning, match="For van_der_eijk it may allow too little"):
        mecjax.survey(sparse, "q", scale="0..100", ci=0.95, measures="van_der_eijk")


@pytest.mark.filterwarnings("ignore:.*the bias of")
def test_a_difference_turns_round_with_its_baseline_whose_own_is_zero():
    table = pl.DataFrame({"g": [0, 0, 1, 1], "q": [0, 4, 0, 4], "people": [50, 50, 16, 14]})
    options = {"scale": "0..4", "by": "g", "count": "people", "ci": 0.95}
    first, second = (
        mecjax.survey(table, "q", baseline=g, **options)["mec_diff_low", "mec_diff_high"].to_numpy()
        for g in (0, 1)
    )
    assert first[0].tolist() == second[1].tolist() == [0, 0]
    assert_allclose(first[1], -second[0, ::-1])


def test_a_large_bias_is_warned_of_and_leaves_the_estimate_alone():
    shares = coverage.population("bell", 101)
    answers = np.random.default_rng(0).choice(101, 300, p=shares)
    with pytest.warns(RuntimeWarning, match="bias of mec is over half.*fewer bins"):
        row = mecjax.survey(pl.DataFrame({"q": answers}), "q", scale="0..100", ci=0.95).row(
            0, named=True
        )
    assert row["mec"] == pytest.approx(oracle.on_shares([np.bincount(answers, minlength=101)])[0])
    assert row["mec_low"] < oracle.on_shares([shares])[0] < row["mec_high"] < row["mec"]


@pytest.mark.parametrize("design", [{}, {"weight": "w"}, {"weight": "w", "strata": "s"}])
def test_a_counted_row_is_that_many_rows(design):
    rng = np.random.default_rng(0)
    columns = {"q": np.arange(30) % 6, "s": np.arange(30) // 10, "w": rng.random(30)}
    table = pl.DataFrame(columns | {"people": rng.integers(0, 90, 30)})
    options = {"scale": "0..4", "missing": 5, "ci": 0.9, "replicates": 4000} | design
    ours = mecjax.survey(table, "q", count="people", **options)[:, 1:].row(0)
    apart = table[np.repeat(np.arange(30), table["people"])]
    theirs = mecjax.survey(apart, "q", **options)[:, 1:].row(0)
    assert_allclose(ours[:5], theirs[:5], rtol=1e-11)
    assert_allclose(ours[5:], theirs[5:], rtol=0, atol=0.06 * (theirs[6] - theirs[5]))


def test_a_surveys_own_replicate_weights():
    rng = np.random.default_rng(0)
    q, g, weights = rng.integers(0, 5, 200), np.arange(200) % 2, rng.gamma(5, size=(9, 200))
    table = pl.DataFrame({"q": q, "g": g} | {f"w{i}": w for i, w in enumerate(weights)})
    options = {"replicate_weights": "w*", "variance_factor": 0.3, "baseline": 0, "ci": 0.9}
    ours = mecjax.survey(table, "q", scale="0..4", by="g", weight="w0", **options).row(
        1, named=True
    )
    scores = [oracle.on_shares([np.bincount(q, w * (g == i)) for w in weights]) for i in (0, 1)]
    for name, values in {"mec": scores[1], "mec_diff": scores[1] - scores[0]}.items():
        half = 1.6448536269514722 * np.sqrt(0.3 * np.sum((values[1:] - values[0]) ** 2))
        assert_allclose([ours[f"{name}_low"], ours[f"{name}_high"]], values[0] + [-half, half])
    with pytest.raises(ValueError, match="go together"):
        mecjax.survey(table, "q", scale="0..4", replicate_weights="w*")


def test_where_keeps_the_units_that_it_empties():
    table = clustered().with_columns(kept=pl.col("unit") < 2)
    design = {"strata": "stratum", "psu": "unit"}
    ours = survey(table, where={"kept": "true"}, **design)
    blanked = survey(table.with_columns(q=pl.when("kept").then("q")), **design)
    assert ours.drop("n_missing").equals(blanked.drop("n_missing"))


def clustered():
    """20 strata of 3 units. A unit's 20 respondents think alike, and span both groups."""
    rng = np.random.default_rng(0)
    unit = np.arange(1200) // 20
    answers = np.where(
        rng.random(1200) < 0.7, rng.integers(0, 5, 60)[unit], rng.integers(0, 5, 1200)
    )
    design = {"stratum": unit // 3, "unit": unit % 3, "w": rng.gamma(3, size=1200)}
    return pl.DataFrame({"q": answers, "g": np.arange(1200) % 2} | design)


def survey(table, **options):
    return mecjax.survey(table, "q", scale="0..4", by="g", weight="w", ci=0.9, **options)


def test_a_design_matches_rao_and_wus_bootstrap_in_numpy():
    table = clustered()
    q, g, stratum, unit, w = (series.to_numpy() for series in table)
    times = np.random.default_rng(1).multinomial(2, [1 / 3] * 3, (1500, 20))[:, stratum, unit]
    drawn = [oracle.on_shares([np.bincount(q, t * w * (g == i)) for t in times]) for i in (0, 1)]
    ours = survey(table, strata="stratum", psu="unit", baseline=0).row(1, named=True)
    scores = oracle.on_shares([np.bincount(q, w * (g == i)) for i in (0, 1)])
    own = [np.array(oracle.interval(*group, 0.9)) for group in zip(drawn, scores, strict=True)]
    moves = own - np.quantile(drawn, [0.05, 0.95], axis=1).T
    difference = np.quantile(drawn[1] - drawn[0], [0.05, 0.95]) + moves[1] - moves[0, ::-1]
    for name, (low, high) in {"mec": own[1], "mec_diff": difference}.items():
        interval = ours[f"{name}_low"], ours[f"{name}_high"]
        assert_allclose(interval, [low, high], rtol=0, atol=0.08 * (high - low))
    unaware = survey(table).row(1, named=True)
    assert ours["mec_high"] - ours["mec_low"] > 1.5 * (unaware["mec_high"] - unaware["mec_low"])


def test_the_seed_repeats_the_intervals():
    first, again, other = (survey(clustered(), seed=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_a_stratum_with_one_unit_still_adds_spread(caplog):
    table = clustered().with_columns(stratum=1, unit=1)
    with caplog.at_level(logging.INFO, "mecjax"):
        lonely = survey(table, strata="stratum", psu="unit")
    assert "1 stratum has one unit" in caplog.text
    assert_allclose(*(t["mec_high"] - t["mec_low"] for t in (lonely, survey(table))), rtol=0.15)


def test_blank_strata_and_units_get_their_stated_treatment(caplog):
    early = pl.col("stratum") == 0
    blank = clustered().with_columns(pl.when(~early).then(pl.col("stratum", "unit")))
    filled = clustered().with_columns(
        unit=pl.when(early).then(pl.int_range(1200)).otherwise("unit")
    )
    written = blank.with_columns(pl.col("stratum", "unit").cast(str).str.zfill(2).fill_null("NA"))
    with caplog.at_level(logging.INFO, "mecjax"):
        results = [survey(t, strata="stratum", psu="unit") for t in (blank, filled, written)]
    assert results[0].equals(results[2])
    assert "The stratum is blank for 60 respondents, so they form one stratum" in caplog.text
    assert results[0].equals(results[1])


def test_a_lone_respondent_has_no_interval():
    table = clustered().with_columns(g=pl.int_range(1200) == 0)
    assert survey(table)["mec_low"].is_null().to_list() == [False, True]


def test_a_percentile_is_covered_where_its_scale_saturates():
    shares = coverage.population("bell", 101)
    truth = float(mecjax.score(shares, measures="mec_percentile")["mec_percentile"])
    answers = np.random.default_rng(0).choice(101, (100, 500), p=shares)
    people = pl.DataFrame({"g": np.repeat(np.arange(100), 500), "q": answers.ravel()})
    people = people.filter((pl.col("g") > 0) | (pl.int_range(pl.len()) < 100))
    with pytest.warns(RuntimeWarning, match="bias"):
        result = mecjax.survey(
            people, "q", scale="0..100", by="g", baseline=0, ci=0.95, measures="mec_percentile"
        )
    for column, true in (("mec_percentile", truth), ("mec_percentile_diff", 0)):
        low, high = (result[column + end].to_numpy() for end in ("_low", "_high"))
        assert np.mean((low <= true) & (true <= high)) >= 0.92
        assert np.mean(high - low) < 100
