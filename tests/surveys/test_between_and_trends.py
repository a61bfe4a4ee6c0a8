"""The shares between groups, and the slopes over time."""

import os
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import f_oneway, linregress

import mecjax
from tests import oracle

APART = np.array([[30, 10, 5, 3, 2], [2, 3, 5, 10, 30]])
SHARES = ["mec_between", "variance_between"]
GSS = Path(os.environ.get("MECJAX_DATA", "data")) / "gss_party.csv.gz"


def long(counts, *names):
    indices = np.nonzero(counts)
    return pl.DataFrame(dict(zip([*names, "q"], indices, strict=True)) | {"k": counts[indices]})


def survey(table, **options):
    return mecjax.survey(table, "q", **{"scale": "0..4", "count": "k"} | options)


def split_by_scipy(counts, alpha=2, beta=1.15, radius=0):
    x = np.linspace(0, 1, counts.shape[1])
    shares = counts / counts.sum()
    weights = shares * oracle.sizes(shares.sum(0), np.abs(x - x[:, None]), radius) ** (alpha - 1)
    within = sum(oracle.plain(own, x, 1, beta)[0] for own in weights)
    return 1 - within / oracle.plain(weights.sum(0), x, 1, beta)[0]


def test_two_groups_that_lean_apart():
    row = survey(long(APART, "party"), between="party").row(0, named=True)
    assert [row[name] for name in SHARES] == pytest.approx([0.715710, 0.562979], abs=5e-7)
    assert (row["n"], row["mec"]) == (100, pytest.approx(oracle.on_shares([APART.sum(0)])[0]))


@pytest.mark.parametrize(
    ("bins", "options"),
    [(5, {"alpha": 3.5, "beta": 1.6}), (11, {"radius": 0.3}), (300, {"radius": 0.1, "alpha": 1.5})],
)
def test_the_split_matches_scipy(bins, options):
    rng = np.random.default_rng(0)
    counts = np.array([rng.binomial(bins - 1, p, 200) for p in (0.3, 0.4, 0.8)])
    histograms = np.array([np.bincount(own, minlength=bins) for own in counts])
    row = survey(long(histograms, "party"), between="party", scale=f"0..{bins - 1}", **options)
    assert_allclose(row["mec_between"], split_by_scipy(histograms, **options), rtol=1e-9)
    f = f_oneway(*counts).statistic
    assert_allclose(row["variance_between"], 2 * f / (2 * f + 597), rtol=1e-9)


def test_each_group_has_its_own_parts_and_weights_count():
    counts = np.zeros((2, 4, 5), int)
    counts[0, [0, 1]], counts[1, [1, 2, 3]] = APART, [*APART[::-1], [9, 9, 9, 9, 9]]
    table = long(counts, "year", "party").with_columns(w=1.0 + pl.col("party"))
    result = survey(table, by="year", between="party", weight="w")
    weighted = counts * np.arange(1, 5)[:, None]
    assert_allclose(result["mec_between"], [split_by_scipy(own[own.any(1)]) for own in weighted])


@pytest.mark.parametrize("options", [{}, {"weight": "w", "ci": 0.9}])
def test_blanks_are_left_out(options, caplog):
    caplog.set_level("INFO")
    table = long(10 * np.vstack([APART, [[9, 0, 0, 0, 1]]]), "party")
    table = table.with_columns(pl.col("party").replace(2, None), w=1.0)
    row = survey(table, between="party", **options).row(0, named=True)
    assert (row["n"], row["n_missing"], row["mec_between"]) == pytest.approx(
        (1000, 0, 0.71571), abs=1e-5
    )
    assert "left out 100 respondents with a blank in 'party'" in caplog.text
    assert row.get("variance_between_low", 0.52) > 0.5


def test_one_group_or_one_answer_gives_empty_cells():
    counts = np.zeros((2, 2, 5), int)
    counts[0, 0], counts[1, :, 2] = APART[0], 50
    result = survey(long(counts, "year", "party"), by="year", between="party")
    assert result.select(SHARES).null_count().row(0) == (2, 2)


def test_groups_that_differ_by_chance_alone_get_a_warning():
    with pytest.warns(RuntimeWarning, match="chance alone puts up to 18%"):
        survey(long(np.ones((10, 5), int), "party"), between="party")


@pytest.mark.filterwarnings("ignore:.*(bias|too narrow)")
@pytest.mark.parametrize("cells", [np.array([[10, 20, 40, 20, 10]] * 4), APART], ids=["0", "apart"])
def test_the_intervals_of_the_shares_cover(cells):
    drawn = np.random.default_rng(0).multinomial(400, cells.ravel() / cells.sum(), 100)
    table = long(drawn.reshape(-1, *cells.shape), "sample", "party")
    result = survey(table, by="sample", between="party", ci=0.95, replicates=200)
    for name, truth in zip(
        SHARES, [split_by_scipy(cells), split_by_scipy(cells, 1, 2)], strict=True
    ):
        low, high = (result[f"{name}_{end}"].to_numpy() for end in ("low", "high"))
        assert np.mean((low - 1e-12 <= truth) & (truth <= high + 1e-12)) >= 0.9
        assert 0 <= low.min() <= np.median(high) < truth + 0.2


