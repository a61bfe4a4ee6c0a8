import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.stats import beta as beta_law

import mecjax
from tests import oracle

pytestmark = pytest.mark.usefixtures("x64")

SHARES = np.array([12, 20, 40, 21, 7]) / 100


def test_one_population_on_scales_of_any_length():
    edges = [(np.arange(k + 1) - 0.5) / (k - 1) for k in (5, 7, 11, 21, 101)]
    rows = [np.diff(beta_law.cdf(each, 2, 2)) for each in edges]
    assert_allclose(mecjax.score(rows)["mec"], [0.0320, 0.0232, 0.0145, 0.0074, 0.0015], atol=5e-5)
    ours = mecjax.score(rows, radius=0.25)["mec"]
    assert_allclose(ours, [0.0320, 0.0338, 0.0351, 0.0356, 0.0357], atol=5e-5)


@pytest.mark.parametrize("bins", [7, 20, 90])
@pytest.mark.parametrize("kind", ["even", "any"])
def test_every_layout_against_all_pairs(bins, kind):
    rng = np.random.default_rng(bins)
    masses = rng.random((320, bins)) ** 4 * (rng.random((320, bins)) > 0.2)
    x = np.linspace(-1, 1, bins) if kind == "even" else rng.normal(size=masses.shape).round(2)
    radius = 0.7 if kind == "even" else np.resize([0, 1e-30, 0.013, 0.25, 0.3, 1, 1e4], 320)
    rows = zip(masses[:14], np.broadcast_to(x, masses.shape), np.resize(radius, 14), strict=False)
    expected = [oracle.with_radius(m, x, 2.5, 1.15, r)[0] for m, x, r in rows]
    assert_allclose(mecjax.mec(masses, x, alpha=2.5, radius=radius)[:14], expected, rtol=1e-11)
    on_shares = mecjax.score(masses, x, alpha=2.5, radius=radius)["mec"]
    assert_allclose((on_shares * masses.sum(1) ** 2.5)[:14], expected, rtol=1e-11)


@pytest.mark.accelerator
def test_every_function_and_its_derivatives_on_many_agents():
    rng = np.random.default_rng(0)
    inputs = np.r_[rng.random(40), rng.normal(size=40), 0.6]

    def ours(inputs):
        data, radius = (inputs[:40], inputs[40:80]), inputs[80]
        return jnp.hstack(
            [
                *mecjax.consensus(*data, radius=radius)[:2],
                mecjax.normalized_mec(*data, radius=radius),
                mecjax.effort(*data, at=0.1, radius=radius),
                mecjax.effort_shares(*data, radius=radius)[0],
            ]
        )

    def theirs(inputs):
        m, x, radius = inputs[:40], inputs[40:80], inputs[80]
        w = m * oracle.sizes(m, np.abs(x - x[:, None]), radius)
        value, y = oracle.plain(w, x, 1)
        normalized = (value / (2 * (m.sum() / 2) ** 2 * 0.5**1.15)) ** (1 / 1.15)
        return np.r_[
            value, y, normalized, w @ abs(x - 0.1) ** 1.15, w[0] * abs(x[0] - y) ** 1.15 / value
        ]

    jacobian, values = jax.jit(jax.jacrev(lambda v: (ours(v),) * 2, has_aux=True))(inputs)
    assert_allclose(values, theirs(inputs), rtol=1e-10)
    assert_allclose(jacobian, oracle.differences(theirs, inputs), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("radius", [1e-4, 0.25])
@pytest.mark.accelerator
def test_float32_holds_on_very_many_agents(radius):
    rng = np.random.default_rng(0)
    places = (100 + np.r_[rng.normal(0, 0.02, 700), rng.normal(1, 0.2, 300)]).astype(np.float32)
    agents = rng.integers(0, 1000, 300_000)
    expected = oracle.with_radius(np.bincount(agents) / 300_000, places, 2, 1.15, radius)[0]
    ours = mecjax.mec(np.full(300_000, 1 / 300_000, np.float32), places[agents], radius=radius)
    assert_allclose(ours, expected, rtol=1e-4)


def test_a_bad_radius():
    assert np.isnan(mecjax.mec(SHARES, radius=np.array([-1, np.nan, np.inf]))).all()
    for function in (mecjax.mec, mecjax.score):
        with pytest.raises(ValueError, match="radius must be a finite number of at least 0"):
            function(SHARES, radius=-0.1)


def test_any_alienation_matches_outside_values():
    ours = [
        mecjax.generalized_mec(SHARES, alpha=1, alienation=lambda d: d + d**2),
        mecjax.generalized_mec(SHARES, alpha=0.8, alienation=jnp.expm1),
        mecjax.measures.esteban_ray(SHARES, alpha=1, alienation=lambda d: d + d**2),
    ]
    assert_allclose(ours, [0.270625, 0.35612393, 0.1905435], rtol=2e-8)


def test_an_alienation_has_derivatives_in_what_it_closes_over():
    def ours(v):
        return mecjax.generalized_mec(
            v[:4], v[4:8], alpha=v[8], alienation=lambda d: v[9] * d + d ** v[10]
        )

    def theirs(v):
        def effort(y):
            return v[:4] ** v[8] @ (v[9] * abs(v[4:8] - y) + abs(v[4:8] - y) ** v[10])

        inside = minimize_scalar(effort, bounds=(0, 1), options={"xatol": 1e-13}).fun
        return min(inside, *map(effort, v[4:8]))

    first, second = jax.jit(jax.grad(ours)), jax.jit(jax.hessian(ours))
    for masses, kink, power in (
        ([3, 1, 1, 3.2], 0.1, 2),
        ([1, 9, 1, 2], 1, 2),
        ([1, 9, 1, 2], 0.001, 1.15),
    ):
        inputs = np.array([*masses, 0, 0.3, 0.8, 1, 0.7, kink, power])
        assert_allclose(first(inputs), oracle.differences(theirs, inputs, 1e-5), 1e-5, 1e-7)
        assert_allclose(second(inputs), oracle.differences(first, inputs), 1e-4, 1e-6)


def test_a_power_as_the_alienation_is_mec_and_a_concave_one_is_nan():
    masses, positions = [[1, 2, 3, 4], [0, 0, 0, 0], [0, 5, 0, 0], [1, -1, 0, 0]], [0, 1, 1, 5]
    ours = mecjax.generalized_mec(masses, positions, alienation=lambda d: d**1.15)
    assert_allclose(ours, [oracle.exact(masses[0], positions, 2, 1.15)[0], 0, 0, np.nan], 1e-12)
    assert np.isnan(mecjax.generalized_mec(SHARES, alienation=jnp.sqrt))


def test_a_traced_radius_of_zero_joins_the_entries_at_one_position():
    rng = np.random.default_rng(0)
    masses, positions = rng.random(90), rng.integers(-5, 6, 90) / 4
    ours = mecjax.mec(masses, positions, radius=jnp.zeros(()))
    assert_allclose(ours, oracle.exact(masses, positions, 2, 1.15)[0], rtol=1e-11)
