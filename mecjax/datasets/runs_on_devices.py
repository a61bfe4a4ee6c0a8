"""Make the corpus of all histograms on a device, in lexicographic order.

Rows that differ only in their last two counts form a *run*, along which the last count but one
goes up from 0. Working a row out from its rank takes a search for each bin. So that is done for
the first row of each run alone, and the others are unfolded from it.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from mecjax.datasets.all_histograms import is_canonical, next_count

# Beyond the index of any row.
_NEVER = 2**62


class RowRuns(NamedTuple):
    """Runs that follow each other. Spare entries come last, and never start.

    Attributes:
        first_rows: The first histogram of each run.
        starts: How many rows the runs before it have.
        rows: How many rows all have.
    """

    first_rows: Int[Array, "runs bins"]
    starts: Int[Array, " runs"]
    rows: Int[Array, ""]


def count_runs(agents: int, bins: int) -> int:
    """Count the runs, with those that have no canonical row."""
    return math.comb(agents + bins - 2, agents) if bins > 1 else 1


def runs_from(agents: int, bins: int, canonical: bool, size: int, first: Int[Array, ""]) -> RowRuns:
    """Work out `size` runs from this one on, and keep those that have rows."""
    ranks = first + jnp.arange(size)
    last = count_runs(agents, bins) - 1
    by_bin = _first_rows(jnp.maximum(last - ranks, 0), agents, bins)
    lengths = jnp.where(ranks <= last, _lengths(by_bin, canonical), 0).astype(int)

    has_rows = lengths > 0
    places = jnp.where(has_rows, has_rows.cumsum() - 1, size)
    kept = jnp.zeros(size, int).at[places].set(jnp.arange(size), mode="drop")
    starts = jnp.full(size, _NEVER).at[places].set(lengths.cumsum() - lengths, mode="drop")
    return RowRuns(by_bin.T[kept], starts, lengths.sum())


def _first_rows(
    from_the_end: Int[Array, " runs"], agents: int, bins: int
) -> Int[Array, "bins runs"]:
    """Return the first histogram of the runs that stand this far from the last one."""
    everyone = jnp.full((1, len(from_the_end)), agents, np.int32)
    if bins <= 2:
        return jnp.pad(everyone, [(bins - 1, 0), (0, 0)])

    def widen(ways: Array, _: None) -> tuple[Array, Array]:
        return ways.cumsum(), ways

    def place_one_bin(state: tuple[Array, Array], ways: Array) -> tuple[tuple[Array, Array], Array]:
        count, *state_after = next_count(ways, *state)
        return (state_after[0], state_after[1]), count

    _, all_ways = lax.scan(widen, jnp.arange(agents + 2), length=bins - 2)
    start = everyone[0], from_the_end
    (rest, _), counts = lax.scan(place_one_bin, start, all_ways, reverse=True)
    return jnp.concatenate([counts[::-1], jnp.zeros_like(everyone), rest[None]])


def _step(bins: int) -> np.ndarray:
    """Return what is added to a row of a run to get the next."""
    step = np.zeros(bins, np.int32)
    if bins > 1:
        step[-2:] = 1, -1
    return step


def _lengths(first_rows: Int[Array, "bins runs"], canonical: bool) -> Int[Array, " runs"]:
    """Count the rows of each run. The canonical ones are its first."""
    bins = len(first_rows)
    first, last = first_rows[0], first_rows[-1]
    if bins == 1:
        return jnp.ones_like(last)
    if not canonical:
        return last + 1
    if bins == 2:
        return last // 2 + 1
    # A row is canonical while its last count is above its first. Where they meet, it may be.
    steps_to_meet = last - first
    meeting = first_rows + steps_to_meet[None] * _step(bins)[:, None]
    return jnp.maximum(steps_to_meet + is_canonical(meeting).astype(np.int32), 0)


def unfold(runs: RowRuns, start: Int[Array, ""], rows: int) -> Int[Array, "rows bins"]:
    """Return that many rows of the runs from `start` on. Past the end, the last is repeated."""
    start = jnp.minimum(start, runs.rows - 1)
    first_run = jnp.searchsorted(runs.starts, start, side="right") - 1

    # No run is empty, so these rows lie in at most as many runs.
    reach = min(rows, len(runs.starts))
    window = jnp.minimum(first_run, len(runs.starts) - reach)
    near_starts = lax.dynamic_slice_in_dim(runs.starts, window, reach) - start
    marks = jnp.where(near_starts > 0, jnp.minimum(near_starts, rows), rows).astype(np.int32)
    begins_a_run = jnp.zeros(rows, np.int32).at[marks].set(1, mode="drop")
    run = first_run + begins_a_run.cumsum(dtype=np.int32)

    index = jnp.minimum(start + jnp.arange(rows), runs.rows - 1)
    steps = (index - runs.starts[run]).astype(np.int32)
    return runs.first_rows[run] + steps[:, None] * _step(runs.first_rows.shape[1])[None]
