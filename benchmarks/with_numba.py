"""Bisection in numba, on all cores."""

from typing import Any

import numba
import numpy as np


@numba.njit(parallel=True)
def _numba_rows(masses: Any, positions: Any, alpha: Any, beta: Any, half: Any, steps: int) -> Any:
    rows, bins = masses.shape
    values = np.zeros(rows, masses.dtype)
    p = beta - half - half
    for row in numba.prange(rows):
        x = positions[row % len(positions)]
        weights = masses[row] ** alpha
        low, high = x.min(), x.max()
        for _ in range(steps):
            y, slope = (low + high) * half, half - half
            for i in range(bins):
                slope += weights[i] * np.sign(y - x[i]) * abs(y - x[i]) ** p
            low, high = (y, high) if slope < 0 else (low, y)
        for i in range(bins):
            values[row] += weights[i] * abs((low + high) * half - x[i]) ** beta
    return values


def numba_bisection(masses: np.ndarray, x: np.ndarray, alpha: float, beta: float) -> np.ndarray:
    """In the dtype of the masses."""
    number = masses.dtype.type
    return _numba_rows(
        masses,
        np.atleast_2d(x),
        number(alpha),
        number(beta),
        number(0.5),
        np.finfo(number).nmant + 1,
    )
