"""Make the rows of the corpus on a device, in arrays whose shapes are known in advance."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from mecjax.datasets.runs import runs_at, step_along_a_run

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


def runs_from(agents: int, bins: int, canonical: bool, size: int, first: Int[Array, ""]) -> RowRuns:
    """Work out `size` runs from this one on, and keep those that have rows."""
    by_bin, lengths = runs_at(first + jnp.arange(size), agents, bins, canonical, lax.scan)
    lengths = lengths.astype(int)

    has_rows = lengths > 0
    places = jnp.where(has_rows, has_rows.cumsum() - 1, size)
    kept = jnp.zeros(size, int).at[places].set(jnp.arange(size), mode="drop")
    starts = jnp.full(size, _NEVER).at[places].set(lengths.cumsum() - lengths, mode="drop")
    return RowRuns(by_bin.T[kept], starts, lengths.sum())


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
    return runs.first_rows[run] + steps[:, None] * step_along_a_run(runs.first_rows.shape[1])[None]
