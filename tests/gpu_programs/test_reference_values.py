"""The reference values, in float64."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax import spatial
from mecjax.pipeline.self_check.hard_rows import hard_rows
from tests import oracle
from tests.gpu_programs.on_numpy import as_on_a_gpu

pytestmark = pytest.mark.usefixtures("x64")

INPUTS = ("masses", "positions", "alpha", "beta")


def filled_up(case, entries):
    """Return a case's inputs, with empty entries among its own and all of them shuffled."""
    masses, positions = np.zeros(entries), np.linspace(0.0123, 0.9871, entries)
    places = np.random.default_rng(0).permutation(entries)[: len(case["masses"])]
    masses[places], positions[places] = case["masses"], case["positions"]
    return {"masses": masses, "positions": positions, "alpha": case["alpha"], "beta": case["beta"]}


@pytest.mark.parametrize("entries", [16, 64, 65, 300])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_values_on_positions_of_each_rows_own(entries, dtype):
    cases = [case for case in oracle.reference("mec_values") if case["beta"] == 1.15] * 20
    rows = [filled_up(case, entries) for case in cases]
    masses, positions, alpha = (np.array([row[name] for row in rows], dtype) for name in INPUTS[:3])
    assert masses.size >= 2048
    values = as_on_a_gpu(partial(mecjax.mec, alpha=alpha), masses, positions)
    limit = 2e-5 if dtype == "float32" else 1e-11
    assert_allclose(values, [case["value"] for case in cases], rtol=limit)


@pytest.mark.parametrize("bins", [17, 21, 101])
def test_hard_rows_on_many_even_bins(bins):
    masses, positions = hard_rows(130, bins, "even")
    best = as_on_a_gpu(partial(mecjax.consensus, positions=positions), masses.astype("float32"))
    values, points = np.transpose([oracle.exact(row, positions, 2, 1.15) for row in masses[:40]])
    assert_allclose(best.value[:40], values, rtol=2e-5)
    assert_allclose(best.point[:40], points, rtol=0, atol=1e-4)


@pytest.mark.parametrize("entries", [16, 64, 300])
def test_values_points_and_derivatives_on_a_line(entries):
    cases = oracle.reference("mec_values")
    rows = [filled_up(case, entries) for case in cases]
    inputs = {name: np.array([row[name] for row in rows], float) for name in INPUTS}
    places = np.random.default_rng(0).permutation(entries)

    def total(given):
        best = mecjax.consensus(**given)
        return best.value.sum(), best

    slopes, best = as_on_a_gpu(jax.grad(total, has_aux=True), inputs)
    assert_allclose(best.value, [case["value"] for case in cases], rtol=1e-11)
    assert_allclose(best.point, [case["point"] for case in cases], rtol=0, atol=1e-9)
    for row, case in enumerate(cases):
        expected = np.hstack([case["d_value"][name] for name in INPUTS])
        own = places[: len(case["masses"])]
        by_entry = [slopes[name][row, own] for name in INPUTS[:2]]
        found = np.hstack([*by_entry, slopes["alpha"][row], slopes["beta"][row]])
        assert_allclose(found, expected, rtol=0, atol=1e-8 * abs(expected).max())


def test_values_in_space():
    cases = oracle.reference("spatial_values")
    cases = [case for case in cases if np.shape(case["points"]) == (4, 2)]
    names = "masses", "points", "alpha", "beta", "radius"
    inputs = {name: np.array([case[name] for case in cases], float) for name in names}
    values = as_on_a_gpu(lambda given: spatial.mec(**given), inputs)
    assert_allclose(values, [case["value"] for case in cases], rtol=1e-11)


def test_a_large_cloud_whose_mean_is_one_of_its_groups():
    """The first Newton step starts on that group, where the curvature is infinite."""
    half = np.random.default_rng(0).integers(-50, 50, (40, 2))
    points = np.vstack([half, -half, [0, 0]]).astype(float)
    value = as_on_a_gpu(lambda points: spatial.mec(np.ones(81), points, alpha=1), points)
    assert_allclose(value, (np.hypot(*points.T) ** 1.15).sum(), rtol=1e-11)
