import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mecjax
from tests import oracle

pytestmark = pytest.mark.usefixtures("x64")

SHARES = np.array([0.3, 0.1, 0.05, 0.15, 0.4])


@pytest.mark.parametrize(
    ("masses", "positions", "alpha", "beta", "value", "point"),
    [
        ([20, 30, 50], [0, 0.8, 1], 1, 1, 26, 0.9),
        ([49, 0, 52], [0, 0.2, 1], 1, 1, 49, 1),
        ([49, 0, 52], [0, 0.2, 1], 1, 2, 49 * 52 / 101, 52 / 101),
        ([49, 0, 52], [0, 0.2, 1], 2, 2, 2401 * 2704 / 5105, 2704 / 5105),
        ([40, 60, 0], [0.25, 0.75, 1], 1, 2, 6, 0.55),
        ([40, 60, 0], [0.25, 0.75, 1], 2, 2, 3600 / 13, 31 / 52),
        ([40, 59, 1], [0.25, 0.75, 1], 1, 2, 6.161875, 0.5525),
        ([40, 59, 1], [0.25, 0.75, 1], 2, 2, 3185183 / 11616, 1721 / 2904),
        ([40, 0, 60], [0.25, 0.75, 1], 2, 2, 8100 / 13, 10 / 13),
        ([2, 3, 2], [0, 0.4, 1], 2, 2, 5.44 - 7.6**2 / 17, 7.6 / 17),
        ([5, 0, 2], [0, 0.4, 1], 2, 2, 100 / 29, 4 / 29),
    ],
)
def test_the_papers_worked_examples(masses, positions, alpha, beta, value, point):
    ours = mecjax.consensus(masses, positions, alpha=alpha, beta=beta)
    assert_allclose([ours.value, ours.point], [value, point], rtol=1e-13)


@pytest.mark.parametrize("beta", [1, np.array(1.0)], ids=["plain", "traced"])
def test_beta_one_gives_the_whole_median_interval(beta):
    masses = [[3, 0, 0, 0, 3], [0.1, 0.2, 0, 0.3, 0], [1, 1, 1, 1, 1]]
    ours = mecjax.consensus(masses, alpha=1, beta=beta)
    assert_array_equal([ours.low, ours.high], [[0, 0.25, 0.5], [1, 0.75, 0.5]])
    assert_allclose([ours.point, ours.value], [[0.5] * 3, [3, 0.175, 1.5]], rtol=1e-13)


@pytest.mark.parametrize("bins", [6, 40])
def test_entries_at_one_position_are_one_group(bins):
    rng = np.random.default_rng(0)
    masses, positions = rng.random((3, bins)), rng.integers(0, 4, (3, bins)) / 3
    expected = [oracle.exact(m, x, 2, 1.15)[0] for m, x in zip(masses, positions, strict=True)]
    assert_allclose(mecjax.mec(masses, positions), expected, rtol=1e-11)


def test_parameters_broadcast_against_the_batch():
    masses = np.random.default_rng(0).random((3, 1, 5))
    alphas, betas = np.array([[1.0], [2], [3]]), np.array([1, 1.15, 2, 6])
    expected = [
        [oracle.plain(m[0], alpha=a[0], beta=b)[0] for b in betas]
        for m, a in zip(masses, alphas, strict=True)
    ]
    assert_allclose(mecjax.mec(masses, alpha=alphas, beta=betas), expected, rtol=1e-11)


def test_one_bin_and_no_rows():
    assert mecjax.consensus([7.0], [0.3]) == (0, 0.3, 0.3, 0.3)
    assert mecjax.mec(np.empty((0, 5))).shape == (0,)


def test_effort_follows_its_formula():
    at = np.array([-1, 0.25, 0.6])
    expected = np.abs(np.linspace(0, 1, 5) - at[:, None]) ** 1.5 @ SHARES**3
    assert_allclose(mecjax.effort(SHARES, at=at, alpha=3, beta=1.5), expected, rtol=1e-13)


