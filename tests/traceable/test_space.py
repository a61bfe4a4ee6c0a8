from functools import partial

import jax
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import mecjax
from benchmarks.hard_clouds import hard_clouds
from mecjax import metric, spatial
from tests import oracle

pytestmark = pytest.mark.usefixtures("x64")

CASES = oracle.reference("spatial_values")
INPUTS = ("masses", "points", "alpha", "beta", "radius")


def value_and_derivatives(cases, dimensions, dtype):
    """All cases as one batch, filled up with empty groups and with zeros in further dimensions."""
    masses, points = np.zeros((len(cases), 11)), np.zeros((len(cases), 11, dimensions))
    points[..., 0] = np.linspace(0.0123, 0.9871, 11)
    for i, case in enumerate(cases):
        groups, own = np.shape(case["points"])
        masses[i, :groups], points[i, :groups, :own] = case["masses"], case["points"]
    inputs = [masses, points, *([case[name] for case in cases] for name in INPUTS[2:])]

    def total(*inputs):
        best = spatial.consensus(*inputs[:2], **dict(zip(INPUTS[2:], inputs[2:], strict=True)))
        return best.value.sum(), best

    derive = jax.jit(jax.grad(total, range(5), has_aux=True))
    return jax.device_get(derive(*(np.asarray(a, dtype) for a in inputs)))


@pytest.mark.parametrize(
    ("dimensions", "dtype", "limits"),
    [(5, "float64", (1e-9, 1e-7)), (5, "float32", (2e-5, 2e-3)), (1, "float64", (1e-11, 1e-8))],
)
def test_reference_values_and_derivatives(dimensions, dtype, limits):
    cases = [case for case in CASES if len(case["points"][0]) <= dimensions]
    derivatives, best = value_and_derivatives(cases, dimensions, dtype)
    assert_allclose(best.value, [case["value"] for case in cases], limits[0])
    assert all(np.isfinite(array).all() for array in derivatives)
    for i, case in enumerate(cases):
        size = np.abs(case["points"]).max()
        assert_allclose(
            best.point[i, : len(case["point"])], case["point"], 0, 10 * limits[1] * size
        )
        for name, theirs in case.get("d_value", {}).items():
            ours = derivatives[INPUTS.index(name)][i][tuple(map(slice, np.shape(theirs)))]
            largest = max(np.abs(each).max() for each in case["d_value"].values())
            assert_allclose(ours, theirs, 0, limits[1] * largest, err_msg=f"{case['case']}: {name}")


@pytest.mark.parametrize(("groups", "dimensions"), [(8, 2), (65, 12)])
@pytest.mark.parametrize(("dtype", "limit"), [("float64", 1e-9), ("float32", 2e-5)])
def test_no_other_point_beats_ours_on_hard_clouds(groups, dimensions, dtype, limit):
    masses, points = hard_clouds(200, groups, dimensions)
    betas = np.resize([1, 1.0078125, 1.125, 1.5, 2, 3, 8, 1], 200)
    ours = spatial.mec(masses.astype(dtype), points.astype(dtype), alpha=1, beta=betas)
    starts = np.asarray(spatial.consensus(masses, points, alpha=1, beta=betas).point)
    for m, x, beta, start, value in zip(
        masses, points, betas, starts, np.asarray(ours), strict=True
    ):

        def effort(y, m=m, x=x, beta=beta, value=float(value)):
            distances = np.linalg.norm(y - x, axis=1) + 1e-300
            return m @ distances**beta / value, beta * m * distances ** (beta - 2) @ (y - x) / value

        with np.errstate(all="ignore"):
            tried = [
                minimize(effort, y, jac=True, options={"gtol": 0, "maxiter": 25}).x
                for y in (start, m @ x / m.sum())
            ]
            least = np.nanmin([effort(y)[0] for y in [start, *tried, *x]])
        assert least == pytest.approx(1, abs=limit)


