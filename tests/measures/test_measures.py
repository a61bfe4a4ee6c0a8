from itertools import combinations

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, wasserstein_distance

import mecjax
from mecjax import measures
from mecjax.measures.table import MEASURES
from tests import oracle

pytestmark = pytest.mark.usefixtures("x64")

CASES = oracle.reference("measure_values")


def all_of(names, *arguments):
    return jax.jit(lambda *a: {name: getattr(measures, name)(*a) for name in names})(*arguments)


@pytest.mark.parametrize("bins", sorted({len(case["counts"]) for case in CASES}))
def test_values_from_agrmt_and_pol_measures(bins):
    cases = [case for case in CASES if len(case["counts"]) == bins]
    names = cases[0].keys() - {"counts"}
    for name, values in all_of(names, np.array([case["counts"] for case in cases])).items():
        assert_allclose(values, [case[name] for case in cases], rtol=0, atol=1e-10, err_msg=name)


def by_formula(masses, positions):
    x, group = np.unique(positions, return_inverse=True)
    p = np.bincount(group, masses) / masses.sum()
    mean, low = p @ x, x < p @ x
    sides = [np.average(x[side], weights=p[side]) for side in (low, ~low)]
    return {
        "esteban_ray": 2**1.8 * p**1.8 @ np.abs(x[:, None] - x) @ p,
        "emd": 0.5 - wasserstein_distance(x, [0, 1], p),
        "tastle_wierman": -p @ np.log2(1 - np.abs(x - mean)),
        "foster_wolfson": 2 * min(np.abs(x[:, None] - x) @ p) - p @ np.abs(x[:, None] - x) @ p,
        "bimodality": (
            (p @ (x - mean) ** 3) ** 2 / (p @ (x - mean) ** 2) + (p @ (x - mean) ** 2) ** 2
        )
        / (p @ (x - mean) ** 4),
        "duclos_esteban_ray": p
        * (norm.pdf(x[:, None], x, 0.1) @ p) ** 0.5
        @ np.abs(x[:, None] - x)
        @ p
        / 2,
        "variance": p @ (x - mean) ** 2,
        "reynal_querol": 4 * p**2 @ (1 - p),
        "bipol": 4 * p[low].sum() * p[~low].sum() * (sides[1] - sides[0]),
    }


@pytest.mark.parametrize("bins", [6, 60])
def test_unsorted_and_repeated_positions(bins):
    rng = np.random.default_rng(0)
    masses, positions = rng.random((5, bins)), rng.integers(0, 9, (5, bins)) / 8
    expected = list(map(by_formula, masses, positions))
    for name, values in all_of(expected[0], masses, positions).items():
        assert_allclose(values, [row[name] for row in expected], rtol=1e-12, err_msg=name)


def test_duclos_esteban_ray_on_incomes_as_in_rs_package():
    incomes, alphas = (
        np.array([5, 10, 15, 20, 30, 55, 70, 80, 85, 95]) / 46.5,
        np.array([0.25, 0.5, 1]),
    )
    bandwidths = 4.7 * incomes.std(ddof=1) * alphas**0.1 / 10**0.5
    ours = measures.duclos_esteban_ray(np.ones(10), incomes, alpha=alphas, bandwidth=bandwidths)
    assert_allclose(2 * ours, [0.572447283219579, 0.409169362416753, 0.205691448928381], rtol=1e-12)


def agreement(counts):
    """Van der Eijk's A, by listing the triples of every layer."""
    k, result, heights = len(counts), 0, np.unique([0, *counts])
    for depth, height in zip(np.diff(heights), heights[1:], strict=True):
        layer = (counts >= height).tolist()
        triples, s = list(combinations(layer, 3)), sum(layer)
        tu, tdu = triples.count((1, 1, 0)) + triples.count((0, 1, 1)), triples.count((1, 0, 1))
        u = ((k - 2) * tu - (k - 1) * tdu) / ((k - 2) * (tu + tdu)) if 1 < s < k else 1
        result += depth * s * u * (1 - (s - 1) / (k - 1))
    return result / counts.sum()