def test_between_leaves_the_other_columns_as_they_are():
    table = long(5 * APART, "party")
    plain, split = survey(table, ci=0.9), survey(table, ci=0.9, between="party")
    assert split.select(plain.columns).equals(plain)


def test_replicate_weights_give_the_shares_normal_intervals():
    table = long(10 * APART, "party")
    factors = np.random.default_rng(0).uniform(0.9, 1.1, (4, len(table)))
    table = table.with_columns(**{f"r{i}": own for i, own in enumerate(factors)})
    row = survey(table, between="party", ci=0.95, replicate_weights="r*", variance_factor=0.3)
    estimate = split_by_scipy(APART)
    drawn = np.array([split_by_scipy(APART * own.reshape(2, 5)) for own in factors])
    margin = 1.959964 * np.sqrt(0.3 * np.sum((drawn - estimate) ** 2))
    ends = row.select("mec_between_low", "mec_between_high").row(0)
    assert_allclose(ends, [estimate - margin, estimate + margin], rtol=1e-6)


@pytest.mark.skipif(not GSS.exists(), reason="the General Social Survey is not in MECJAX_DATA")
def test_the_parties_in_the_general_social_survey():
    options = {"scale": "1..7", "weight": "wtssps", "where": "party=Democrat,Republican"}
    waves = mecjax.survey(GSS, "polviews", by="year", between="party", **options)
    shown = waves.filter(pl.col("year").is_in(["1974", "2000", "2010", "2024"]))
    right = [
        [0.015430, 0.000000, 0.038895],
        [0.018191, 0.002911, 0.134596],
        [0.020920, 0.019982, 0.259350],
        [0.026571, 0.142554, 0.400619],
    ]
    assert_allclose(shown.select("mec", *SHARES), right, rtol=0, atol=5e-7)
    slope = mecjax.survey(GSS, "polviews", trend="year", **options)["mec_trend"]
    assert_allclose(slope, 0.00016084, rtol=0, atol=5e-9)


WAVES = np.random.default_rng(1).integers(10, 90, (2, 4, 2, 5))
YEARS = np.array([1990, 1991, 2000, 2015])


def waves(times=YEARS):
    table = long(WAVES, "region", "wave", "party")
    return table.with_columns(when=pl.Series(times).gather(table["wave"]))


def test_slopes_match_scipy():
    result = survey(waves(), by="region", trend="when", between="party", measures="mec,mean")
    assert result["waves"].to_list() == [4, 4]
    for row, counts in zip(result.rows(named=True), WAVES, strict=True):
        whole = counts.sum(axis=1)
        by_wave = {
            "mec": oracle.on_shares(whole),
            "mean": whole @ np.arange(5) / whole.sum(axis=1),
            "mec_between": [split_by_scipy(own) for own in counts],
        }
        assert row["n"] == counts.sum()
        for name, scores in by_wave.items():
            assert row[f"{name}_trend"] == pytest.approx(linregress(YEARS, scores).slope, rel=1e-7)


@pytest.mark.parametrize(
    "form",
    [
        lambda year: date(year, 1, 1),
        lambda year: f"{year}-01-01T00:00:00",
        lambda year: f"{year}-01",
        lambda year: f"{year}Q1",
    ],
)
def test_dates_give_the_change_per_year(form):
    ours = survey(waves([form(year) for year in YEARS]), trend="when")["mec_trend"]
    years = [(date(year, 1, 1) - date(1970, 1, 1)).days / 365.25 for year in YEARS]
    assert_allclose(ours, linregress(years, oracle.on_shares(WAVES.sum(axis=(0, 2)))).slope)


def test_waves_without_answers_are_skipped_and_one_wave_has_no_trend():
    is_unasked = (pl.col("wave") == 1) | ((pl.col("region") == 1) & (pl.col("wave") > 0))
    table = waves().with_columns(q=pl.when(~is_unasked).then("q"))
    first, second = survey(table, by="region", trend="when", ci=0.9).rows(named=True)
    asked = [0, 2, 3]
    slope = linregress(YEARS[asked], oracle.on_shares(WAVES[0, asked].sum(axis=1))).slope
    assert (first["waves"], first["mec_trend"]) == pytest.approx((3, slope))
    assert first["mec_trend_low"] < slope < first["mec_trend_high"]
    assert (second["waves"], second["mec_trend"], second["mec_trend_low"]) == (1, None, None)


