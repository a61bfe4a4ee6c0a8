"""Running totals that start afresh with each run of entries, in JAX.

Each column of values has the shape (rows, entries). So has `joined`, which says which entries
belong to the same run as the one before. It is false for the first.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from mecjax.backends.transforms import by_platform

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
    totals_of = _in_few_loops if in_few_loops else _totals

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
    totals = by_platform(
        list(values),
        _continues(joined, reverse),
        on_cpu=partial(_one_by_one, reverse=reverse),
        on_accelerator=partial(_by_doubling, reverse=reverse),
    )
    return jnp.stack(totals)


def _in_few_loops(values: Array, joined: Array, reverse: bool) -> Array:
    """Add up all columns as one array, which compiles soonest."""
    (totals,) = _by_doubling([values], _continues(joined, reverse)[None], reverse=reverse)
    return totals


def _one_by_one(columns: Columns, continues: Array, *, reverse: bool) -> Columns:
    """Add in one pass over the entries."""

    def add_entry(sums: list[_Sum], entry: tuple[Columns, Array]) -> tuple[list[_Sum], Columns]:
        values, goes_on = entry
        sums = [_add(own, value, goes_on) for own, value in zip(sums, values, strict=True)]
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


def _by_doubling(columns: Columns, continues: Array, *, reverse: bool) -> Columns:
    """Add in a few wide passes, each of which doubles the length of the sums."""

    def double(step: Array, state: tuple[Columns, Array]) -> tuple[Columns, Array]:
        all_totals, reaches_further = state
        shift = -(1 << step) if reverse else 1 << step
        longer = [
            own + jnp.where(reaches_further, jnp.roll(own, shift, -1), 0) for own in all_totals
        ]
        return longer, reaches_further & jnp.roll(reaches_further, shift, -1)

    steps = (continues.shape[-1] - 1).bit_length()
    # Inside `shard_map`, the first state must vary over the mesh as the last one does.
    start = [jnp.where(continues, column, column) for column in columns]
    return lax.fori_loop(0, steps, double, (start, continues))[0]
