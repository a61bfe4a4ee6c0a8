"""The one enumeration of the corpus, for NumPy and for JAX.

Rows that differ only in their last two counts form a *run*, along which the last count but one
goes up from 0. Working a row out from its rank takes a search for each bin. So that is done for
the first row of each run alone, and the others are unfolded from it.
"""

import math
from collections.abc import Callable

import numpy as np

from mecjax.backends.values import PyTree, SameArray

# Takes `step(state, entry) -> (state, output)`, a first state and entries, as `lax.scan` does.
Scan = Callable[..., tuple[PyTree, PyTree]]


def runs_at(
    ranks: SameArray, agents: int, bins: int, canonical: bool, scan: Scan
) -> tuple[SameArray, SameArray]:
    """Return the first rows of these runs as (bins, runs), and their counts of rows.

    A rank beyond the last run gets no rows.
    """
    from_the_end = count_runs(agents, bins) - 1 - ranks
    first_rows = _first_rows(from_the_end.clip(min=0), agents, bins, scan)
    lengths = _lengths(first_rows, canonical)
    return first_rows, lengths * (from_the_end >= 0).astype(np.int32)


def count_runs(agents: int, bins: int) -> int:
    """Count the runs, with those that have no canonical row."""
    return math.comb(agents + bins - 2, agents) if bins > 1 else 1


def step_along_a_run(bins: int) -> np.ndarray:
    """Return what is added to a row of a run to get the next."""
    step = np.zeros(bins, np.int32)
    if bins > 1:
        step[-2:] = 1, -1
    return step


def _first_rows(from_the_end: SameArray, agents: int, bins: int, scan: Scan) -> SameArray:
    """Return the first histogram of the runs that stand this far from the last one."""
    xp = from_the_end.__array_namespace__()
    everyone = xp.full((1, len(from_the_end)), agents, np.int32)
    if bins <= 2:
        return xp.pad(everyone, [(bins - 1, 0), (0, 0)])

    def widen(ways: SameArray, _: object) -> tuple[SameArray, SameArray]:
        return ways.cumsum(), ways

    def place_one_bin(state: PyTree, ways_of_the_rest: SameArray) -> tuple[PyTree, SameArray]:
        agents_left, rank = state
        in_later_bins = ways_of_the_rest.searchsorted(rank, side="right").astype(np.int32) - 1
        rank_left = rank - ways_of_the_rest[in_later_bins]
        return (in_later_bins, rank_left), agents_left - in_later_bins

    # ways[k][n] counts the histograms of fewer than n agents in k + 1 bins.
    _, ways = scan(widen, xp.arange(agents + 2), np.arange(bins - 2))
    (rest, _), counts = scan(place_one_bin, (everyone[0], from_the_end), ways[::-1])
    return xp.concatenate([counts, xp.zeros_like(everyone), rest[None]])


def _lengths(first_rows: SameArray, canonical: bool) -> SameArray:
    """Count the rows of each run. The canonical ones are its first."""
    bins = len(first_rows)
    first, last = first_rows[0], first_rows[-1]
    if bins == 1:
        return 0 * last + 1
    if not canonical:
        return last + 1
    if bins == 2:
        return last // 2 + 1
    # A row is canonical while its last count is above its first. Where they meet, it may be.
    steps_to_meet = last - first
    meeting = first_rows + steps_to_meet[None] * step_along_a_run(bins)[:, None]
    return (steps_to_meet + is_canonical(meeting).astype(np.int32)).clip(min=0)


def is_canonical(by_bin: SameArray) -> SameArray:
    """Flag the histograms, given as (bins, rows), that come no later than their mirror image."""
    half = len(by_bin) // 2
    left_half, mirrored = by_bin[:half], by_bin[::-1][:half]
    # The outermost pair that differs decides, so it gets the greatest weight.
    weights = np.arange(half, 0, -1, dtype=np.min_scalar_type(half))[:, None]
    outermost_less = ((left_half < mirrored).astype(weights.dtype) * weights).max(axis=0, initial=0)
    outermost_more = ((left_half > mirrored).astype(weights.dtype) * weights).max(axis=0, initial=0)
    return outermost_less >= outermost_more