def applied(function, inputs):
    options = dict(zip(INPUTS[2:], inputs[12:], strict=True))
    return function(inputs[:4], inputs[4:12].reshape(4, 2), **options)


def outputs(inputs):
    best = applied(spatial.consensus, inputs)
    return jax.numpy.hstack([*best, applied(spatial.effort_shares, inputs)])


def expected_outputs(inputs):
    m, x, (alpha, beta, radius) = inputs[:4], inputs[4:12].reshape(4, 2), inputs[12:]
    w = m * oracle.sizes(m, np.linalg.norm(x - x[:, None], axis=2), radius) ** (alpha - 1)
    y = w @ x / w.sum()
    for _ in range(3000):  # Weiszfeld's method, damped
        stiffness = w * np.linalg.norm(y - x, axis=1) ** (beta - 2)
        step = (stiffness @ x / stiffness.sum() - y) / max(beta - 1, 1)
        y += step
        if np.abs(step).max() < 1e-16:
            break
    terms = w * np.linalg.norm(y - x, axis=1) ** beta
    return np.hstack([terms.sum(), y, terms / terms.sum()])


def test_every_output_and_the_hessian_match_differences():
    first = jax.jit(jax.jacrev(outputs))
    second = jax.jit(jax.hessian(lambda inputs: applied(spatial.consensus, inputs).value))
    for beta in (1.3, 3):
        inputs = np.array([0.3, 0.2, 0.25, 0.25, 0, 0, 0.1, 0.3, 1, 0.2, 0.6, 0.9, 2, beta, 0.5])
        assert_allclose(first(inputs), oracle.differences(expected_outputs, inputs), 1e-5, 1e-7)
        assert_allclose(
            second(inputs), oracle.differences(lambda v: first(v)[0], inputs), 1e-5, 1e-7
        )


def test_bad_rows_empty_rows_and_wrong_calls():
    masses = np.array([[1.0, 2], [1, -1], [0, 0], [1, 2], [0, 3]])
    points = np.tile([[0.0, 0], [3, 4]], (5, 1, 1))
    points[3, 0, 1] = np.nan
    best = spatial.consensus(masses, points, alpha=1, beta=1)
    assert_allclose(best.value, [5, np.nan, 0, np.nan, 0])
    assert_allclose(best.point[:, 0], [3, np.nan, np.nan, np.nan, 3])
    gradients = jax.grad(lambda *data: jax.numpy.nansum(spatial.mec(*data)), (0, 1))(masses, points)
    assert all(np.isfinite(g).all() and not g[1].any() for g in gradients)
    with pytest.raises(ValueError, match="groups, dimensions"):
        spatial.mec([1, 2], [0, 1])
    with pytest.raises(ValueError, match="beta must be at most 20"):
        spatial.mec([1, 2], points[0], beta=21)


@pytest.mark.parametrize("radius", [0, 0.4])
def test_many_points_on_a_tilted_line_far_from_zero(radius, monkeypatch):
    monkeypatch.setattr("mecjax.backends.sums_over_pairs._PAIRS_AT_ONCE", 9000)
    rng = np.random.default_rng(0)
    masses, t = rng.random(301), rng.integers(0, 60, 301) / 64
    expected = oracle.with_radius(masses, t, 2, 1.15, radius)[0]
    with jax.enable_x64(False):
        ours = spatial.mec(masses, 1e6 + np.outer(t, [0.6, 0, 0.8]), radius=radius)
    assert_allclose(ours, expected, rtol=2e-5)


def test_a_graph_against_every_meeting_place():
    graph = nx.karate_club_graph()
    distances = nx.floyd_warshall_numpy(graph, weight=None)
    masses = np.array([degree for _, degree in graph.degree], float)
    for radius in (0, 2.5):
        efforts = masses * oracle.sizes(masses, distances, radius) @ distances**1.15
        best = metric.consensus(masses, distances, radius=radius)
        assert (best.value, best.index) == (pytest.approx(efforts.min(), 1e-13), efforts.argmin())
    gradient = jax.grad(lambda m: metric.consensus(m, distances).value)(masses)
    assert_allclose(
        gradient, 2 * masses * distances[:, (masses**2 @ distances**1.15).argmin()] ** 1.15
    )


