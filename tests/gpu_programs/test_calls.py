"""Values, points and gradients, for each way in which a caller can give α and β."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax.pipeline.self_check import calls
from mecjax.pipeline.self_check.hard_rows import hard_rows
from tests import oracle
from tests.gpu_programs.on_numpy import as_on_a_gpu

ALPHA, BETA = 2.0, 1.15
EVEN = np.linspace(0, 1, 5)
KINDS = ["plain numbers", "arguments", "outside arrays"]

# The promised accuracy: relative for a value, and absolute for a point.
LIMITS = {"float32": (2e-5, 1e-4), "float64": (1e-11, 1e-9)}

GOOD_ROWS = np.random.default_rng(0).random((600, 5), np.float32)
BAD_ROWS = np.array([[1, bad, 1, 2, 1] for bad in (np.nan, np.inf, -np.inf, -1)], np.float32)
EMPTY_ROW = np.zeros((1, 5), np.float32)
ROWS = np.vstack([GOOD_ROWS, BAD_ROWS, EMPTY_ROW])
GOOD, BAD, EMPTY = slice(600), slice(600, -1), -1


def called(kind, function, rows, alpha=ALPHA, beta=BETA):
    """Return `function(rows, alpha=alpha, beta=beta)`, with exponents of this kind."""
    with jax.enable_x64(rows.dtype == np.float64):
        exponents = {"alpha": alpha, "beta": beta}
        if kind != "plain numbers":
            exponents = {name: jnp.asarray(value, rows.dtype) for name, value in exponents.items()}
        if kind == "arguments":
            return as_on_a_gpu(lambda rows, given: function(rows, **given), rows, exponents)
        return as_on_a_gpu(lambda rows: function(rows, **exponents), rows)


def right(alpha=ALPHA, beta=BETA):
    """Return the good rows' values and points."""
    return np.transpose([oracle.plain(row, EVEN, alpha, beta) for row in GOOD_ROWS])


@pytest.mark.parametrize("dtype", LIMITS)
@pytest.mark.parametrize("kind", KINDS)
def test_values(kind, dtype):
    values = called(kind, mecjax.mec, ROWS.astype(dtype))
    assert_allclose(values[GOOD], right()[0], rtol=LIMITS[dtype][0])
    assert np.isnan(values[BAD]).all()
    assert values[EMPTY] == 0


@pytest.mark.parametrize(
    ("beta", "dtype"),
    [(1.15, "float32"), (1.15, "float64"), (2, "float32"), (3.5, "float32"), (9, "float32")],
)
@pytest.mark.parametrize("kind", KINDS)
def test_points(kind, beta, dtype):
    best = called(kind, mecjax.consensus, ROWS.astype(dtype), beta=beta)
    values, points = right(beta=beta)
    assert_allclose(best.value[GOOD], values, rtol=LIMITS[dtype][0])
    assert_allclose(best.point[GOOD], points, rtol=0, atol=LIMITS[dtype][1])
    assert np.isnan(np.array(best)[:, BAD]).all()
    assert np.isnan(best.point[EMPTY])


@pytest.mark.parametrize("beta", [1.0625, BETA, 4.77])
def test_hard_rows_under_the_polynomials_of_a_large_call(beta):
    masses, positions = hard_rows(1700, 5, "even")
    best = called("plain numbers", mecjax.consensus, masses, alpha=3.1, beta=beta)
    values, points = np.transpose([oracle.exact(row, positions, 3.1, beta) for row in masses[:200]])
    assert_allclose(best.value[:200], values, rtol=LIMITS["float64"][0])
    assert_allclose(best.point[:200], points, rtol=0, atol=LIMITS["float64"][1])


@pytest.mark.parametrize("kind", KINDS)
def test_an_interval_of_medians(kind):
    best = called(kind, mecjax.consensus, np.tile(np.float32([3, 0, 0, 3, 0]), (601, 1)), beta=1)
    assert_allclose(np.transpose(best), [[6.75, 0.375, 0, 0.75]] * 601, rtol=1e-6)


@pytest.mark.parametrize("rows", [15, 600])
@pytest.mark.parametrize("kind", KINDS)
def test_gradients_in_the_masses(kind, rows):
    gradient = jax.grad(lambda masses, **exponents: mecjax.mec(masses, **exponents).sum())
    found = called(kind, gradient, ROWS[600 - rows :])
    _, points = right()
    by_the_envelope_theorem = ALPHA * GOOD_ROWS * abs(EVEN - points[:, None]) ** BETA
    assert_allclose(found[:rows], by_the_envelope_theorem[-rows:], rtol=0, atol=1e-4)
    assert (found[rows:] == 0).all()


@pytest.mark.parametrize("kind", KINDS[1:])
def test_gradients_in_the_exponents_ignore_bad_rows(kind):
    def gradient(masses, alpha, beta):
        return jax.grad(lambda both: jnp.nansum(mecjax.mec(masses, **both)))(
            {"alpha": alpha, "beta": beta}
        )

    found = called(kind, gradient, ROWS)
    expected = oracle.differences(lambda both: right(*both)[0].sum(), np.array([ALPHA, BETA]))
    assert_allclose([found["alpha"], found["beta"]], expected, rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_gradients_of_the_normalized_score(kind):
    gradient = jax.grad(lambda masses, **given: mecjax.normalized_mec(masses, **given).sum())
    consensus = np.float32([[0, 0, 4, 0, 0]])
    found = called(kind, gradient, np.vstack([ROWS, consensus]))

    def normalized(row):
        of_two_camps = 2 * (row.sum() / 2) ** ALPHA / 2**BETA
        return (oracle.plain(row)[0] / of_two_camps) ** (1 / BETA)

    expected = [oracle.differences(normalized, row.astype(float)) for row in GOOD_ROWS[:50]]
    assert_allclose(found[:50], expected, rtol=0, atol=1e-4)
    assert (found[600:] == 0).all()


@pytest.mark.parametrize("exponents", [{"alpha": np.nan}, {"beta": np.nan}, {"beta": 0.5}], ids=str)
@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_bad_exponent_spoils_every_row(kind, exponents):
    assert np.isnan(called(kind, mecjax.consensus, GOOD_ROWS, **exponents)).all()


def test_the_calls_of_the_self_check(monkeypatch):
    on_a_gpu = {name: partial(as_on_a_gpu, call) for name, call in calls._calls().items()}
    monkeypatch.setattr(calls, "_calls", lambda: on_a_gpu)
    assert [finding.passed for finding in calls.call_findings()] == [True] * 3
