"""Hold the default solver against bisection, on hard rows and on the user's own device."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from mecjax.backends.values import AnyArray
from mecjax.defaults import ALPHA, BETA
from mecjax.devices.chunks import chunk_sizes
from mecjax.devices.mesh import are_accelerators
from mecjax.pipeline.self_check.hard_rows import Layout, balanced, hard_rows, nested_rows
from mecjax.traceable.line.functions import consensus
from mecjax.traceable.plan import Solver

# The promised accuracy: relative for the value, and absolute for the point.
LIMITS = {"float32": (2e-5, 1e-4), "float64": (1e-11, 1e-9)}

# Below this β the effort is so level that the point's accuracy is not promised.
_LEAST_BETA_FOR_THE_POINT = 1.049

# A value within this factor of the dtype's smallest number underflows, and is left out.
_UNDERFLOW_MARGIN = 1e9

_ROWS, _BINS = 16_384, 5
_TIMED_ROUNDS = 3

# Waiting for a GPU takes 0.3 ms, so this many calls share one wait.
_CALLS_A_ROUND = 4

# On a GPU a call of few rows is all overhead. So it gets as many copies of them as would take this
# long at that rate, if they fit with this many entries for each row.
_SECONDS_AT_THE_FIRST_RATE = 0.3
_ENTRIES_A_TIMED_ROW = 2 * _BINS

Kind = Layout | Literal["nested"]

_BETAS: dict[Kind, tuple[float, ...]] = {
    "even": (1.001, 1.0625, 1.15, 2.49, 4.77, 8),
    "random": (1.15, 1.5, 2.49),
    "clustered": (1.15, 1.5, 2.49),
    "nested": (1.15, 1.5, 2.49),
}


class Case(NamedTuple):
    """Hard rows, with an α for each. Their dtype holds all of it exactly."""

    masses: np.ndarray
    positions: np.ndarray
    alpha: np.ndarray
    beta: float


class Finding(NamedTuple):
    """The worst errors on one kind of positions, and the best times for a row."""

    positions: str
    precision: str
    value_error: float
    point_error: float
    tuned_ns: float
    bisection_ns: float
    passed: bool


def findings(mesh: Mesh) -> Iterator[Finding]:
    """Yield one for each kind of positions and each precision. The times are for the default β."""
    for kind, betas in _BETAS.items():
        for dtype, (value_limit, point_limit) in LIMITS.items():
            cases = [case for beta in betas for case in hard_cases(kind, beta, dtype, _ROWS, _BINS)]
            value_error, point_error = np.max([errors(case) for case in cases], axis=0)
            usual = next(hard_cases(kind, BETA, dtype, _ROWS, _BINS))
            yield Finding(
                positions=kind,
                precision=dtype,
                value_error=value_error,
                point_error=point_error,
                tuned_ns=_nanoseconds_a_row(usual, "auto", mesh),
                bisection_ns=_nanoseconds_a_row(usual, "bisection", mesh),
                passed=bool(value_error <= value_limit and point_error <= point_limit),
            )


def hard_cases(kind: Kind, beta: float, dtype: str, rows: int, bins: int) -> Iterator[Case]:
    """Yield seeded batches of this kind."""
    beta = float(np.float32(beta))
    if kind == "nested":
        masses, positions = nested_rows(rows, bins, beta)
        yield Case(masses.astype(dtype), positions.astype(dtype), np.ones(rows), beta)
        return
    alpha = np.random.default_rng(0).uniform(1, 4, rows).astype(np.float32).astype(float)
    masses, positions = hard_rows(rows, bins, kind)
    case = Case(masses.astype(dtype), positions.astype(dtype), alpha, beta)
    yield case
    yield case._replace(masses=balanced(masses, positions, alpha, beta, dtype))


def errors(case: Case) -> tuple[float, float]:
    """Return the value's and the point's worst error against bisection in float64. NaN stays."""
    value, point = _solve(case, "auto", case.masses.dtype)
    exact_value, exact_point = _solve(case, "bisection", np.dtype(float))
    underflows = exact_value < _UNDERFLOW_MARGIN * np.finfo(value.dtype).tiny
    value_errors = np.abs(value - exact_value)[~underflows] / exact_value[~underflows]
    if case.beta <= _LEAST_BETA_FOR_THE_POINT:
        return value_errors.max(), 0
    point_errors = np.abs(point - exact_point)[~underflows]
    return value_errors.max(), point_errors.max()


def _solve(case: Case, solver: Solver, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    masses, positions = case.masses.astype(dtype), case.positions.astype(dtype)
    with jax.enable_x64(True):
        best = consensus(masses, positions, alpha=case.alpha, beta=case.beta, solver=solver)
    return np.asarray(best.value), np.asarray(best.point)


def _nanoseconds_a_row(case: Case, solver: Solver, mesh: Mesh) -> float:
    """Time the solver on rows that lie on the device, and round to three digits."""
    seconds = _seconds_a_call(case, solver, copies=1)
    copies = 1
    if are_accelerators(mesh):
        most_rows = max(chunk_sizes(mesh, _ENTRIES_A_TIMED_ROW, made_there=True))
        copies = max(1, min(int(_SECONDS_AT_THE_FIRST_RATE / seconds), most_rows // _ROWS))
        seconds = _seconds_a_call(case, solver, copies)
    return float(f"{seconds * 1e9 / (copies * _ROWS):.3g}")


def _seconds_a_call(case: Case, solver: Solver, copies: int) -> float:
    def on_the_device(array: np.ndarray) -> jax.Array:
        return jnp.tile(array.astype(case.masses.dtype), (copies, 1))

    with jax.enable_x64(True):
        masses = on_the_device(case.masses)
        positions: AnyArray = case.positions.astype(masses.dtype)
        if positions.ndim > 1:
            positions = on_the_device(case.positions)
        # The hard rows' call is compiled already, but the host reads each row's α in each call.
        alpha = case.alpha if copies == 1 else ALPHA
        call = partial(consensus, masses, positions, alpha=alpha, beta=case.beta, solver=solver)
        jax.block_until_ready(call())

        seconds = []
        for _ in range(_TIMED_ROUNDS):
            start = time.perf_counter()
            jax.block_until_ready([call() for _ in range(_CALLS_A_ROUND)])
            seconds.append(time.perf_counter() - start)
    return min(seconds) / _CALLS_A_ROUND
