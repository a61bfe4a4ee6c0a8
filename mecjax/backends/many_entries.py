"""Sorts, running totals and sums over pairs, in forms that suit XLA on many entries."""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from mecjax.backends.transforms import by_platform

# Sort floats as integers, which XLA's CPU does four times as fast.

# An odd number with well-mixed bits, from Vigna's xorshift* generator.
_HASH_FACTOR = 0x2545F4914F6CDD1D


def sort(values: Array, axis: int) -> Array:
    """Sort floats, with no derivative."""
    ordered = lax.sort(_as_integers(values), dimension=axis, is_stable=False)
    return lax.bitcast_convert_type(_flip_negatives(ordered), values.dtype)


def order(values: Array, axis: int) -> Array:
    """Return the indices that sort these floats. Equal ones keep their order."""
    keys = _as_integers(lax.stop_gradient(_without_negative_zero(values)))
    if values.dtype.itemsize == 8:
        return jnp.argsort(keys, axis=axis).astype("int32")
    # One array of 64-bit keys sorts four times as fast as keys together with indices.
    with jax.enable_x64(True):
        indices = lax.broadcasted_iota("int64", keys.shape, axis)
        packed = keys.astype("int64") << 32 | indices
        return lax.sort(packed, dimension=axis, is_stable=False).astype("int32")


def are_surely_distinct(points: Array) -> Array:
    """Say whether all points of a (..., points, dimensions) cloud differ, by their hashes.

    That takes one sort of integers, where a sort by each dimension in turn takes ten times as long.
    Two hashes of different points are rarely equal, and then the answer is false.
    """
    bits = _as_integers(_without_negative_zero(points))

    def mix_in(hashes: Array, coordinate: Array) -> tuple[Array, None]:
        product = (hashes ^ coordinate) * _HASH_FACTOR
        return product ^ (product >> 32), None

    with jax.enable_x64(True):
        coordinates = jnp.moveaxis(bits, -1, 0).astype("uint64")
        hashes, _ = lax.scan(mix_in, 0 * coordinates[0], coordinates)
        ordered = lax.sort(hashes, is_stable=False)
        repeats = ordered[..., 1:] == ordered[..., :-1]
    return ~repeats.any(-1)


def as_unsigned(values: Array) -> Array:
    """Return unsigned integers in the same order as these floats, as a GPU's radix sort needs."""
    integers = _as_integers(values)
    from_the_least = integers ^ jnp.iinfo(integers.dtype).min
    return lax.bitcast_convert_type(from_the_least, f"uint{8 * values.dtype.itemsize}")


def _without_negative_zero(values: Array) -> Array:
    return jnp.where(values == 0, 0, values)


def _as_integers(values: Array) -> Array:
    """Return integers in the same order as these floats."""
    bits = lax.bitcast_convert_type(values, f"int{8 * values.dtype.itemsize}")
    return _flip_negatives(bits)


def _flip_negatives(bits: Array) -> Array:
    """Flip the bits of negative floats, which fall as the floats rise. This is its own inverse."""
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


# Running totals that start afresh with each run of entries, in JAX.
#
# Each column of values has the shape (rows, entries). So has `joined`, which says which entries
# belong to the same run as the one before. It is false for the first.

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


# Sums over all pairs of entries, in memory that grows with the entries alone.

_PAIRS_AT_ONCE = 2**22

# Further dimensions are summed up in the same loop, and take no memory.
_MOST_STORED_DIMENSIONS = 4


def sums_over_pairs(function: Callable[[Array], Array], masses: Array, points: Array) -> Array:
    """Return Σⱼ massⱼ · function(pointᵢ - pointⱼ) for each i.

    The shapes are (..., entries) and (..., entries, dimensions), and the function drops the last
    axis. A derivative works each block out again, and stores none.
    """
    *batch, entries, dimensions = points.shape
    numbers_an_entry = math.prod(batch) * entries * min(dimensions, _MOST_STORED_DIMENSIONS)
    block_entries = max(1, _PAIRS_AT_ONCE // max(numbers_an_entry, 1))

    @jax.checkpoint
    def sums_for(block: Array) -> Array:
        values = function(block[..., None, :] - points[..., None, :, :])
        return jnp.einsum("...j,...ij->...i", masses, values, precision="highest")

    if block_entries >= entries:
        return sums_for(points)

    padding = [(0, 0)] * points.ndim
    padding[-2] = (0, -entries % block_entries)
    padded = jnp.pad(points, padding, mode="edge")
    blocks = padded.reshape(*batch, -1, block_entries, dimensions)
    sums_by_block = lax.map(sums_for, jnp.moveaxis(blocks, -3, 0))
    sums = jnp.moveaxis(sums_by_block, 0, -2)
    return sums.reshape(*sums.shape[:-2], -1)[..., :entries]
