"""Kendall's τ_B, with ties that rounding noise cannot split."""

import math
from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
from scipy.stats import kendalltau

from mecjax.scoring.checks import numbers
from mecjax.scoring.devices import in_threads

TIE_TOLERANCE = 1e-13


def kendall_tau(a: Any, b: Any, *, tolerance: float = TIE_TOLERANCE) -> float:
    """τ_B between two vectors, in O(n log n). It is NaN if either is constant.

    Neighbouring values tie if they differ by at most `tolerance`, or by that fraction of their
    size if it is above 1. The default suits float64 scores on shares.

    >>> round(kendall_tau([0.1 + 0.2, 0.3, 0.5], [1, 1, 2]), 6)
    1.0
    """
    a, b = vector(a, "a"), vector(b, "b")
    if len(a) != len(b):
        raise ValueError(f"a and b must have one length, got {len(a)} and {len(b)}")
    if len(a) < 2:
        raise ValueError(f"τ needs at least 2 values, got {len(a)}")
    if not 0 <= tolerance < math.inf:
        raise ValueError(f"tolerance must be a finite number of at least 0, got {tolerance}")
    return tau_of_ranks(ranks(a, tolerance), ranks(b, tolerance))


def vector(values: Any, name: str) -> np.ndarray:
    """Finite numbers along one axis. A frame of one column will do."""
    array = numbers(values, name)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must be one value per row, got shape {array.shape}")
    return array


def ranks(values: np.ndarray, tolerance: float = TIE_TOLERANCE) -> np.ndarray:
    """Dense ranks from 0, equal for values that tie."""
    order = values.argsort()
    ordered = values[order].astype(float)
    rises = np.diff(ordered) > tolerance * np.maximum(1, np.abs(ordered[1:]))
    result = np.zeros(len(values), np.int64)
    result[order[1:]] = rises.cumsum()
    return result


def tau_of_ranks(a: np.ndarray, b: np.ndarray) -> float:
    """τ_B between two results of `ranks`."""
    if not (a.any() and b.any()):
        return math.nan
    # One plain sort of the packed pairs spares SciPy most of its own, slower sorting.
    b, a = np.divmod(np.sort(b * len(a) + a), len(a))
    return float(kendalltau(a, b).statistic)


def tau_matrix(scores: Mapping[str, np.ndarray], advance: Callable[[int], None]) -> np.ndarray:
    """τ_B between every two of the vectors. `advance(1)` is called after each pair."""
    ranked = list(in_threads(ranks, scores.values()))
    matrix = np.diag([1.0 if rank.any() else math.nan for rank in ranked])
    pairs = list(combinations(range(len(ranked)), 2))
    taus = in_threads(lambda pair: tau_of_ranks(*(ranked[i] for i in pair)), pairs)
    for (i, j), tau in zip(pairs, taus, strict=True):
        matrix[i, j] = matrix[j, i] = tau
        advance(1)
    return matrix