@pytest.mark.filterwarnings("ignore:.*too narrow")
def test_samples_that_grow_show_no_trend():
    sizes = np.geomspace(100, 2000, 8).astype(int)
    counts = np.random.default_rng(0).multinomial(sizes, np.full(41, 1 / 41), (50, 8))
    options = {"by": "sample", "trend": "wave", "ci": 0.95, "replicates": 200, "scale": "0..40"}
    result = survey(long(counts, "sample", "wave"), **options)
    assert (result["mec_trend"] < 0).all()  # the bias alone
    assert ((result["mec_trend_low"] < 0) & (result["mec_trend_high"] > 0)).mean() >= 0.9


def test_tiny_waves_get_a_warning():
    with pytest.warns(RuntimeWarning, match="3 of 3 waves have fewer than 30 people"):
        survey(long(np.ones((3, 5), int), "wave"), trend="wave")


def test_pandas_gets_its_own_labels_for_a_series():
    table = waves().to_pandas().assign(region=lambda own: pd.Categorical(own["region"] + 7))
    result = survey(table, by="region", trend="when", between="party", top=1)
    whole = survey(table, by="region", trend="when")
    assert result["region"].dtype == table["region"].dtype
    assert result["region"].tolist() == [whole["region"][whole["mec_trend"].argmax()]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": "name"}, "`trend` needs numbers or dates, and column 'name' has 'spring'"),
        ({"trend": "when", "by": "when"}, "`by` and `trend` both name 'when'"),
        ({"between": "party,region"}, "`between` takes one column"),
        ({"between": "blank"}, "is blank in every row"),
        ({"between": "party", "joint": True}, "`between` works on one item"),
        ({"trend": "when", "by": "region", "baseline": 0}, "`trend` gives slopes"),
    ],
)
def test_what_cannot_be(options, message):
    with pytest.raises(ValueError, match=message):
        survey(waves().with_columns(name=pl.lit("spring"), blank=None), **options)


@pytest.mark.filterwarnings("ignore:.*(bias|too narrow)")
def test_camps_that_tip_opposite_ways_by_chance_leave_0_in_the_interval():
    drawn = np.random.default_rng(0).multinomial(100, np.tile([45, 3, 4, 3, 45], 2) / 200, 300)
    table = long(drawn.reshape(-1, 2, 5), "sample", "party")
    result = survey(table, by="sample", between="party", ci=0.95, replicates=200)
    assert (result["mec_between_low"] == 0).mean() >= 0.93


def test_waves_below_min_n_are_skipped():
    counts = WAVES[0].sum(axis=1) * np.array([[1], [1], [0], [1]])
    counts[2, [0, 4]] = 20
    row = survey(long(counts, "wave"), trend="wave", min_n=50).row(0, named=True)
    slope = linregress([0, 1, 3], oracle.on_shares(counts[[0, 1, 3]])).slope
    assert (row["waves"], row["n_missing"], row["mec_trend"]) == pytest.approx((3, 40, slope))


@pytest.mark.filterwarnings("ignore:.*bias")
def test_the_trend_of_two_waves_is_their_difference():
    """Between equal camps the two ends of an interval move by different amounts."""
    table = long(np.array([[50, 3, 4, 3, 50], [90, 9, 9, 9, 88]]), "wave").with_columns(w=1.0)
    options = {"ci": 0.9, "weight": "w"}
    slope = survey(table, trend="wave", **options).select("mec_trend_low", "mec_trend_high")
    apart = survey(table, by="wave", baseline=0, **options).select("mec_diff_low", "mec_diff_high")
    assert_allclose(slope.row(0), apart.row(1), rtol=1e-9)


@pytest.mark.parametrize(
    ("times", "named"),
    [
        (["2020-01-31", "2021-01-31", "later"], "has 'later'"),
        (["2020-01", "2020-02", "unknown"], "has 'unknown'"),
        (["2020", "2021", "later"], "has 'later'"),
        (["2020,5", "2 021", "later"], "has 'later'"),
        (["2020,5", "2021.5", "2022"], "has numbers with different decimal marks"),
        (["2020", "2021-06-30", "2022"], "has both the number '2020' and the date '2021-06-30'"),
    ],
)
def test_the_error_names_the_wave_that_is_no_time(times, named):
    table = pl.DataFrame({"when": times, "q": [1, 3, 5]})
    with pytest.raises(ValueError, match=named):
        mecjax.survey(table, "q", scale="1..5", trend="when")


def file_of_two_waves(folder, first, second, weight):
    """Everyone agrees at first. Then there are two equal camps, whose MEC(1, 1) is a half."""
    rows = [(first, 1), (first, 1), (second, 1), (second, 5)]
    path = folder / "waves.csv"
    path.write_text("when;w;q\n" + "".join(f"{when};{weight};{q}\n" for when, q in rows))
    return path


