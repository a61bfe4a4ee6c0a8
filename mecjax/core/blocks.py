"""Run a kernel on one block of rows after another, so that a CPU works from its cache."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from mecjax.core.fusion import once

# Larger blocks leave the cache, and smaller ones are not split between cores.
BLOCK_ENTRIES = 210_000

Kernel = Callable[..., Any]


def rows_that_fit(entries: int, entries_per_row: int) -> int:
    """A count with many divisors: XLA vectorises a loop only if the cores get equal parts of it."""
    rows = max(1, entries // entries_per_row)
    grain = next(grain for grain in (6720, 960, 192, 48, 12, 4, 1) if grain <= rows)
    return rows // grain * grain


def _full_shape(arrays: Sequence[Array]) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*(array.shape for array in arrays))


def worth_blocking(arrays: Sequence[Array]) -> bool:
    """Whether there are several blocks to be had."""
    shape = _full_shape(arrays)
    return len(shape) > 1 and shape[0] > 1 and math.prod(shape) > 2 * BLOCK_ENTRIES


def _loop(kernel: Kernel, *arrays: Array) -> Any:
    """Go along the first axis. The last block overlaps the one before, so nothing is padded."""
    rows, *rest = _full_shape(arrays)
    size = rows_that_fit(BLOCK_ENTRIES, math.prod(rest))
    compiled = jax.jit(kernel)

    def block(start: Array | int) -> list[Array]:
        return [lax.dynamic_slice_in_dim(a, start, size) if len(a) == rows else a for a in arrays]

    def step(i: Array, results: Any) -> Any:
        start = jnp.minimum(i * size, rows - size)
        store = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(store, results, once(lambda: compiled(*block(start))))

    shapes = jax.eval_shape(compiled, *block(0))
    empty = jax.tree.map(lambda part: lax.empty((rows, *part.shape[1:]), part.dtype), shapes)
    return lax.fori_loop(0, -(-rows // size), step, empty)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def in_blocks(kernel: Kernel, *arrays: Array) -> Any:
    """`kernel(*arrays)`, for arrays of one rank and a kernel that treats each row alone."""
    return _loop(kernel, *arrays)


@partial(in_blocks.defjvp, symbolic_zeros=True)
def _in_blocks_jvp(kernel: Kernel, arrays: Sequence[Array], tangents: Sequence[Any]) -> Any:
    """Where a row gives one number, its gradient is found while the block is still in the cache."""
    moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
    shape = _full_shape(arrays)

    def of_moving(fixed: Sequence[Array], *moved: Array) -> Any:
        given = dict(zip(moving, moved, strict=True))
        return kernel(*(given.get(i, array) for i, array in enumerate(fixed)))

    one_number = getattr(jax.eval_shape(kernel, *arrays), "shape", None) == shape[:-1]
    if not one_number or any(arrays[i].shape[-1] > 1 and arrays[i].shape != shape for i in moving):
        moved, changes = ([source[i] for i in moving] for source in (arrays, tangents))
        return jax.jvp(partial(of_moving, arrays), moved, changes)

    def with_gradients(*block: Array) -> tuple[Array, list[Array]]:
        moved = [block[i] for i in moving]
        value, linear = jax.linearize(partial(of_moving, block), *moved)
        gradients = list(jax.linear_transpose(linear, *moved)(jnp.ones_like(value)))
        for i, array in enumerate(moved):
            if array.shape[-1] == 1:  # rows may share it, and the transpose would add them up
                gradients[i] = _along(linear, moved, i)
        return value, gradients

    value, gradients = _loop(with_gradients, *arrays)
    pairs = zip(gradients, (tangents[i] for i in moving), strict=True)
    return value, sum((g * t).sum(-1) if t.shape[-1] > 1 else g * t[..., 0] for g, t in pairs)


def _along(linear: Kernel, inputs: list[Array], i: int) -> Array:
    """A linear function's slope in one input. Unlike passing zeros, this skips the other terms."""

    def of_one(moved: Array) -> Array:
        return linear(*inputs[:i], moved, *inputs[i + 1 :])

    return jax.jvp(of_one, [inputs[i]], [jnp.ones_like(inputs[i])])[1]
