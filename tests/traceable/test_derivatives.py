from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax.pipeline.self_check.hard_rows import hard_rows
from tests import oracle

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.accelerator]

CASES = oracle.reference("mec_values")
INPUTS = ("masses", "positions", "alpha", "beta")
EVEN = np.linspace(0, 1, 5)


def stacked(dtype):
    """All cases as one batch, filled up to 11 bins with empty ones."""
    masses, positions = np.zeros((2, len(CASES), 11))
    for i, case in enumerate(CASES):
        bins = len(case["masses"])
        positions[i] = np.linspace(0.0123, 0.9871, 11)
        masses[i, :bins], positions[i, :bins] = case["masses"], case["positions"]
    exponents = ([case[name] for case in CASES] for name in INPUTS[2:])
    return [np.asarray(array, dtype) for array in (masses, positions, *exponents)]


def assert_matches(ours, expected, tolerance, label):
    theirs = np.hstack([expected[name] for name in ours])
    mine = np.hstack([np.ravel(ours[name])[: np.size(expected[name])] for name in ours])
    largest = max(np.abs(expected[name]).max() for name in INPUTS)
    assert_allclose(mine, theirs, rtol=0, atol=tolerance * largest, err_msg=label)


def value_and_point(masses, positions, alpha, beta, solver="auto"):
    both = jnp.stack(mecjax.consensus(masses, positions, alpha=alpha, beta=beta, solver=solver)[:2])
    return both, both


@pytest.mark.parametrize(
    ("jacobian", "solver"),
    [(jax.jacrev, "auto"), (jax.jacfwd, "bisection")],
)
def test_reference_values_and_derivatives(jacobian, solver):
    derive = jacobian(partial(value_and_point, solver=solver), (0, 1, 2, 3), has_aux=True)
    derivatives, values = jax.device_get(jax.jit(jax.vmap(derive))(*stacked(float)))
    assert_allclose(values[:, 0], [case["value"] for case in CASES], rtol=1e-11)
    assert_allclose(values[:, 1], [case["point"] for case in CASES], rtol=0, atol=1e-9)
    for i, case in enumerate(CASES):
        for j, key in enumerate(("d_value", "d_point")):
            if key in case:
                ours = {name: d[i, j] for name, d in zip(INPUTS, derivatives, strict=True)}
                assert_matches(ours, case[key], 1e-8, f"{case['case']}, {key}")


@jax.jit
def gradients(masses, positions, alpha, beta):
    def total(*inputs):
        values = mecjax.mec(*inputs[:2], alpha=inputs[2], beta=inputs[3])
        return values.sum(), values

    return jax.grad(total, (0, 1, 2, 3), has_aux=True)(masses, positions, alpha, beta)


def test_reference_derivatives_in_float32():
    derivatives, _ = jax.device_get(gradients(*stacked(np.float32)))
    for i, case in enumerate(CASES):
        ours = {name: d[i] for name, d in zip(INPUTS, derivatives, strict=True)}
        assert_matches(ours, case["d_value"], 1e-3, case["case"])


@pytest.mark.parametrize("name", ["beta 1", "beta 2", "consensus within 1e-17 of a group"])
def test_a_plain_beta_has_the_same_derivatives(name):
    case = next(case for case in CASES if case["case"] == name)
    inputs = [np.array(case[key], float) for key in INPUTS[:3]]
    derive = jax.grad(lambda m, x, a: mecjax.mec(m, x, alpha=a, beta=case["beta"]), (0, 1, 2))
    ours = dict(zip(INPUTS, jax.jit(derive)(*inputs), strict=False))
    assert_matches(ours, case["d_value"], 1e-8, name)


def all_outputs(inputs, solver="auto"):
    """MEC, the point, normalized MEC and the effort shares, from one vector of 12 inputs."""
    data, options = (inputs[:5], inputs[5:10]), {"alpha": inputs[10], "beta": inputs[11]}
    return jnp.hstack(
        [
            *mecjax.consensus(*data, **options, solver=solver)[:2],
            mecjax.normalized_mec(*data, **options, solver=solver),
            mecjax.effort_shares(*data, **options, solver=solver),
        ]
    )


def expected_outputs(inputs):
    masses, positions, (alpha, beta) = np.split(inputs, [5, 10])
    value, point = oracle.plain(masses, positions, alpha, beta)
    maximum = 2 * (masses.sum() / 2) ** alpha * 0.5**beta
    terms = masses**alpha * np.abs(positions - point) ** beta
    return np.hstack([value, point, (value / maximum) ** (1 / beta), terms / value])


SMOOTH = [
    np.array([0.3, 0.1, 0.05, 0.15, 0.4, *EVEN, 2, 1.15]),
    np.array([0.3, 0.1, 0.05, 0.15, 0.4, 0.9, 0.1, 0.3, 0.35, 0.6, 1.5, 2]),
    np.array([0.2, 0.1, 0.25, 0.15, 0.4, *EVEN, 3, 4.5]),
    np.array([0.02, 0.08, 0.8, 0.09, 0.01, *EVEN, 2, 1.15]),  # within 1e-17 of a group
]

jacobian_of_all = jax.jit(jax.jacrev(all_outputs))


