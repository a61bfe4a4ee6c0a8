import logging
from functools import partial

import jax
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mecjax
from experiments import coverage
from mecjax.intervals import poisson
from mecjax.intervals.bootstrap import Bootstrap

COUNTS = np.random.default_rng(0).multinomial(400, [0.3, 0.02, 0.1, 0.18, 0.4], 90)
of_counts = partial(coverage.survey_of_counts, resampling="poisson")


@pytest.mark.parametrize("count", [0, 1, 7, 15, 16, 40, 1000, 3_000_000])
def test_a_draw_is_the_poisson_quantile(count):
    noise = poisson.noise_for(Bootstrap(replicates=50_000), bins=1, side=0)
    with jax.enable_x64(True):
        drawn = np.ravel(poisson.draw(np.array([[float(count)]]), noise))
    exact = stats.poisson.ppf(stats.norm.cdf(noise.normal.ravel()), count)
    assert abs(drawn - exact).max() <= 1
    assert (drawn != exact).mean() <= (0 if count < 16 else 0.005)


@pytest.mark.parametrize(
    "simulate",
    [
        partial(coverage.simple, "camps of 52 and 48", 5, 100),
        partial(coverage.simple, "camps of 52 and 48", 5, 2000, "emd"),
        partial(coverage.simple, "bell", 5, 50_000_000),
        partial(coverage.simple, "bell", 101, 2000, samples=200),
        partial(coverage.difference, 5, 200, "camps of 60 and 40", (100, 100)),
        partial(coverage.difference, 5, 200, "heaped", (3_000_000, 9_000_000)),
    ],
)
def test_it_covers_the_true_value_and_is_as_wide_as_the_usual_bootstrap(simulate):
    covered, width = simulate(resampling="poisson")
    _, usual_width = simulate()
    assert covered >= 0.92
    assert width == pytest.approx(usual_width, rel=0.06)


@pytest.mark.accelerator
def test_an_interval_depends_on_the_seed_and_the_counts_alone():
    def ends(counts, **options):
        return of_counts(counts, **options)["mec_low", "mec_high"].to_numpy()

    whole = ends(COUNTS)
    assert_allclose(ends(COUNTS[:-4:-1]), whole[:-4:-1], rtol=1e-12)
    assert (abs(ends(COUNTS, seed=1) - whole) > 1e-9).all()


@pytest.mark.accelerator
def test_a_group_with_the_baselines_counts_is_still_another_sample():
    result = of_counts(COUNTS[[0, 0]], baseline=0, replicates=4000)
    low, high, least, most = result["mec_low", "mec_high", "mec_diff_low", "mec_diff_high"].row(1)
    assert most - least == pytest.approx(2**0.5 * (high - low), rel=0.06)


@pytest.mark.accelerator
def test_every_kind_of_measure_gets_the_usual_bootstraps_interval():
    table = pl.DataFrame({"g": np.repeat([0, 1], 5), "q": np.tile([10, 20, 30, 40, 50], 2)})
    table = table.with_columns(people=np.array([300, 20, 100, 180, 400, 90, 200, 300, 200, 150]))
    options = {"scale": [10, 20, 30, 40, 50], "by": "g", "count": "people", "baseline": 0}
    options |= {"ci": 0.9, "replicates": 8000, "measures": "consensus,mec_percentile,leik"}
    usual = mecjax.survey(table, "q", **options)
    found = mecjax.survey(table, "q", **options, resampling="poisson")
    for name in (name.removesuffix("_low") for name in usual.columns if name.endswith("_low")):
        low, high = usual[f"{name}_low"][1], usual[f"{name}_high"][1]
        ends = found[f"{name}_low"][1], found[f"{name}_high"][1]
        assert_allclose(ends, (low, high), atol=0.05 * (high - low), err_msg=name)


def test_few_people_keep_their_region():
    few = np.array([[1, 0, 0, 2, 0], [0, 0, 500, 3, 0]])
    assert of_counts(few).equals(coverage.survey_of_counts(few))


def test_bins_out_of_order_in_a_file(cli):
    pl.DataFrame(COUNTS[:3], list("abcde")).write_csv("counts.csv")
    command = "score", "counts.csv", "--ci", 0.9, "--resampling", "poisson", "--columns"
    in_order = cli(*command, "a,b,c,d,e").table
    shuffled = cli(*command, "c,a,e,b,d", "--positions", "3,1,5,2,4").table
    assert_allclose(shuffled.to_numpy(), in_order.to_numpy(), rtol=1e-12)


@pytest.mark.parametrize("design", [{"weight": "w"}, {"psu": "w"}, {"strata": "w"}, {"joint": 1}])
def test_weights_and_designs_are_refused(design):
    table = pl.DataFrame({"q": [1, 2], "w": [1, 2]})
    with pytest.raises(ValueError, match="draws the plain counts of one item"):
        mecjax.survey(table, "q", scale="1..2", ci=0.95, resampling="poisson", **design)
    with pytest.raises(ValueError, match="must be 'multinomial' or 'poisson', got 'Poisson'"):
        mecjax.survey(table, "q", scale="1..2", resampling="Poisson")


def test_only_a_large_job_is_told_of_it(caplog, monkeypatch):
    monkeypatch.setattr("mecjax.intervals.for_counts._MANY_REPLICATES", 50_000)
    caplog.set_level(logging.INFO, "mecjax")
    coverage.survey_of_counts(COUNTS[:40])
    of_counts(COUNTS)
    assert "poisson" not in caplog.text
    coverage.survey_of_counts(COUNTS)
    assert "`resampling='poisson'`" in caplog.text
