"""On a CPU, run a kernel on one block of rows after another."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mecjax.backends.meshes import varying_like
from mecjax.backends.tall import PART_ROWS
from mecjax.backends.xla import once
from mecjax.defaults import cores

# Larger blocks leave the cache, and smaller ones are not split between cores.
BLOCK_ENTRIES = 100_000

# Below this, it does not matter whether the loop over the rows is vectorised.
_FEWEST_ROWS = 1024


def in_blocks(function: Callable[..., Any], *arguments: Any, one_pass: bool) -> Any:
    """`function(*arguments)`, stored. The arrays have the shape (rows or 1, bins or 1).

    XLA vectorises a loop only if the cores get equal parts of it, and a kernel that makes
    several passes should read from the cache. The last block overlaps the one before it.
    """
    rows, bins = jnp.broadcast_shapes(*(array.shape for array in jax.tree.leaves(arguments)))
    threads = cores()
    divides = rows % threads == 0 or rows < max(_FEWEST_ROWS, 2 * threads)
    if rows == 1 or (divides and (one_pass or rows * bins <= 2 * BLOCK_ENTRIES)):
        return once(lambda: function(*arguments))

    size = -(-rows // max(2, -(-rows * bins // BLOCK_ENTRIES)))
    grain = next(grain for grain in (PART_ROWS * threads, threads, 1) if grain <= size)
    size = min(size + -size % grain, rows - rows % grain)
    compiled = jax.jit(function)

    def block(start: Array | int) -> Any:
        def cut(array: Array) -> Array:
            return lax.dynamic_slice_in_dim(array, start, size) if len(array) == rows else array

        return jax.tree.map(cut, arguments)

    def step(i: Array, results: Any) -> Any:
        start = jnp.minimum(i * size, rows - size)
        store = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        part = block(start)  # fused into the kernel, the slice would stop it from being vectorised
        return jax.tree.map(store, results, once(lambda: compiled(*part)))

    def empty(part: Any) -> Array:
        return varying_like(lax.empty((rows, part.shape[1]), part.dtype), part)

    results = jax.tree.map(empty, jax.eval_shape(compiled, *block(0)))
    return lax.fori_loop(0, -(-rows // size), step, results)


def rows_that_fit(entries: int, bins: int) -> int:
    """About that many entries' worth of rows, in a count that the cores can share evenly."""
    rows = max(1, entries // bins)
    return rows - rows % next(g for g in (PART_ROWS * cores(), cores(), 1) if g <= rows)
