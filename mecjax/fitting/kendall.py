"""Kendall's τ_B, with ties that rounding noise cannot split."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from mecjax.scoring.arrays import numbers
from mecjax.scoring.threads import in_threads

TIE_TOLERANCE = 1e-13

_MOST_PAIRWISE = 300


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
    return float(tau_of_sums(tau_sums(ranks(a, tolerance), ranks(b, tolerance))))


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
    ordered = values[order].astype(float, copy=False)
    rises = np.diff(ordered) > tolerance * np.maximum(1, np.abs(ordered[1:]))
    result = np.zeros(len(values), np.int32 if len(values) < 2**31 else np.int64)
    result[order[1:]] = rises.cumsum()
    return result


def _untied(ranked: np.ndarray) -> int:
    counts = np.bincount(ranked) if ranked.max() < 4 * len(ranked) else np.unique_counts(ranked)[1]
    return (len(ranked) ** 2 - int(counts @ counts)) // 2


def _lead(a: np.ndarray, b: np.ndarray, untied: tuple[int, int]) -> float:
    """The pairs that two rankings order alike, less those that they order differently."""
    if len(a) <= _MOST_PAIRWISE or not all(untied):
        signs = (np.sign(r[:_MOST_PAIRWISE, None] - r[:_MOST_PAIRWISE]) for r in (a, b))
        return float(np.vdot(*signs)) / 2
    if b.max() > a.max():  # the count keeps a tree over the second one's ranks
        a, b = b, a
    # One plain sort of the packed pairs does the work of SciPy's two indirect ones.
    packed = a.astype(np.int64) << 32
    packed |= b
    packed.sort()
    try:
        from scipy.stats._stats import _kendall_dis
    except ImportError:  # it is private, and five times as fast
        from scipy.stats import kendalltau

        return kendalltau(packed >> 32, packed & 0xFFFFFFFF).statistic * math.prod(untied) ** 0.5
    repeats = np.concatenate([[False], packed[1:] == packed[:-1], [False]])
    runs = np.diff(np.flatnonzero(repeats[1:] != repeats[:-1]))[::2]
    either = (len(a) * (len(a) - 1) - int(runs @ (runs + 1))) // 2
    second = packed & 0xFFFFFFFF
    second += 1
    packed >>= 32
    return sum(untied) - either - 2 * _kendall_dis(packed, second)


def tau_sums(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For two rankings: the lead of like over unlike pairs, and each one's untied pairs."""
    untied = _untied(a), _untied(b)
    return np.array([_lead(a, b, untied), *untied], float)


def tau_of_sums(sums: np.ndarray) -> np.ndarray:
    """τ_B from the three sums along the last axis, or NaN if either side is constant."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.clip(sums[..., 0] / np.sqrt(sums[..., 1] * sums[..., 2]), -1, 1)


def tau_matrix(scores: dict[str, np.ndarray], advance: Callable[[int], None]) -> np.ndarray:
    """τ_B between every two of the vectors, which it uses up. Each pair calls `advance(1)`."""

    def rank(name: str) -> tuple[np.ndarray, int]:
        return (ranked := ranks(scores.pop(name))), _untied(ranked)

    def tau(pair: tuple[int, int]) -> np.ndarray:
        (a, one), (b, other) = (rankings[i] for i in pair)
        return tau_of_sums(np.array([_lead(a, b, (one, other)), one, other], float))

    rankings = list(in_threads(rank, list(scores), most=4))
    matrix = np.diag([1.0 if untied else math.nan for _, untied in rankings])
    pairs = list(combinations(range(len(rankings)), 2))
    for (i, j), value in zip(pairs, in_threads(tau, pairs, most=4), strict=True):
        matrix[i, j] = matrix[j, i] = value
        advance(1)
    return matrix
