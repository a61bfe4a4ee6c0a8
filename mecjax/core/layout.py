"""Where the bin axis goes, so that XLA computes fastest.

XLA vectorises along the last axis, which wastes most of a register on five bins. So few bins go
first, as (bins, *batch, 1), and the kernels vectorise along the rows. Many bins stay last, as
(1, *batch, bins). A per-row number is (1, *batch, 1) in both, so one formula serves both.
"""

from collections.abc import Callable
from functools import reduce
from itertools import accumulate

import jax.numpy as jnp
from jax import Array, lax

FEW_BINS = 24


def arrange(array: Array) -> Array:
    """From the caller's (*batch, bins) to the layout for that many bins."""
    return jnp.swapaxes(array[None], 0, -1) if array.shape[-1] <= FEW_BINS else array[None]


def restore(array: Array) -> Array:
    """Undo `arrange`."""
    return (jnp.swapaxes(array, 0, -1) if len(array) > 1 else array)[0]


def per_row(array: Array) -> Array:
    """From (1, *batch, 1) to (*batch)."""
    return array[0, ..., 0]


def bin_axis(array: Array) -> int:
    """The axis that holds the bins."""
    return 0 if len(array) > 1 else array.ndim - 1


def entries(array: Array) -> list[Array]:
    """The slices of the first axis. XLA does not vectorise a reduction along it."""
    return jnp.split(array, len(array))


def total(array: Array) -> Array:
    """Sum over the bins."""
    return reduce(jnp.add, entries(array)).sum(-1, keepdims=True, dtype=array.dtype)


def largest(array: Array) -> Array:
    """Maximum over the bins, of numbers that are not NaN."""
    return _extreme(array, jnp.greater).max(-1, keepdims=True)


def smallest(array: Array) -> Array:
    """Minimum over the bins, of numbers that are not NaN."""
    return _extreme(array, jnp.less).min(-1, keepdims=True)


def _extreme(array: Array, beats: Callable[[Array, Array], Array]) -> Array:
    return reduce(lambda a, b: jnp.where(beats(a, b), a, b), entries(array))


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
    inside = jnp.clip(index, 0, array.shape[axis] - 1)
    return jnp.take_along_axis(array, inside, axis, mode="promise_in_bounds")
