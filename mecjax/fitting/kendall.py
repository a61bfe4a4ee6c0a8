"""Kendall's τ_B, with ties that rounding noise cannot split.

τ_B = (concordant pairs - discordant pairs) / √(untied pairs of one · untied pairs of the other).
Those three counts are called the *sums*, as they can be added up over raters.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mecjax.backends.values import SameArray
from mecjax.devices.threads import in_threads
from mecjax.scoring.arrays import numbers
from mecjax.scoring.host_only import on_the_host

TIE_TOLERANCE = 1e-13

# Up to here, comparing all pairs is over sooner than SciPy is loaded, which sorting needs.
_MOST_PAIRWISE = 300
# The pairs of all groups of one size are compared side by side, up to this size.
_MOST_SIDE_BY_SIDE = 40

# Each thread holds several arrays as long as the corpus, so memory limits their number.
_MOST_THREADS = 4


class _Ranking(NamedTuple):
    """All that one sort tells of a vector.

    Attributes:
        ranks: Each item's dense rank.
        order: The items from the lowest up.
        ranks_in_order: Their ranks.
        tied_places: The places in that order where an item ties with another.
    """

    ranks: np.ndarray
    order: np.ndarray
    ranks_in_order: np.ndarray
    tied_places: np.ndarray
    untied_pairs: int


@on_the_host("a smooth loss of mecjax.mec, as ranks have no gradient")
def kendall_tau(a: ArrayLike, b: ArrayLike, *, tolerance: float = TIE_TOLERANCE) -> float:
    """Return Kendall's τ_B between two vectors, in O(n log n). It is NaN if either is constant.

    Args:
        a: One value for each item.
        b: Another value for each item.
        tolerance: Neighbouring values tie if they differ by at most this, or by this part of their
            size if that is above 1. The default suits float64 scores on shares.

    >>> round(kendall_tau([0.1 + 0.2, 0.3, 0.5], [1, 1, 2]), 6)
    1.0
    """
    one, other = vector(a, "a"), vector(b, "b")
    if len(one) != len(other):
        raise ValueError(f"a and b must have one length, got {len(one)} and {len(other)}")
    if len(one) < 2:
        raise ValueError(f"τ needs at least 2 values, got {len(one)}")
    if not 0 <= tolerance < math.inf:
        raise ValueError(f"tolerance must be a finite number of at least 0, got {tolerance}")
    return float(tau_of_sums(_sums(_ranking(one, tolerance), _ranking(other, tolerance))))


def vector(values: object, name: str) -> np.ndarray:
    """Convert to finite numbers along one axis. A frame of one column will do."""
    array = numbers(values, name)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must be one value per row, got shape {array.shape}")
    return array


def ranks(values: np.ndarray) -> np.ndarray:
    """Return dense ranks from 0 along the last axis. Every τ is counted on these.

    Neighbours tie if they lie within the tolerance, so a run of close values is one tie.
    """
    order = values.argsort(axis=-1)
    starts_a_rank = starts_of_ranks(np.take_along_axis(values, order, -1))
    ranked = np.zeros(values.shape, np.int32)
    np.put_along_axis(ranked, order[..., 1:], starts_a_rank.cumsum(axis=-1), -1)
    return ranked


def starts_of_ranks(ordered: SameArray, tolerance: float = TIE_TOLERANCE) -> SameArray:
    """Flag each sorted value after the first that does not tie with the one before it."""
    later = ordered[..., 1:]
    return later - ordered[..., :-1] > tolerance * abs(later).clip(min=1)


def sums_within(groups: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the three sums of τ_B within each group, for two arrays of ranks."""
    sizes = np.bincount(groups)
    by_group = groups.argsort(kind="stable")
    starts = sizes.cumsum() - sizes
    sums = np.zeros((len(sizes), 3))
    for size in np.unique(sizes[sizes > 1]):
        members = by_group[starts[sizes == size, None] + np.arange(size)]
        if size <= _MOST_SIDE_BY_SIDE:
            sums[sizes == size] = _sums_by_pairs(one[members], other[members])
        else:
            sums[sizes == size] = [
                _sums(_ranking(one[group], 0), _ranking(other[group], 0)) for group in members
            ]
    return sums