def test_van_der_eijk_on_many_bins():
    counts = np.random.default_rng(0).integers(0, 9, (3, 40))
    assert_allclose(measures.van_der_eijk(counts), [(1 - agreement(c)) / 2 for c in counts], 1e-12)


def test_a_consensus_scores_zero_and_a_bad_or_empty_row_nan():
    masses = np.array([[0, 0, 0, 7, 0], [3, 0, 0, 0, 3], [1, -1, 1, 1, 1], [0] * 5], float)
    for name, values in all_of(sorted({*measures.__all__} - {"mean"}), masses).items():
        camps = {
            "emd": 0.5,
            "foster_wolfson": 0.5,
            "variance": 0.25,
            "duclos_esteban_ray": (norm.pdf(0, 0, 0.1) / 2) ** 0.5 / 4,
        }
        expected = [np.nan if name == "bimodality" else 0, camps.get(name, 1), np.nan, np.nan]
        assert_allclose(values, expected, rtol=1e-13, atol=0, err_msg=name)


def test_esteban_ray_falls_on_the_papers_central_split():
    """The paper prints 0.53 and 0.44, the first digits on even bins. Its own z = 0.1 falls more."""
    masses = np.array([[0.25, 0, 0.5, 0, 0.25], [0.25, 0.1, 0.3, 0.1, 0.25]])
    even, stated = np.linspace(0, 1, 5), np.array([0, 0.4, 0.5, 0.6, 1])
    assert np.floor(100 * measures.esteban_ray(masses, even)).tolist() == [53, 44]
    before, after = measures.esteban_ray(masses, stated)
    assert after == pytest.approx(by_formula(masses[1], stated)["esteban_ray"])
    assert after < 0.44 < 0.53 < before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: measures.koudenburg([1, 2, 3]), "koudenburg needs exactly 5 bins, got 3"),
        (lambda: measures.van_der_eijk([1, 2]), "at least 3 bins"),
        (lambda: measures.leik([1]), "at least 2 bins"),
        (lambda: measures.esteban_ray([1, 2], alpha=1.7), "at most 1.6"),
        (lambda: mecjax.score([1, 2], measures="estban_ray"), "Did you mean esteban_ray"),
        (lambda: mecjax.score([1, 2], measures="mec(1)"), r"Write it as mec\(alpha, beta\)"),
        (lambda: mecjax.score([1, 2], measures="mec(1,0.5)"), "beta must be"),
        (lambda: mecjax.score([1, 2], [1, 5], measures="tastle_wierman"), r"in \[0, 1\]"),
    ],
)
def test_a_measure_is_refused_where_it_is_not_defined(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_table_and_the_module_name_the_same_measures():
    assert set(MEASURES) == {
        "mec",
        "mec_normalized",
        "consensus",
        "mec_percentile",
        *measures.__all__,
    }


def test_the_mean_is_in_the_positions_own_units(cli):
    masses, far = np.array([[3.0, 0, 1], [0, 0, 0]]), 1_700_000_000 + np.array([8, 1, 0])
    assert_allclose(measures.mean(masses, [2, 1, 10]), [4, np.nan], rtol=1e-6)
    for precision in ("float32", "float64"):
        ours = mecjax.score(masses[0], far, measures="mean", precision=precision, device="cpu")
        assert ours["mean"] == np.dtype(precision).type(1_700_000_006)

    counts = np.array([300, 100, 0, 200, 400])
    row = cli(
        "score", "-", "--measures", "mean", "--ci", 0.95, stdin="-2,-1,0,1,2\n300,100,0,200,400"
    ).table
    answers = np.repeat(np.arange(-2, 3), counts)
    expected = answers.mean() + np.array([0, -1.96, 1.96]) * answers.std() / np.sqrt(1000)
    assert_allclose(row.select("mean", "mean_low", "mean_high").row(0), expected, atol=0.015)
