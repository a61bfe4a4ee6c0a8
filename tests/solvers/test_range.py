"""At the edges of what a dtype holds: the right number, or NaN, or an error."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mecjax
from tests import oracle

single = partial(np.asarray, dtype=np.float32)


def middle(*masses, bins=101):
    return np.pad(masses, (bins - len(masses)) // 2)


def test_many_agents_add_up_to_their_groups():
    positions = np.repeat(np.linspace(0, 1, 5), [35_000, 10_000, 5_000, 10_000, 40_000])
    np.random.default_rng(0).shuffle(positions)
    ours = mecjax.mec(np.full(100_000, 1e-5, np.float32), single(positions))
    assert_allclose(ours, oracle.plain([0.35, 0.1, 0.05, 0.1, 0.4])[0], rtol=2e-6)


def test_the_gradient_of_tiny_twins():
    masses = single([1e-20, 1e-20, 0.5, 0.5])
    ours = jax.grad(mecjax.mec)(masses, single([0, 0, 0.5, 1]))
    assert_allclose(ours, [4e-20 * 0.75**1.15] * 2 + [0.25**1.15] * 2, rtol=1e-4)


@pytest.mark.parametrize(
    ("masses", "positions", "alpha", "beta"),
    [
        ([0.5, 0.5, 0], [0, 1, 1e5], 2, 8),
        ([0.4, 0.6, 0], [0, 1, 1e20], 2, 1.15),
        ([0, 0.6, 0.4], [-1e30, 0, 1e-9], 2, 1.15),
        ([0.4, 0, 0.6], [1, -1e20, 0], 2, 1.15),
        ([30, 20, 50], [0, 1, 2], 15, 1.15),
        (middle(30, 20, 50), np.arange(101), 2, 21),
        (middle(30, 20, 50), np.arange(101), 2, 8),
    ],
)
def test_magnitudes_far_from_one(masses, positions, alpha, beta):
    masses, positions = single(masses), single(positions)
    ours = mecjax.mec(masses, positions, alpha=alpha, beta=beta)
    assert_allclose(ours, oracle.exact(masses, positions, alpha, beta)[0], rtol=2e-5)


@pytest.mark.usefixtures("with_jax")
def test_a_weight_below_the_range_of_float32():
    assert_allclose(mecjax.mec(single([1e10, 1, 0]), alpha=4), 0.5**1.15, rtol=2e-5)
    assert np.isnan(mecjax.mec(single([1e20, 1, 0]), alpha=4))
    with pytest.warns(RuntimeWarning, match="too unequal"):
        assert np.isnan(
            mecjax.score([1, 1e-20], [0, 2.0**80], alpha=4, beta=4, precision="float32")["mec"]
        )


def test_steep_exponents_on_the_host():
    scores = mecjax.score(middle(30, 20, 50), np.arange(101), beta=160)
    assert_allclose(scores["mec"], oracle.exact([0.3, 0.2, 0.5], range(3), 2, 160)[0], rtol=1e-11)


@pytest.mark.parametrize("beta", [1000, jnp.float32(1000)], ids=["plain", "traced"])
def test_normalized_mec_at_a_steep_beta(beta):
    expected = (oracle.exact([0.3, 0.2, 0.5], [0, 1, 2], 2, 1000)[0] / 0.5) ** (1 / 1000)
    assert_allclose(mecjax.normalized_mec([0.3, 0.2, 0.5], beta=beta), expected, rtol=2e-6)


def test_an_exponent_beyond_the_dtype_is_an_error_or_nan():
    with pytest.raises(ValueError, match="beta must be at most 2048 in float32"):
        mecjax.mec([1, 2], beta=1e6)
    with pytest.raises(ValueError, match="alpha must be at most"):
        mecjax.score([1, 2], alpha=1e300)
    assert np.isnan(mecjax.mec([1, 2], beta=np.array([1e6])))


def test_any_exponents_are_right_or_nan():
    rng = np.random.default_rng(0)
    masses = single(10 ** -(rng.random((40, 4)) * rng.uniform(0, 12, (40, 1))))
    positions = single(rng.random((40, 4)) * 10 ** rng.uniform(-1, 1, (40, 1)))
    alpha, beta = single(10 ** (2 * rng.random((2, 40)) ** 2))
    ours = np.array(mecjax.mec(masses, positions, alpha=alpha, beta=beta))
    exact = [oracle.exact(*row)[0] for row in zip(masses, positions, alpha, beta, strict=True)]
    with np.errstate(over="ignore"):
        assert_allclose(ours, single(exact), rtol=1e-4, atol=1e-30)


DATES = {
    "even": 1.7e9 + np.array([0, 30, 60]),
    "unsorted": 1.7e9 + np.array([30, 0, 60]),
    "a far empty bin": np.r_[0, 1.7e9 + np.array([0, 30, 60])],
    "per row": -1.7e9 + np.array([[0, 30, 60], [7, 1, 2]]),
    "whole numbers": 1_700_000_000 + np.array([0, 30, 60], np.int32),
}


@pytest.mark.parametrize("kind", DATES)
@pytest.mark.usefixtures("with_jax")
def test_wide_positions_keep_their_gaps(kind):
    positions = DATES[kind]
    masses = single([0, 0.4, 0.1, 0.5][-positions.shape[-1] :])
    first = positions.reshape(-1, len(masses))[0].astype(float)
    value, point = oracle.exact(masses, first, 2, 1.15)
    scores = mecjax.score(masses, positions, measures="mec,consensus", precision="float32")
    ours = [scores["mec"], mecjax.mec(masses, positions)]
    with jax.enable_x64(True):
        ours += [jax.jit(mecjax.mec)(masses, positions), mecjax.effort(masses, positions, at=point)]
    assert_allclose([np.ravel(each)[0] for each in ours], value, rtol=2e-5)
    points = [scores["consensus"], mecjax.consensus(masses, positions).point]
    assert_allclose([np.ravel(each)[0] for each in points], point, rtol=1e-7)


def test_a_heavy_group_carries_the_point_above_beta_two():
    def point(positions):
        return mecjax.consensus(single([1e-5, 1, 1.2e-5]), positions, alpha=4, beta=2.05).point

    assert_allclose(jax.grad(point)(single([0, 0.5, 1])), [0, 1, 0], atol=1e-6)


@pytest.mark.parametrize(("dtype", "small"), [("float32", 1e-12), ("float64", 1e-100)])
@pytest.mark.usefixtures("x64")
def test_the_hessian_of_normalized_mec_near_a_consensus(dtype, small):
    """There it is (2 m² 2^β)^(1/β), for the small mass m."""
    ours = jax.jit(jax.hessian(mecjax.normalized_mec))(np.array([1, small], dtype))
    power = 2 / 1.15
    assert np.isfinite(ours).all()
    expected = 2 ** (1 + 1 / 1.15) * power * (power - 1) * small ** (power - 2)
    assert_allclose(ours[1, 1], expected, rtol=1e-3)


def test_gradients_do_not_overflow_on_the_way():
    masses, positions = np.array([3e8, 1e6, 1e3]), np.array([0.0, 5, 10])
    derive = jax.grad(partial(mecjax.mec, alpha=4, beta=6), (0, 1))
    by_mass, by_position = derive(single(masses), single(positions))
    gaps = positions - oracle.exact(masses, positions, 4, 6)[1]
    assert_allclose(by_mass, 4 * masses**3 * gaps**6, rtol=1e-3)
    assert_allclose(by_position, 6 * masses**4 * gaps**5, rtol=1e-3)


def test_more_agents_than_float16_can_count():
    opinions = np.random.default_rng(0).random(100_000).astype(np.float16)
    shares = mecjax.soft_histogram(opinions, bandwidth=1e-3) / len(opinions)
    expected = oracle.on_shares([np.histogram(opinions, 5, (0, 1))[0]])[0]
    assert_allclose(mecjax.mec(shares), expected, rtol=1e-3)


@pytest.mark.parametrize("positions", [None, np.linspace(0, 1, 1001)], ids=["default", "given"])
def test_neighbours_among_many_even_bins(positions):
    masses = np.zeros(1001, np.float32)
    masses[803:805] = 0.5
    best = mecjax.consensus(masses, positions)
    assert_allclose([best.value, best.point], [0.5 * 0.0005**1.15, 0.8035], rtol=2e-6)


@pytest.mark.parametrize("wide_mode", [False, True])
def test_dates_with_one_entry_far_away(wide_mode):
    masses, positions = single([2e6, 1, 4e6, 2e6]), [1.7e9 + 30, 0, 1.7e9 + 60, 1.7e9 + 61]
    with jax.enable_x64(wide_mode):
        ours = mecjax.mec(masses, positions)
    assert ours.dtype == np.float32
    assert_allclose(ours, oracle.exact(masses, positions, 2, 1.15)[0], rtol=2e-5)


@pytest.mark.parametrize("base", [1_700_000_000_000_000_000, -(2**62), 2**63 + 5])
def test_whole_positions_beyond_float64(base):
    masses, gaps = np.array([20.0, 40, 21, 7]), [30, 60, 61, 100]
    positions = np.array([base + gap for gap in gaps])
    value, _ = oracle.exact(masses, gaps, 2, 1.15)
    assert_allclose(mecjax.mec(masses, positions), value, rtol=2e-5)
    scores = mecjax.score(masses, positions, measures="mec,consensus")
    assert_allclose([scores["mec"] * 88**2, scores["consensus"]], [value, float(base)], rtol=1e-11)
    at_the_second = mecjax.effort(masses, positions, at=base + 60, alpha=1, beta=1)
    assert_allclose(at_the_second, 20 * 30 + 21 + 7 * 40, rtol=1e-6)
    with jax.enable_x64(True):
        assert_allclose(jax.jit(mecjax.mec)(masses, positions), value, rtol=1e-11)


def test_two_tight_clusters_far_apart_are_right_or_say_so():
    masses, seconds = single([1, 2, 2, 1]), np.array([30, 0, 1_700_000_000, 1_700_000_031])
    for radius in (0, 50):
        with pytest.warns(RuntimeWarning, match="cannot keep some positions apart"):
            mecjax.mec(masses, seconds, radius=radius)
    assert np.isnan(jax.jit(mecjax.mec)(masses, seconds))
    with jax.enable_x64(True):
        ours = jax.jit(partial(mecjax.mec, radius=50))(masses, seconds)
    assert_allclose(ours, oracle.with_radius(masses, seconds, 2, 1.15, 50)[0], rtol=2e-6)
    with pytest.raises(ValueError, match="whose gaps float64 cannot hold"):
        mecjax.score(masses, [0, 1, 2**60, 2**60 + 1])


@pytest.mark.usefixtures("x64")
def test_the_curvature_of_a_camp_in_two_entries():
    """For two groups MEC is c · gap^β."""
    masses = np.array([[i / 10, j / 10, 0.05] for i in range(5, 10) for j in range(1, 10)])

    def total(camp):
        positions = jnp.stack([0.2 * camp, 0.2 * camp, jnp.ones_like(camp)], -1)
        return mecjax.mec(masses, positions, beta=1.02).sum()

    camp = np.full(len(masses), 0.2)
    _, second = jax.jit(partial(jax.jvp, jax.grad(total)))((camp,), (np.ones_like(camp),))
    values = np.array([oracle.exact(row, [0.04, 0.04, 1], 2, 1.02)[0] for row in masses])
    assert_allclose(second, values * 1.02 * 0.02 * (0.2 / 0.96) ** 2, rtol=1e-6)
