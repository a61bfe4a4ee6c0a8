"""On a CPU, run a kernel on one block of rows after another.

XLA vectorises a loop only if the cores get equal parts of it. And a kernel that makes several
passes should read from the cache. A block's arrays have the shape (rows or 1, bins or 1).
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from mecjax.backends.base import Kernel
from mecjax.backends.platforms import varying_like
from mecjax.backends.tall import PART_ROWS
from mecjax.backends.values import PyTree
from mecjax.backends.xla import CPU
from mecjax.defaults import cores

# Each core gets this much of a block. More would leave its cache, and less is not worth sharing.
_ENTRIES_A_CORE = 50_000

# Blocks do not shrink for one core. Nor do they grow without end, as each core has chunks under way
# that are several blocks long.
_FEWEST_CORES, _MOST_CORES = 2, 32

# Below this, it does not matter whether the loop over the rows is vectorised.
_FEWEST_ROWS = 1024


def in_blocks(function: Kernel, *arrays: PyTree, is_one_pass: bool) -> PyTree:
    """Return `function(*arrays)`, stored. The last block overlaps the one before it."""
    rows, bins = shape_of_block(arrays)
    if _fits_one_block(rows, bins, is_one_pass):
        return CPU.once(lambda: function(*arrays))

    block_rows = _rows_of_a_block(rows, bins)
    traced = jax.jit(function)

    def block_at(start: Array | int) -> PyTree:
        def cut(array: Array) -> Array:
            if len(array) != rows:
                return array
            return lax.dynamic_slice_in_dim(array, start, block_rows)

        return jax.tree.map(cut, arrays)

    def add_block(index: Array, results: PyTree) -> PyTree:
        start = jnp.minimum(index * block_rows, rows - block_rows)
        block = block_at(start)  # fused into the kernel, the slice would stop its vectorising
        block_results = CPU.once(lambda: traced(*block))
        store = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(store, results, block_results)

    def room_for_all_rows(part: jax.ShapeDtypeStruct) -> Array:
        return varying_like(lax.empty((rows, part.shape[1]), part.dtype), part)

    room = jax.tree.map(room_for_all_rows, jax.eval_shape(traced, *block_at(0)))
    return lax.fori_loop(0, math.ceil(rows / block_rows), add_block, room)


def block_entries() -> int:
    """Return the entries of a block, which grow with the cores."""
    return _ENTRIES_A_CORE * min(max(cores(), _FEWEST_CORES), _MOST_CORES)


def shape_of_block(arrays: PyTree) -> tuple[int, ...]:
    """Return the counts of rows and of bins."""
    return jnp.broadcast_shapes(*(array.shape for array in jax.tree.leaves(arrays)))


def for_each_row(array: Array, block: PyTree) -> Array:
    """Broadcast an array to all rows of a block, and to their devices."""
    rows, _ = shape_of_block(block)
    array = jnp.broadcast_to(array, (rows, array.shape[1]))
    for leaf in jax.tree.leaves(block):
        array = varying_like(array, leaf)
    return array


def rows_that_fit(entries: int, bins: int) -> int:
    """Return about that many entries' worth of rows, in a count that the cores can share evenly."""
    rows = max(1, entries // bins)
    return rows - rows % _grain(rows)


def _fits_one_block(rows: int, bins: int, is_one_pass: bool) -> bool:
    if rows == 1:
        return True
    is_few = rows < max(_FEWEST_ROWS, 2 * cores())
    if rows % cores() and not is_few:
        return False
    return is_one_pass or rows * bins <= 2 * block_entries()


def _rows_of_a_block(rows: int, bins: int) -> int:
    blocks = max(2, math.ceil(rows * bins / block_entries()))
    block_rows = math.ceil(rows / blocks)
    grain = _grain(block_rows)
    rounded_up = math.ceil(block_rows / grain) * grain
    return min(rounded_up, rows - rows % grain)


def _grain(rows: int) -> int:
    """Return the count of rows that gives each core a whole part, or else a row, or else 1."""
    for grain in (PART_ROWS * cores(), cores()):
        if grain <= rows:
            return grain
    return 1
