"""Small samples get the ends of their likelihood region."""

from contextlib import nullcontext

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import xlogy
from scipy.stats import chi2

import mecjax
from experiments import coverage, few_people
from mecjax.intervals import for_counts
from mecjax.scoring.distinct import distinct_rows


@pytest.mark.parametrize("counts", [[3, 0, 0], [2, 0, 1], [1, 7, 2], [20, 3, 25], [0, 4, 300]])
def test_the_ends_are_those_of_a_fine_grid_over_the_region(counts):
    steps = np.sin(np.linspace(0, np.pi / 2, 900)) ** 2
    first, part = (axis.ravel() for axis in np.meshgrid(steps, steps))
    shares = np.column_stack([first, (1 - first) * part, (1 - first) * (1 - part)])
    counts = np.array(counts)
    deviance = 2 * (xlogy(counts, counts / counts.sum()) - xlogy(counts, shares)).sum(axis=1)
    inside = shares[deviance <= chi2.ppf(0.95, 2)]
    variance = inside @ [0, 0.25, 1] - (inside @ [0, 0.5, 1]) ** 2
    ours = coverage.survey_of_counts(counts[None], "variance")["variance_low", "variance_high"]
    assert_allclose(ours.row(0), [variance.min(), variance.max()], atol=0.02 * np.ptp(variance))


@pytest.mark.parametrize("name", ["2 1 2 10 85", "2 0 0 0 98", "45 3 4 3 45", "bell, 11 bins"])
def test_the_interval_covers_at_every_size(name):
    for covered, _ in few_people.cells(few_people.POPULATIONS[name], (2, 3, 9, 32, 50), 150):
        assert covered >= 0.9


def test_each_distinct_histogram_is_worked_out_once(monkeypatch):
    drawn = []
    resample = for_counts.resample_counts
    monkeypatch.setattr(
        for_counts, "resample_counts", lambda *a: drawn.extend(a[0].tolist()) or resample(*a)
    )
    result = coverage.survey_of_counts(np.array([[90, 20, 70], [30, 80, 40]] * 50))
    assert sorted(drawn) == [[30, 80, 40], [90, 20, 70]]
    assert result["mec_low"].n_unique() == 2


@pytest.mark.parametrize("largest", [3, 2**20, 2**52])
def test_distinct_rows_are_numpys(largest):
    rng = np.random.default_rng(0)
    counts = rng.integers(0, largest, (40, 9))[rng.integers(0, 40, 3000)]
    _, *expected = np.unique(counts, axis=0, return_index=True, return_inverse=True)
    for ours, theirs in zip(distinct_rows(counts.astype(float)), expected, strict=True):
        assert ours.tolist() == theirs.ravel().tolist()


@pytest.mark.parametrize("sizes", [(4, 6), (4, 300), (300, 4), (300, 300)])
def test_two_groups_with_one_histogram_are_still_two_samples(sizes):
    people = [size // 2 for size in sizes for _ in range(2)]
    table = pl.DataFrame({"g": [0, 0, 1, 1], "q": [0, 2, 0, 2], "k": people})
    with pytest.warns(RuntimeWarning, match="bias") if 300 in sizes else nullcontext():
        result = mecjax.survey(table, "q", scale="0..4", by="g", count="k", ci=0.9, baseline=0)
    own, other = result["mec_diff_low", "mec_diff_high"].rows()
    assert own == (0, 0)
    assert other[0] < -0.001
    assert other[1] > 0.001


def test_few_people_with_weights_are_warned_of():
    table = pl.DataFrame({"q": [1, 1, 1], "w": [1, 2, 3]})
    with pytest.warns(RuntimeWarning, match="too narrow in 1 group with few people"):
        mecjax.survey(table, "q", scale="1..5", weight="w", ci=0.95)


def test_one_person_gets_no_interval_and_two_do():
    result = coverage.survey_of_counts(np.array([[0, 1, 0], [0, 2, 0]]))
    assert result["mec_low"].to_list() == [None, 0]
    assert result["mec_high"].is_null().to_list() == [True, False]
