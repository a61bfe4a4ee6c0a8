from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax.pipeline.self_check.hard_rows import SPACINGS, balanced, hard_rows, nested_rows
from tests import oracle

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.accelerator]

BETAS = np.array([1, 1.001, 1.05, 1.15, 1.5, 2, 2.49, 4.77, 8], np.float32).tolist()
WITH_STEEP = [*BETAS, 50.0]  # far beyond the stated range
ROWS = 12
ALPHAS = np.linspace(1, 4, ROWS, dtype=np.float32).astype(float)
LIMITS = {"float32": (2e-5, 1e-4), "float64": (1e-11, 1e-9)}
MANY = 600  # enough for the layouts of large batches
OPTIMIZED_FLOAT32 = pytest.param("float32", marks=pytest.mark.optimized)


@cache
def hard_cases(spacing, beta):
    masses, positions = hard_rows(ROWS, 7, spacing, seed=WITH_STEEP.index(beta))
    rows = zip(masses, np.broadcast_to(positions, masses.shape), ALPHAS, strict=True)
    return masses, positions, np.array([oracle.exact(*row, beta) for row in rows]).T


@pytest.mark.parametrize("solver", ["auto", "bisection"])
@pytest.mark.parametrize("dtype", LIMITS)
@pytest.mark.parametrize("spacing", SPACINGS)
def test_hard_rows_against_40_digits(spacing, dtype, solver):
    for beta in WITH_STEEP:
        masses, positions, (value, point) = hard_cases(spacing, beta)
        ours = mecjax.consensus(
            masses.astype(dtype), positions.astype(dtype), alpha=ALPHAS, beta=beta, solver=solver
        )
        assert_allclose(ours.value, value, LIMITS[dtype][0], np.finfo(dtype).tiny, err_msg=beta)
        if beta > 1.049:
            assert_allclose(ours.point, point, rtol=0, atol=LIMITS[dtype][1], err_msg=beta)


def assert_like_bisection(masses, positions, alphas, beta):
    """Rare failures take more rows than 40 digits could serve. The test above checks bisection."""
    solve = partial(
        mecjax.consensus, positions=positions.astype(masses.dtype), alpha=alphas, beta=beta
    )
    ours = np.array(solve(masses)[:2])
    plain = np.array(solve(masses.astype(float), solver="bisection")[:2])
    value, point = np.abs(ours - plain)
    held = plain[0] > 1e9 * np.finfo(masses.dtype).tiny  # the rest underflow
    assert (value <= LIMITS[masses.dtype.name][0] * plain[0])[held].all()
    assert (point <= LIMITS[masses.dtype.name][1])[held].all()


@pytest.mark.parametrize("dtype", [OPTIMIZED_FLOAT32, "float64"])
@pytest.mark.parametrize("spacing", SPACINGS)
def test_a_consensus_point_on_a_group_but_for_rounding(spacing, dtype):
    alphas = np.resize(ALPHAS, MANY)
    for seed, beta in enumerate(BETAS[2:]):
        masses, positions = hard_rows(MANY, 7, spacing, seed)
        masses = balanced(masses, positions, alphas, beta, dtype, seed)
        assert_like_bisection(masses, positions, alphas, beta)


@pytest.mark.parametrize("dtype", [OPTIMIZED_FLOAT32, "float64"])
def test_groups_nested_around_the_consensus_point(dtype):
    for seed in range(10):
        masses, positions = nested_rows(MANY, 7, 1.05, seed)
        assert_like_bisection(masses.astype(dtype), positions, np.ones(MANY), 1.05)


@pytest.mark.parametrize(
    ("dtype", "beta", "row"), [("float32", 1.05, 9472), ("float64", 1.15, 21250)]
)
def test_the_rare_row_that_needs_every_step(dtype, beta, row):
    """With one step fewer, only this one of 30,000 rows misses the promised accuracy."""
    masses, positions = (array[row] for array in nested_rows(30_000, 7, beta))
    value, point = oracle.exact(masses, positions, 1, beta)
    ours = mecjax.consensus(masses.astype(dtype), positions.astype(dtype), alpha=1, beta=beta)
    assert_allclose(ours.value, value, rtol=LIMITS[dtype][0])
    assert_allclose(ours.point, point, rtol=0, atol=LIMITS[dtype][1])


@pytest.mark.parametrize("spacing", SPACINGS)
def test_float64_holds_up_to_exponents_of_twenty(spacing):
    alphas = np.linspace(1, 20, MANY)
    for seed, beta in enumerate((1.15, 9, 12, 15.5, 20)):
        assert_like_bisection(*hard_rows(MANY, 7, spacing, seed), alphas, beta)


@pytest.mark.parametrize("dtype", LIMITS)
@pytest.mark.parametrize("spacing", ["even", "random"])
def test_a_consensus_scores_exactly_zero(spacing, dtype):
    _, positions, _ = hard_cases(spacing, 1.0)
    masses = (np.eye(7)[np.arange(ROWS) % 7] * 0.3).astype(dtype)
    positions = positions.astype(dtype)
    places = np.broadcast_to(positions, masses.shape)[masses > 0].astype(dtype)
    for beta in BETAS:
        for solver in ("auto", "bisection"):
            ours = mecjax.consensus(masses, positions, alpha=ALPHAS, beta=beta, solver=solver)
            assert (ours.value == 0).all()
            assert (ours.point == places).all()


@pytest.mark.parametrize(
    ("bins", "spacing"),
    [(101, "even"), (300, "random"), (1_000_000, "even"), (100_000, "shuffled")],
)
def test_many_bins_against_scipy(bins, spacing):
    rng = np.random.default_rng(bins)
    masses = rng.random((2, bins)) ** 3
    positions = {
        "even": np.linspace(0, 1, bins),
        "random": rng.random((2, bins)),
        "shuffled": rng.random(bins),
    }[spacing]
    for beta in (1.15, 5):
        ours = mecjax.consensus(masses, positions, beta=beta)
        value, point = oracle.plain(masses[1], np.broadcast_to(positions, (2, bins))[1], beta=beta)
        assert_allclose(ours.value[1], value, rtol=1e-11)
        assert_allclose(ours.point[1], point, rtol=0, atol=1e-9)


def test_counts_in_the_millions_do_not_overflow():
    counts = np.array([3_000_000, 2_000_000, 10, 0, 4_000_000], np.int32)
    assert_allclose(mecjax.mec(counts), oracle.plain(counts)[0], rtol=1e-11)
    huge = counts.astype(np.float32) * np.float32(1e20)
    expected = (oracle.on_shares([counts], alpha=4)[0] / (2 * 0.5**5.15)) ** (1 / 1.15)
    assert_allclose(mecjax.normalized_mec(huge, alpha=4), expected, rtol=2e-5)