def test_effort_shares_are_the_terms_of_the_effort():
    value, point = oracle.plain(SHARES)
    terms = SHARES**2 * np.abs(np.linspace(0, 1, 5) - point) ** 1.15
    ours = mecjax.effort_shares(np.array([SHARES, [0, 0, 4, 0, 0], [0] * 5]))
    assert_allclose(ours, [terms / value, [0, 0, 1, 0, 0], [0] * 5], atol=1e-13)


def test_normalized_mec_is_the_root_of_the_part_of_the_maximum():
    expected = (oracle.plain(SHARES)[0] / (2 * 0.5**2 * 0.5**1.15)) ** (1 / 1.15)
    ours = mecjax.normalized_mec(np.array([70 * SHARES, [3, 0, 0, 0, 3], [0] * 5]))
    assert_allclose(ours, [expected, 1, 0], rtol=1e-13)
    assert ours.max() <= 1


def test_a_bad_number_spoils_its_own_row_alone():
    masses, positions = np.tile(SHARES, (9, 1)), np.tile(np.linspace(0, 1, 5), (9, 1))
    alphas, betas = np.full(9, 2.0), np.full(9, 1.15)
    masses[1:4, 2], positions[4:6, 0] = (-1, np.nan, np.inf), (np.nan, np.inf)
    alphas[6], betas[7:] = 0.5, (0.99, np.nan)
    ours = np.array(mecjax.consensus(masses, positions, alpha=alphas, beta=betas))
    assert np.isnan(ours[:, 1:]).all()
    assert_allclose(ours[:2, 0], oracle.plain(SHARES), rtol=1e-11)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"beta": 0.5}, "beta must be .* at least 1, got 0.5"),
        ({"alpha": 0}, "alpha must be"),
        ({"beta": float("nan")}, "beta must be"),
        ({"positions": [0, 1]}, "masses have 5 bins"),
        ({"masses": 3.0}, "at least one bin"),
        ({"masses": [[1, 2], [3]]}, "rectangular"),
        ({"masses": np.ones((2, 5)), "alpha": np.ones(3)}, "do not broadcast"),
        ({"solver": "newton"}, "solver must be"),
    ],
)
def test_a_wrong_call_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        mecjax.mec(**{"masses": SHARES} | arguments)


@pytest.mark.parametrize(
    "exponents",
    [
        [(2, 1.15), (2, 1.05), (2, 2.5)],
        [(1.2, 1.3), (3.5, 1.1)],
        [(3.5, 7.0), (2.5, 1.001), (1.2, 3)],
        [jnp.array(pair) for pair in ((2, 1.15), (1, 1.0), (3.5, 7), (30, 50.0))],
    ],
    ids=["alpha 2", "near the defaults", "far from them", "arrays"],
)
def test_new_exponents_of_one_class_compile_nothing(exponents, compilations):
    masses, (first, *others) = jnp.ones((13, 5)), [tuple(pair) for pair in exponents]
    mecjax.mec(masses, alpha=first[0], beta=first[1])
    assert compilations
    compilations.clear()
    for alpha, beta in others:
        mecjax.mec(masses, alpha=alpha, beta=beta)
    assert not compilations


def test_a_batch_that_runs_in_blocks_matches_small_ones():
    rng = np.random.default_rng(0)
    masses, cotangent = rng.random((100_003, 5)), rng.random(100_003)
    few = [0, 40_319, 40_320, 60_000, 100_002]

    @jax.jit
    def pulled_back(masses, cotangent):
        value, back = jax.vjp(lambda m, b: mecjax.mec(m, beta=b), masses, jnp.array(1.15))
        return value, *back(cotangent)

    value, by_masses, by_beta = pulled_back(masses, cotangent * np.isin(range(100_003), few))
    assert_allclose(value[np.array(few)], [oracle.plain(m)[0] for m in masses[few]], rtol=1e-11)
    _, small_by_masses, small_by_beta = pulled_back(masses[few], cotangent[few])
    assert_allclose(by_masses[np.array(few)], small_by_masses, rtol=1e-11, atol=1e-15)
    assert_allclose(by_beta, small_by_beta, rtol=1e-11)
