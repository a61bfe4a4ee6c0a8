"""The results of the MEC paper, each on seeded random cases."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.stats import wasserstein_distance

import mecjax

pytestmark = pytest.mark.usefixtures("x64")

# Every case has the same shape, so that all share one compiled kernel.
ROWS, BINS = 400, 6


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def case(rng):
    """Masses, positions, α and β. A third of the exponents are exactly 1 or 2."""
    alpha, beta = np.where(
        rng.random((2, ROWS)) < 1 / 3, rng.integers(1, 3, (2, ROWS)), rng.uniform(1, 4, (2, ROWS))
    )
    return rng.uniform(0.2, 1, (ROWS, BINS)), rng.random((ROWS, BINS)), alpha, beta


def table(columns):
    if isinstance(columns, np.ndarray):
        return columns
    filled = [*columns, *[0] * (BINS - len(columns))]
    return np.column_stack([np.broadcast_to(column, ROWS) for column in filled]).astype(float)


def call(function, masses, positions, alpha, beta, **more):
    alpha, beta = (np.full(ROWS, value, float) for value in (alpha, beta))
    return function(table(masses), table(positions), alpha=alpha, beta=beta, **more)


def consensus(*arguments):
    return mecjax.Consensus(*map(np.asarray, call(mecjax.consensus, *arguments)))


def mec(*arguments):
    return consensus(*arguments).value


def test_convexity(case, rng):
    a, b = rng.uniform(0, 0.4, ROWS), rng.uniform(0.6, 1, ROWS)
    at_a, at_b, between = (np.array(call(mecjax.effort, *case, at=y)) for y in (a, b, (a + b) / 2))
    gap = (at_a + at_b) / 2 - between
    assert (gap > -1e-14).all()
    assert (gap[case[3] > 1] > 1e-9).all()
    assert (mec(*case) <= np.minimum.reduce([at_a, at_b, between]) + 1e-14).all()


def test_l_beta_dispersion(case):
    for value, m, x, alpha, beta in list(zip(mec(*case), *case, strict=True))[:100]:
        dispersion = minimize_scalar(
            lambda y, x, w, b: np.average(np.abs(x - y) ** b, weights=w),
            args=(x, m**alpha, beta),
            bounds=(0, 1),
            options={"xatol": 1e-12},
        )
        assert_allclose(value, (m**alpha).sum() * dispersion.fun, rtol=1e-7)


def test_dispersion_at_beta_one_is_the_mean_deviation_from_the_median(case):
    m, x, alpha, _ = case
    w = m ** alpha[:, None]
    median = np.quantile(x, 0.5, axis=1, weights=w, method="inverted_cdf", keepdims=True)
    assert_allclose(mec(m, x, alpha, 1), (w * np.abs(x - median)).sum(axis=1), rtol=1e-12)


def test_dispersion_at_beta_two_is_the_variance(case):
    m, x, alpha, _ = case
    weights = m ** alpha[:, None]
    expected = [w.sum() * np.cov(p, aweights=w, ddof=0) for w, p in zip(weights, x, strict=True)]
    assert_allclose(mec(m, x, alpha, 2), expected, rtol=1e-12)


def test_mec_1_1_is_half_the_mass_minus_the_distance_to_the_extremal(case):
    m, x, *_ = case
    distances = [wasserstein_distance(p, [0, 1], w) for w, p in zip(m, x, strict=True)]
    assert_allclose(mec(m, x, 1, 1), m.sum(axis=1) * (0.5 - np.array(distances)), rtol=1e-11)


def test_reflection(case, rng):
    m, x, *exponents = case
    centre = rng.uniform(0.4, 0.6, (ROWS, 1))
    assert_allclose(mec(m, 2 * centre - x, *exponents), mec(*case), rtol=1e-11)


def test_shift(case, rng):
    m, x, *exponents = case
    assert_allclose(mec(m, x + rng.uniform(-1, 1, (ROWS, 1)), *exponents), mec(*case), rtol=1e-11)


def test_symmetry(case, rng):
    m, x, alpha, beta = case
    half, away, centre = m[:, :3], x[:, :3] * 0.4, rng.uniform(0.4, 0.6, (ROWS, 1))
    at_centre = 2 * (half ** alpha[:, None] * away ** beta[:, None]).sum(axis=1)
    ours = consensus(np.hstack([half, half]), centre + np.hstack([-away, away]), alpha, beta)
    assert_allclose(ours.value, at_centre, rtol=1e-11)
    assert_allclose(ours.point, centre[:, 0], atol=1e-9)


def test_extremal_maximum(case):
    m, x, alpha, beta = case
    half = m.sum(axis=1) / 2
    maximum = 2 * half**alpha * 0.5**beta
    assert_allclose(mec([half, half], [0, 1], alpha, beta), maximum, rtol=1e-12)
    assert (mec(*case) < maximum).all()
    assert (mec(m, x.round(), alpha, beta) < maximum).all()


def test_population_scaling(case, rng):
    m, x, alpha, beta = case
    factor = 10 ** rng.uniform(-3, 6, ROWS)
    assert_allclose(mec(m * factor[:, None], x, alpha, beta), factor**alpha * mec(*case), 1e-11)


def test_condition_h(case, rng):
    m, x, *exponents = case
    other, factor = rng.uniform(0.2, 1, m.shape), 10 ** rng.uniform(-3, 6, (ROWS, 1))
    before, after = (mec(k * m, x, *exponents) > mec(k * other, x, *exponents) for k in (1, factor))
    assert 0.3 < before.mean() < 0.7
    assert (before == after).all()


def test_minority_principle(case):
    m, x, alpha, beta = case
    two = [m[:, 0], m[:, 1]], [x[:, 0], x[:, 1]]
    shares = np.array(call(mecjax.effort_shares, *two, alpha, beta))
    assert ((shares[:, 0] > shares[:, 1]) == (m[:, 0] < m[:, 1])).all()
    distances = np.abs(x[:, :2] - consensus(*two, alpha, beta).point[:, None])
    assert (distances.argmin(axis=1) == m[:, :2].argmax(axis=1)).all()


@pytest.mark.parametrize("merging", [False, True])
def test_shifting_away_from_consensus(case, merging):
    m, x, alpha, beta = case
    x = np.sort(x)
    before, moved = consensus(m, x, alpha, beta), x.copy()
    moved[:, -2] = x[:, -1] if merging else (x[:, -2] + x[:, -1]) / 2
    away = x[:, -2] > before.high
    assert away.sum() > 300
    assert (mec(m, moved, alpha, beta) > before.value)[away].all()


def test_a_median_shift_need_not_raise_mec(case):
    m, x, alpha, _ = case
    sides = m[:, 0]
    before, after = (mec([sides, 3 * sides, sides], [0, y, 1], alpha, 1) for y in (0.5, x[:, 0]))
    assert_allclose([before, after], [sides**alpha] * 2, rtol=1e-13)


@pytest.mark.parametrize("identification", [True, False])
def test_axiom_1_holds_exactly_when_alpha_exceeds_one(case, rng, identification):
    m, _, _, beta = case
    alpha = rng.uniform(1.05, 4, ROWS) if identification else 1
    p, q, x = m[:, 0], 0.01 * m[:, 0], rng.uniform(0.3, 0.9, ROWS)
    apart = mec([p, q, q], [0, x, x + 0.01], alpha, beta)
    pooled = mec([p, 2 * q], [0, x + 0.005], alpha, beta)
    assert ((pooled > apart * (1 + 1e-12)) == identification).all()


def test_axiom_2(case, rng):
    m, _, alpha, beta = case
    r, q = m[:, 0], m[:, 1]
    p, y = r * rng.uniform(1.1, 3, ROWS), rng.uniform(0.3, 1, ROWS)
    x = y * rng.uniform(0.51, 0.9, ROWS)
    before, after = (mec([p, q, r], [0, middle, y], alpha, beta) for middle in (x, x + 0.05 * y))
    assert (after > before).all()


def test_axiom_3(case, rng):
    m, _, alpha, beta = case
    p, q, x = m[:, 0], m[:, 1], rng.uniform(0.1, 0.5, ROWS)
    moved, places = q * rng.uniform(0.01, 0.5, ROWS), [0, x, 2 * x]
    after = mec([p + moved, q - 2 * moved, p + moved], places, alpha, beta)
    assert (after > mec([p, q, p], places, alpha, beta)).all()


def test_central_split_monotonicity(case, rng):
    m, _, alpha, beta = case
    p, q, x = m[:, 0], m[:, 1], rng.uniform(0.3, 0.5, ROWS)
    moved, z = q * rng.uniform(0.2, 0.5, ROWS), x * rng.uniform(0.3, 1, ROWS)  # above rounding
    after = mec([p, moved, q - 2 * moved, moved, p], [0, x - z, x, x + z, 2 * x], alpha, beta)
    assert (after > mec([p, q, p], [0, x, 2 * x], alpha, beta) * (1 + 1e-12)).all()