TREND_OF_A_FILE = {"scale": "1..5", "trend": "when", "weight": "w", "alpha": 1, "beta": 1}


@pytest.mark.filterwarnings("ignore:.*fewer than")
@pytest.mark.parametrize(
    ("first", "second", "weight", "apart"),
    [
        ("2.016", "2.020", "0,5", 4),
        ("2,016", "2,020", "0.5", 4),
        ("2.016", "2.020", "0.5", 0.004),
        ("2\u00a0016", "2\u00a0020", "1", 4),
        ("2016,5", "2020", "1", 3.5),
        ("2016.5", "2020", "0,5", 3.5),
    ],
)
def test_waves_are_read_by_the_decimal_mark_of_their_file(tmp_path, first, second, weight, apart):
    path = file_of_two_waves(tmp_path, first, second, weight)
    result = mecjax.survey(path, "q", **TREND_OF_A_FILE)
    assert_allclose(result["mec_trend"], 0.5 / apart)


def test_waves_whose_mark_is_in_doubt_are_refused(tmp_path):
    path = file_of_two_waves(tmp_path, "2.016", "2.020", "1")
    with pytest.raises(ValueError, match=r"'2\.016' could be a decimal or separate thousands"):
        mecjax.survey(path, "q", **TREND_OF_A_FILE)


@pytest.mark.filterwarnings("ignore:.*bimodality is empty")
def test_a_trend_skips_a_wave_without_a_score_and_answers_without_a_time():
    histograms = [[30, 10, 20], [0, 60, 0], [10, 40, 10], [25, 10, 25], [1, 1, 58]]
    waves = pl.Series([1, 2, 3, 7, None]).gather(np.repeat(range(5), 60))
    answers = [np.repeat([1, 2, 3], counts) for counts in histograms]
    table = pl.DataFrame({"wave": waves, "q": np.concatenate(answers)})
    result = mecjax.survey(table, "q", scale="1..3", trend="wave", measures="mec,bimodality")

    scored = [answers[wave] for wave in (0, 2, 3)]
    bimodality = [(stats.skew(own) ** 2 + 1) / stats.kurtosis(own, fisher=False) for own in scored]
    assert_allclose(result["bimodality_trend"], stats.linregress([1, 3, 7], bimodality).slope)
    mec = oracle.on_shares(histograms[:4])
    assert_allclose(result["mec_trend"], stats.linregress([1, 2, 3, 7], mec).slope)
    assert result.select("n", "n_missing", "waves").row(0) == (240, 60, 4)


@pytest.mark.parametrize("alpha", [1, 2, 3])
def test_a_joint_score_is_normalized_by_two_camps_at_opposite_corners(alpha):
    camps = pl.DataFrame({"a": [1, 5] * 20, "b": [5, 1] * 20})
    result = mecjax.survey(camps, ["a", "b"], scale="1..5", joint=True, alpha=alpha)
    assert_allclose(result["mec_normalized"], 1)


@pytest.mark.parametrize("resampling", ["multinomial", "poisson"])
def test_each_group_is_compared_with_its_own_baseline(resampling):
    shares = np.random.default_rng(0).dirichlet([3] * 3, 8)
    counts = np.random.default_rng(0).multinomial([4000] * 6 + [30, 4000], shares)
    group, answer = np.indices(counts.shape).reshape(2, -1)
    table = pl.DataFrame({"g": group // 2, "wave": group % 2, "q": answer, "c": counts.ravel()})
    options = {"scale": "0..2", "count": "c", "ci": 0.95, "resampling": resampling}
    result = mecjax.survey(table, "q", by=["g", "wave"], baseline="wave=0", **options)

    scores = np.reshape(oracle.on_shares(counts), (4, 2))
    differences = (scores - scores[:, :1]).ravel()
    low, high = result.select("mec_diff_low", "mec_diff_high").to_numpy().T
    assert ((low <= differences) & (differences <= high)).all()
    assert (high - low)[::2].tolist() == [0] * 4
    # Independent margins add as the sides of a right triangle.
    widths = (result["mec_high"] - result["mec_low"]).to_numpy()
    assert_allclose((high - low)[1::2], np.hypot(widths[::2], widths[1::2]), rtol=0.15)


def test_a_trend_keeps_the_bins_of_the_waves_that_it_uses():
    counts = np.random.default_rng(0).integers(10, 30, (2, 3, 5))
    counts[1, 2] = 1, 0, 0, 0, 1
    result = survey(long(counts, "g", "t"), by="g", trend="t", keep_bins=True, min_n=3)
    assert_allclose(result.select("^bin_.*$"), [counts[0].sum(0), counts[1, :2].sum(0)])
