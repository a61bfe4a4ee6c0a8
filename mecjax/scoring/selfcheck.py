"""The tuned solver against bisection, on hard rows and on the user's own device."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from mecjax.datasets.hard_rows import balanced, hard_rows, nested_rows
from mecjax.traceable.line.functions import Solver, consensus

# The promised accuracy: relative for the value, and absolute for the point if β >= 1.05.
LIMITS = {"float32": (2e-5, 1e-4), "float64": (1e-11, 1e-9)}

_ROWS, _BINS = 16_384, 5
_BETAS = {
    "even": (1.001, 1.0625, 1.15, 2.49, 4.77, 8),
    "random": (1.15, 1.5, 2.49),
    "clustered": (1.15, 1.5, 2.49),
    "nested": (1.15, 1.5, 2.49),
}

Case = tuple[np.ndarray, np.ndarray, np.ndarray, float]


class Finding(NamedTuple):
    """The worst errors on one kind of positions, and the best times for a row."""

    positions: str
    precision: str
    value_error: float
    point_error: float
    tuned_ns: int
    bisection_ns: int
    passed: bool


def hard_cases(kind: Any, beta: float, dtype: str, rows: int, bins: int) -> Iterator[Case]:
    """Masses, positions, α and β, all of which the dtype holds exactly."""
    beta = float(np.float32(beta))
    if kind == "nested":
        masses, x = nested_rows(rows, bins, beta)
        yield masses.astype(dtype), x.astype(dtype), np.ones(rows), beta
        return
    alpha = np.random.default_rng(0).uniform(1, 4, rows).astype(np.float32).astype(float)
    masses, x = hard_rows(rows, bins, kind)
    yield masses.astype(dtype), x.astype(dtype), alpha, beta
    yield balanced(masses, x, alpha, beta, dtype), x.astype(dtype), alpha, beta


def _solve(case: Case, solver: Solver, dtype: Any = None) -> np.ndarray:
    masses, x = (array.astype(dtype or array.dtype) for array in case[:2])
    with jax.enable_x64(True):
        return np.array(consensus(masses, x, alpha=case[2], beta=case[3], solver=solver)[:2])


def errors(case: Case) -> tuple[float, float]:
    """The value's and the point's worst error against bisection in float64. NaN is an error."""
    ours, exact = _solve(case, "auto"), _solve(case, "bisection", float)
    held = ~(exact[0] < 1e9 * np.finfo(ours.dtype).tiny)  # the rest underflow
    value, point = np.abs(ours - exact)[:, held]
    return (value / exact[0, held]).max(), point.max() if case[3] > 1.049 else 0


def _nanoseconds(case: Case, solver: Solver) -> int:
    def once() -> float:
        start = time.perf_counter()
        _solve(case, solver)
        return time.perf_counter() - start

    return round(min(once() for _ in range(4)) * 1e9 / _ROWS)


def findings() -> Iterator[Finding]:
    """One for each kind of positions and each precision. The times are for β = 1.15."""
    for kind, betas in _BETAS.items():
        for dtype, limits in LIMITS.items():
            cases = [case for beta in betas for case in hard_cases(kind, beta, dtype, _ROWS, _BINS)]
            worst = np.max([errors(case) for case in cases], axis=0)
            usual = next(hard_cases(kind, 1.15, dtype, _ROWS, _BINS))
            times = _nanoseconds(usual, "auto"), _nanoseconds(usual, "bisection")
            yield Finding(kind, dtype, worst[0], worst[1], *times, bool(np.all(worst <= limits)))