def tau_of_sums(sums: np.ndarray) -> np.ndarray:
    """Return τ_B from the three sums along the last axis, or NaN if either side is constant."""
    lead, untied_in_one, untied_in_other = np.moveaxis(sums, -1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.clip(lead / np.sqrt(untied_in_one * untied_in_other), -1, 1)


def sums_of_pairs(vectors: list[np.ndarray], pairs: list[tuple[int, int]]) -> Iterator[np.ndarray]:
    """Yield the three sums for each pair of vectors. To save memory, their list is emptied."""

    def sums(pair: tuple[int, int]) -> np.ndarray:
        one, other = pair
        return _sums(rankings[one], rankings[other])

    one_by_one = (vectors.pop(0) for _ in range(len(vectors)))
    rank = partial(_ranking, tolerance=TIE_TOLERANCE)
    rankings = list(in_threads(rank, one_by_one, _MOST_THREADS))
    return in_threads(sums, pairs, _MOST_THREADS)


def _ranking(values: np.ndarray, tolerance: float) -> _Ranking:
    index_type: type[np.signedinteger] = np.int32 if len(values) < 2**31 else np.int64
    order = values.argsort().astype(index_type)
    ordered = values.take(order).astype(float, copy=False)
    starts_a_rank = starts_of_ranks(ordered, tolerance)
    ranks_in_order = np.zeros(len(values), index_type)
    starts_a_rank.cumsum(out=ranks_in_order[1:])
    ranked = np.empty_like(ranks_in_order)
    ranked[order] = ranks_in_order

    is_a_border = np.concatenate([[True], starts_a_rank, [True]])
    stands_alone = is_a_border[:-1] & is_a_border[1:]
    tied_places = np.flatnonzero(~stands_alone).astype(index_type)
    untied_pairs = math.comb(len(values), 2) - _tied_pairs(ranks_in_order)
    return _Ranking(ranked, order, ranks_in_order, tied_places, untied_pairs)


def _sums(one: _Ranking, other: _Ranking) -> np.ndarray:
    if len(one.ranks) <= _MOST_PAIRWISE:
        return _sums_by_pairs(one.ranks, other.ranks)
    has_an_order = one.untied_pairs and other.untied_pairs
    lead = _lead_by_sorting(one, other) if has_an_order else 0
    return np.array([lead, one.untied_pairs, other.untied_pairs], float)


def _sums_by_pairs(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the three sums of τ_B for a few ranks along the last axis, by comparing all pairs."""
    signs, other_signs = _signs_of_pairs(one), _signs_of_pairs(other)
    terms = np.stack([signs * other_signs, np.abs(signs), np.abs(other_signs)], axis=-1)
    each_pair_twice = terms.sum(axis=(-3, -2))
    return each_pair_twice / 2


def _signs_of_pairs(ranked: np.ndarray) -> np.ndarray:
    gaps = ranked[..., None] - ranked[..., None, :]
    return np.sign(gaps).astype(np.int8)


def _lead_by_sorting(one: _Ranking, other: _Ranking) -> float:
    """Count the concordant pairs less the discordant ones, by Knight's method."""
    # The count keeps a tree over the second one's ranks, so that one should have fewer.
    if other.ranks_in_order[-1] > one.ranks_in_order[-1]:
        one, other = other, one
    first = one.ranks_in_order.astype(np.intp)
    second = other.ranks.take(one.order).astype(np.intp)
    try:
        from scipy.stats._stats import _kendall_dis
    except ImportError:  # it is private, and spares two sorts
        from scipy.stats import kendalltau

        return kendalltau(first, second).statistic * (one.untied_pairs * other.untied_pairs) ** 0.5

    # Only items that tie in the first ranking can tie in both.
    both_ranks = first.take(one.tied_places) * len(first) + second.take(one.tied_places)
    both_ranks.sort()
    untied_in_either = math.comb(len(first), 2) - _tied_pairs(both_ranks)
    untied_in_both = one.untied_pairs + other.untied_pairs - untied_in_either
    second += 1  # the tree counts from 1
    return untied_in_both - 2 * _kendall_dis(first, second)


def _tied_pairs(ordered: np.ndarray) -> int:
    """Count the pairs of equal values in a sorted array."""
    is_a_repeat = ordered[1:] == ordered[:-1]
    # With False at both ends, the flag changes at the start and at the end of each run of repeats.
    flags = np.pad(is_a_repeat, 1)
    changes = np.flatnonzero(np.diff(flags))
    starts = changes[::2]
    ends = changes[1::2]
    repeats = ends - starts
    # A value that is repeated r times forms r · (r + 1) / 2 pairs.
    return int(repeats @ (repeats + 1)) // 2
