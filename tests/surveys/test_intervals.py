import logging

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mecjax
from experiments import coverage
from tests import oracle


@pytest.mark.parametrize("histogram", coverage.HISTOGRAMS)
def test_the_interval_covers_the_true_value(histogram):
    truth, covered, *_ = coverage.simulate(histogram, 500)
    assert truth == pytest.approx(oracle.on_shares(mecjax.datasets.experts().counts)[histogram - 1])
    assert 0.92 <= covered <= 0.98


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
    for name, values in {"mec": drawn[1], "mec_diff": drawn[1] - drawn[0]}.items():
        low, high = np.quantile(values, [0.05, 0.95])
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
    with caplog.at_level(logging.INFO, "mecjax"):
        results = [survey(table, strata="stratum", psu="unit") for table in (blank, filled)]
    assert "60 respondents with a blank stratum form one stratum" in caplog.text
    assert results[0].equals(results[1])


def test_a_lone_respondent_has_no_interval():
    table = clustered().with_columns(g=pl.int_range(1200) == 0)
    assert survey(table)["mec_low"].is_null().to_list() == [False, True]
