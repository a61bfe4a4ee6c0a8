"""Running totals that start afresh with each run of entries, in JAX.

Each column of values has the shape (rows, entries). So has `joined`, which says which entries
belong to the same run as the one before. It is false for the first.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mecjax.backends.platforms import by_platform

# As in XLA's own running totals for a GPU, where a thread adds up this many entries.
_ENTRIES_A_BLOCK = 16

Columns = list[Array]

# A running total, and how much too large its last rounding made it.
_Sum = tuple[Array, Array]


def totals_in_runs(
    columns: Columns, joined: Array, *, reverse: bool, in_few_loops: bool = False
) -> Columns:
    """Add up each run from its first entry on, or with `reverse` from its last.

    The totals solve a linear system: total - previous total = value. Declared as such, their
    derivatives are totals too, and store nothing.
    """
    totals_of = _by_doubling if in_few_loops else _totals

    def differences(totals: Array) -> Array:
        previous = jnp.roll(totals, -1 if reverse else 1, -1)
        return totals - jnp.where(_continues(joined, reverse)[None], previous, 0)

    stacked_totals = lax.custom_linear_solve(
        differences,
        jnp.stack(columns),  # with several arrays, JAX fails to transpose if one is not needed
        solve=lambda _, values: totals_of(values, joined, reverse),
        transpose_solve=lambda _, values: totals_of(values, joined, not reverse),
    )
    return list(jnp.unstack(stacked_totals))


def _continues(joined: Array, reverse: bool) -> Array:
    """Say which entries go on with the total of the one before, in the direction of the sum."""
    return jnp.roll(joined, -1, 1) if reverse else joined


def _totals(values: Array, joined: Array, reverse: bool) -> Array:
    return by_platform(
        values,
        _continues(joined, reverse),
        on_cpu=lambda values, continues: jnp.stack(_one_by_one([*values], continues, reverse)),
        on_accelerator=_as_a_tree_from_the_end if reverse else _as_a_tree,
    )


def _one_by_one(columns: Columns, continues: Array, reverse: bool) -> Columns:
    """Add in one pass over the entries."""

    def add_entry(sums: list[_Sum], entry: tuple[Columns, Array]) -> tuple[list[_Sum], Columns]:
        values, goes_on = entry
        sums = [_add(total, value, goes_on) for total, value in zip(sums, values, strict=True)]
        return sums, [total for total, _ in sums]

    # The first entry ignores its sums. Made from the data, they lie on the data's devices.
    unused = [jnp.where(continues[:, 0], column[:, 0], 0) for column in columns]
    entries = [column.T for column in columns], continues.T
    _, totals = lax.scan(add_entry, [(each, each) for each in unused], entries, reverse=reverse)
    return [column.T for column in totals]


def _add(previous: _Sum, value: Array, goes_on: Array) -> _Sum:
    """Add by Kahan's method. Plain sums of 100,000 masses would lose three digits."""
    total, excess = (jnp.where(goes_on, part, 0) for part in previous)
    addend = value - excess
    new_total = total + addend
    return new_total, (new_total - total) - addend


def _by_doubling(values: Array, joined: Array, reverse: bool) -> Array:
    """Add in one short loop, which compiles soonest. Each pass doubles the length of the sums."""

    def double(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        totals, reaches_further = state
        shift = -(1 << step) if reverse else 1 << step
        longer = totals + jnp.where(reaches_further, jnp.roll(totals, shift, -1), 0)
        return longer, reaches_further & jnp.roll(reaches_further, shift, -1)

    continues = _continues(joined, reverse)[None]
    steps = (continues.shape[-1] - 1).bit_length()
    # Inside `shard_map`, the first state must vary over the mesh as the last one does.
    start = jnp.where(continues, values, values)
    totals, _ = lax.fori_loop(0, steps, double, (start, continues))
    return totals


@jax.jit
def totals_both_ways(
    upwards: Columns, downwards: Columns, joined: Array
) -> tuple[Columns, Columns]:
    """Add up some columns from each run's first entry on, and as many others from its last.

    This is for an accelerator. The mirrored columns become more rows, so both ways share kernels.
    """
    rows = len(joined)
    values = jnp.concatenate([jnp.stack(upwards), jnp.stack(downwards)[..., ::-1]], axis=1)
    continues = jnp.concatenate([joined, _continues(joined, reverse=True)[:, ::-1]])
    # Left alone, XLA would write the sums out again in each kernel that reads them.
    values, continues = lax.optimization_barrier((values, continues))
    totals = lax.optimization_barrier(_as_a_tree(values, continues))
    return [*totals[:, :rows]], [*totals[:, rows:, ::-1]]


def _as_a_tree_from_the_end(values: Array, continues: Array) -> Array:
    return _as_a_tree(values[..., ::-1], continues[:, ::-1])[..., ::-1]


def _as_a_tree(values: Array, continues: Array) -> Array:
    """Add within blocks, then across their totals in the same way, and so on. There is no loop.

    Nothing is ever subtracted, so a light run keeps its digits beside a heavy one.
    """
    entries = values.shape[-1]
    block_entries = min(entries, _ENTRIES_A_BLOCK)

    def in_blocks(array: Array) -> Array:
        padding = [(0, 0)] * (array.ndim - 1) + [(0, -entries % block_entries)]
        blocks = -(-entries // block_entries)
        return jnp.pad(array, padding).reshape(*array.shape[:-1], blocks, block_entries)

    # Within a block, the runs are numbered. Run 0 goes on from the block before.
    values = in_blocks(values)
    runs = in_blocks(~continues[None]).cumsum(-1, dtype="int8")
    is_no_later = np.triu(np.ones((1, 1, 1, block_entries, block_entries), bool))
    counts_towards = (runs[..., :, None] == runs[..., None, :]) & is_no_later
    totals = jnp.where(counts_towards, values[..., None], 0).sum(-2)

    if entries > block_entries:
        last_run = runs[..., -1:]
        of_last_runs = jnp.where(runs == last_run, values, 0).sum(-1)
        up_to_each_end = _as_a_tree(of_last_runs, last_run[0, ..., 0] == 0)
        carried = jnp.pad(up_to_each_end[..., :-1], [(0, 0), (0, 0), (1, 0)])
        totals += jnp.where(runs == 0, carried[..., None], 0)
    *leading, blocks, _ = totals.shape
    return totals.reshape(*leading, blocks * block_entries)[..., :entries]
