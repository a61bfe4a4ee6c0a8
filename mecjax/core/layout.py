"""Where the bin axis goes, so that XLA computes fastest.

XLA vectorises along the last axis, which wastes most of a register on five bins. So few bins go
first, as (bins, *batch), and the kernels vectorise along the rows. Many bins stay last, as
(1, *batch, bins). A per-row number has length 1 in place of the bins, so one formula serves both.
"""

from collections.abc import Callable
from functools import reduce
from itertools import accumulate

import jax.numpy as jnp
from jax import Array, lax

from mecjax.core.fusion import once

FEW_BINS = 24

# Up to here, a chain of selections is faster than a gather.
_MOST_SELECTED = 9


def arrange(masses: Array, *others: Array) -> list[Array]:
    """From the caller's (*batch, bins) and (*batch, 1) to the layout for that many bins."""
    if 1 < masses.shape[-1] <= FEW_BINS:
        return [_bins_first(array) for array in (masses, *others)]
    return [array[None] for array in (masses, *others)]


def _bins_first(array: Array) -> Array:
    if array.size < 1000 * array.shape[-1]:
        return jnp.moveaxis(array, -1, 0)
    # XLA would keep a transpose as a strided view.
    return once(lambda array: jnp.stack(jnp.unstack(array, axis=-1)), array)


def restore(array: Array) -> Array:
    """Undo `arrange`, for an array with bins."""
    return jnp.moveaxis(array, 0, -1) if len(array) > 1 else array[0]


def per_row(array: Array, masses: Array) -> Array:
    """Undo `arrange`, for one number per row of these masses."""
    return array[0] if len(masses) > 1 else array[0, ..., 0]


def bin_axis(array: Array) -> int:
    """The axis that holds the bins."""
    return 0 if len(array) > 1 else array.ndim - 1


def entries(array: Array) -> list[Array]:
    """The slices of the first axis. XLA does not vectorise a reduction along it."""
    return jnp.split(array, len(array))


def total(array: Array) -> Array:
    """Sum over the bins."""
    if len(array) == 1:  # fused with a broadcast, a reduction can be fifty times slower
        return once(lambda array: array.sum(-1, keepdims=True, dtype=array.dtype), array)
    return reduce(jnp.add, entries(array))


def total_of(term: Callable[..., Array], *arrays: Array) -> Array:
    """`total(term(*arrays))`, in a form that keeps XLA from storing the terms of few bins."""
    if len(arrays[0]) == 1:
        return total(term(*arrays))
    return reduce(jnp.add, map(term, *map(entries, arrays)))


def largest(array: Array) -> Array:
    """Maximum over the bins, of numbers that are not NaN."""
    if len(array) == 1:
        return array.max(-1, keepdims=True)
    return reduce(lambda a, b: lax.select(a > b, a, b), entries(array))


def smallest(array: Array) -> Array:
    """Minimum over the bins, of numbers that are not NaN."""
    if len(array) == 1:
        return array.min(-1, keepdims=True)
    return reduce(lambda a, b: lax.select(a < b, a, b), entries(array))


def running_total(array: Array, *, reverse: bool = False) -> Array:
    """Cumulative sum over the bins, from the first or from the last."""
    if len(array) == 1:
        return lax.cumsum(array, array.ndim - 1, reverse=reverse)
    step = -1 if reverse else 1
    return jnp.concatenate(list(accumulate(entries(array)[::step]))[::step])


def shifted(array: Array, by: int) -> Array:
    """Move the bins one place, with 0 coming in."""
    axis = bin_axis(array)
    entering = jnp.arange(array.shape[axis]) == (0 if by > 0 else array.shape[axis] - 1)
    entering = entering.reshape([-1 if i == axis else 1 for i in range(array.ndim)])
    return jnp.where(entering, 0, jnp.roll(array, by, axis))


def pick(array: Array, index: Array) -> Array:
    """In each row, the bin at that row's index, or the nearest bin that exists."""
    axis = bin_axis(array)
    if 1 < len(array) <= _MOST_SELECTED:
        first, *others = entries(array)
        found = jnp.broadcast_to(first, jnp.broadcast_shapes(first.shape, index.shape))
        for place, entry in enumerate(others, 1):
            found = jnp.where(index >= place, entry, found)
        return found
    inside = jnp.clip(index, 0, array.shape[axis] - 1)
    return jnp.take_along_axis(array, inside, axis, mode="promise_in_bounds")