def test_further_places_twins_and_unreachable_places():
    solve = partial(metric.consensus, beta=2)
    assert solve([1, 1, 2], [[0, 0, 2, 1], [0, 0, 2, 1], [2, 2, 0, 1]]) == (pytest.approx(8), 3)
    apart = [[0, np.inf], [np.inf, 0]]
    best = solve([[1, 1], [0, 1], [0, 0], [1, -1]], apart)
    assert_allclose(best, [[np.inf, 0, 0, np.nan], [-1, 1, -1, -1]])
    with pytest.raises(ValueError, match="a place for each group"):
        mecjax.metric.consensus([1, 1], [[0], [1]])


@pytest.mark.parametrize("groups", [4, 64, 65])
def test_one_group_that_far_outweighs_the_others(groups):
    rng = np.random.default_rng(groups)
    masses = rng.uniform(0.5, 1, (60, groups)) * 10 ** rng.uniform(-8, -2, (60, 1))
    masses[:, 2], masses[:, 0] = 1, 0
    on_a_line = rng.integers(0, 2**12, (60, groups)) / 2**12
    betas = np.resize(np.float32([1, 1.0001, 1.01, 1.15, 2]), 60)
    masses = masses.astype(np.float32)
    points = np.stack([on_a_line, 0 * on_a_line], -1).astype(np.float32)
    ours = spatial.mec(masses, points, alpha=4, beta=betas)
    expected = mecjax.mec(masses.astype(float), on_a_line, alpha=4, beta=betas, solver="bisection")
    assert_allclose(ours, expected, rtol=2e-5)


@pytest.mark.parametrize("radius", [0, 0.5])
def test_an_empty_batch(radius):
    best = spatial.consensus(np.zeros((0, 70)), np.zeros((0, 70, 2)), radius=radius)
    assert (best.value.shape, best.point.shape) == ((0,), (0, 2))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_first_of_tied_places_is_chosen(dtype):
    steps = abs(np.arange(6)[:, None] - np.arange(6))
    half = np.random.default_rng(0).integers(1, 40, (3000, 3))
    masses = np.hstack([half, half[:, ::-1]])
    for alpha, beta, unit in [(2, 2, 1), (1, 1, 1e-6), (3, 1, 1000)]:
        best = metric.consensus(masses.astype(dtype), steps * unit, alpha=alpha, beta=beta)
        assert np.array_equal(best.index, (masses**alpha @ steps**beta).argmin(-1))


def test_points_of_one_dimension_score_as_on_a_line():
    masses, positions = np.array([3.0, 1, 2, 5]), np.array([0.9, 0.1, 0.4, 0.3])
    value, point = oracle.plain(masses, positions, 1.5, 3)
    shares = masses**1.5 * np.abs(positions - point) ** 3 / value
    arguments = {"masses": masses, "points": positions[:, None], "alpha": 1.5, "beta": 3}
    assert_allclose(spatial.mec(**arguments), value, rtol=1e-11)
    assert_allclose(spatial.effort_shares(**arguments), shares, rtol=1e-7)


@pytest.mark.parametrize("has_float64", [False, True])
def test_float32_rows_share_points_that_lie_far_from_zero(has_float64):
    masses = np.array([[1, 2, 0], [0, 1, 3]], np.float32)
    corners = np.array([[0.0, 0], [3, 0], [0, 4]])
    with jax.enable_x64(has_float64):
        values = spatial.mec(masses, 1.7e9 + corners, alpha=1, beta=2)
    # Two groups at the distance d take m₁ m₂ d² / (m₁ + m₂).
    assert_allclose(values, [1 * 2 * 3**2 / 3, 1 * 3 * 5**2 / 4], rtol=2e-5)