@pytest.mark.parametrize("inputs", SMOOTH)
def test_every_output_matches_differences_of_scipy(inputs):
    expected = oracle.differences(expected_outputs, inputs)
    assert_allclose(jacobian_of_all(inputs), expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("solver", ["auto", "bisection"])
def test_hessians_match_differences_of_the_gradient(solver):
    def both(inputs):
        return value_and_point(inputs[:5], inputs[5:10], *inputs[10:], solver)[0]

    second = jax.jit(jax.jacfwd(lambda inputs: (jax.jacrev(both)(inputs),) * 2, has_aux=True))
    for inputs in SMOOTH:
        expected = oracle.differences(lambda v: np.ravel(second(v)[1]), inputs, 1e-6)
        assert_allclose(second(inputs)[0].reshape(expected.shape), expected, rtol=1e-5, atol=1e-7)


def test_every_output_has_finite_derivatives_at_the_edges():
    for masses in ([0, 0, 1, 0, 0], [1, 0, 0, 0, 1], [1, 2, 3, 2, 1], [0, 1e-9, 1, 0, 0], [0] * 5):
        for exponents in ((2, 1.15), (1, 1), (1, 2), (4, 8)):
            ours = jacobian_of_all(np.array([*masses, *EVEN, *exponents], float))
            assert np.isfinite(ours).all(), (masses, exponents)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-11)])
def test_sparse_and_lopsided_rows_keep_the_identities(dtype, tolerance):
    rng = np.random.default_rng(0)
    for seed in range(60):
        masses, positions = hard_rows(len(CASES), 11, ("random", "clustered")[seed % 2], seed)
        masses[0], masses[1] = 0, np.eye(11)[3]
        positions[2:8] = positions[2:8].round(1)
        alpha = rng.choice([1, 1.01, 2, 4], len(masses))
        beta = rng.choice([1, 1.001, 1.15, 1.5, 2, 3, 8], len(masses))
        inputs = (array.astype(dtype) for array in (masses, positions, alpha, beta))
        derivatives, values = jax.device_get(gradients(*inputs))
        by_mass, by_position, *_ = derivatives
        assert all(np.isfinite(array).all() for array in derivatives)
        size = np.abs(by_position).max(axis=1)
        assert (np.abs(by_position.sum(axis=1)) <= tolerance * size + 1e-30).all()
        assert_allclose((masses * by_mass).sum(axis=1), alpha * values, tolerance, 1e-30)


def test_a_bad_row_leaves_the_other_gradients_alone():
    good = stacked(float)
    bad = [array.copy() for array in good]
    bad[0][0, 0], bad[0][1, 1], bad[1][2, 0], bad[3][3] = np.nan, -1, np.inf, 0.5
    for spoiled, clean in zip(gradients(*bad)[0], gradients(*good)[0], strict=True):
        assert (spoiled[:4] == 0).all()
        assert_allclose(spoiled[4:], clean[4:], rtol=1e-12, atol=1e-300)


def test_on_a_median_interval_the_derivative_in_beta_is_the_one_from_above():
    masses = [0.1, 0.4, 0, 0, 0.5]
    before, after = (oracle.exact(masses, EVEN, 1, beta)[0] for beta in (1, 1 + 2**-30))
    ours = jacobian_of_all(np.array([*masses, *EVEN, 1, 1]))[0, 11]
    assert_allclose(ours, (after - before) * 2**30, rtol=1e-5)


def test_gradients_pass_through_scan():
    def total(masses):
        return jax.lax.scan(lambda m, _: (m * 2, mecjax.mec(m)), masses, length=3)[1].sum()

    masses = SMOOTH[0][:5]
    expected = (1 + 4 + 16) * oracle.differences(lambda m: oracle.plain(m)[0], masses)
    assert_allclose(jax.jit(jax.grad(total))(masses), expected, rtol=1e-6)


@pytest.mark.parametrize("beta", [1, 1.001, 1.15, 3, 7.5, 12])
def test_forward_mode_with_traced_exponents_on_even_bins(beta):
    """These β take one round of the short kernel, several, the medians or bisection."""
    masses = np.random.default_rng(0).random((4, 5), np.float32)
    slopes, values = _values_with_slopes(masses, jnp.array([2.5, beta], "float32"))
    for row, slope, value in zip(masses, slopes, values, strict=True):
        expected, point = oracle.plain(row, alpha=2.5, beta=beta)
        terms = row**2.5 * np.abs(np.linspace(0, 1, 5) - point) ** beta
        assert_allclose([value, slope[0]], [expected, terms @ np.log(row)], rtol=1e-4)


@jax.jit
def _values_with_slopes(masses, exponents):
    def twice(exponents):
        values = mecjax.mec(masses, alpha=exponents[0], beta=exponents[1])
        return values, values

    return jax.jacfwd(twice, has_aux=True)(exponents)


def test_at_beta_two_a_group_on_the_point_does_not_hold_it():
    """The point is the mean, so a mass moves it by (position - mean) / total mass."""
    positions = np.array([0, 0.5, 1])

    def point(masses):
        return mecjax.consensus(masses, positions, alpha=1, beta=2).point

    assert_allclose(jax.grad(point)(np.array([1.0, 2, 1])), (positions - 0.5) / 4, atol=1e-15)


@pytest.mark.parametrize("other_row", [[0, 0, 0], [1, np.nan, 1], [1, -1, 1]], ids=str)
def test_a_row_without_a_point_adds_nothing_to_the_slope_in_beta_at_one(other_row):
    """Two equal camps meet in the middle, where the effort is 2 · 0.5^β."""
    rows = np.array([[1, 0, 1], other_row], float)
    slope = jax.grad(lambda beta: jnp.nansum(mecjax.mec(rows, beta=beta)))(1.0)
    assert slope == pytest.approx(np.log(0.5), rel=1e-9)
