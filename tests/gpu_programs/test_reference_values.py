"""The reference values, in float64."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax import spatial
from tests import oracle
from tests.gpu_programs.on_numpy import as_on_a_gpu

pytestmark = pytest.mark.usefixtures("x64")

INPUTS = ("masses", "positions", "alpha", "beta")


def test_values_points_and_derivatives_on_a_line():
    cases = [case for case in oracle.reference("mec_values") if len(case["masses"]) == 5]
    inputs = {name: np.array([case[name] for case in cases], float) for name in INPUTS}

    def total(given):
        best = mecjax.consensus(**given)
        return best.value.sum(), best

    slopes, best = as_on_a_gpu(jax.grad(total, has_aux=True), inputs)
    assert_allclose(best.value, [case["value"] for case in cases], rtol=1e-11)
    assert_allclose(best.point, [case["point"] for case in cases], rtol=0, atol=1e-9)
    for row, case in enumerate(cases):
        expected = np.hstack([case["d_value"][name] for name in INPUTS])
        found = np.hstack([slopes[name][row] for name in INPUTS])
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
