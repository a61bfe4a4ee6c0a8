"""Run kernels in JAX, under any transformation and on any device."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from mecjax.backends.base import Backend, Kernel, Machine, Static
from mecjax.backends.compact import Compact
from mecjax.backends.costs import MOST_TALL_BINS, Layout, LayoutName, Work, layout_for, size_of
from mecjax.backends.options import compiler_options
from mecjax.backends.stacked import Stacked
from mecjax.backends.tall import PART_ROWS, Tall
from mecjax.backends.transforms import (
    are_traced,
    by_platform,
    is_staging,
    on_each_device,
    varying_like,
    with_derivatives_of,
)
from mecjax.backends.unrolled import Unrolled
from mecjax.backends.values import PyTree, arrays_in, map_arrays
from mecjax.backends.xla import ACCELERATOR_IN_FLOAT64, CPU, PLAIN
from mecjax.defaults import cores

# On a CPU, run a kernel on one block of rows after another.
#
# XLA vectorises a loop only if the cores get equal parts of it. And a kernel that makes several
# passes should read from the cache. A block's arrays have the shape (rows or 1, bins or 1).

# Larger blocks leave the cache, and smaller ones are not split between cores.
BLOCK_ENTRIES = 100_000

# Below this, it does not matter whether the loop over the rows is vectorised.
_FEWEST_ROWS = 1024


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
    return is_one_pass or rows * bins <= 2 * BLOCK_ENTRIES


def _rows_of_a_block(rows: int, bins: int) -> int:
    blocks = max(2, math.ceil(rows * bins / BLOCK_ENTRIES))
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


# Run kernels in JAX, under any transformation and on any device.

_LAYOUTS: dict[LayoutName, type[Backend]] = {
    "unrolled": Unrolled,
    "tall": Tall,
    "stacked": Stacked,
    "compact": Compact,
}

# XLA works out what depends on constants alone as it compiles, which takes seconds for long ones.
_MOST_FOLDED_BINS = 10_000

# An accelerator takes longer to compile the polynomials, which a small fit would never repay. Any
# chunk of a scoring job has more entries than this, so its bits do not depend on how it is cut.
_FEWEST_ENTRIES_FOR_POLYNOMIALS = 2**13

_Result = TypeVar("_Result")


def compiled(function: Callable[..., _Result], static: Static, *arrays: PyTree) -> _Result:
    """Call `function(*static, *arrays)` under `jit`."""
    # Only an outermost `jit` may have options.
    is_outermost = not are_traced(arrays) and not is_staging()
    sizes = (array.size for array in jax.tree.leaves(arrays))
    wide_vectors = is_outermost and max(sizes) > BLOCK_ENTRIES
    return _jitted(function, static, wide_vectors)(*arrays)


@cache
def _jitted(function: Kernel, static: Static, wide_vectors: bool) -> Kernel:
    options = compiler_options("running") if wide_vectors else None
    return jax.jit(partial(function, *static), compiler_options=options)


def run(kernel: Kernel, static: Static, *arrays: PyTree, work: Work | Layout) -> PyTree:
    """Run a kernel as a `Run` does. Its derivatives are those of the kernel's text."""
    return _program(kernel, static, work, ACCELERATOR_IN_FLOAT64)(*arrays)


def run_briefly(kernel: Kernel, static: Static, *arrays: PyTree, work: Work | Layout) -> PyTree:
    """Run a kernel for a job that keeps a GPU for milliseconds, on an odd count of rows.

    The polynomials would save a sixth of that time, and take nearly twice as long to compile.
    """
    return _program(kernel, static, work, PLAIN)(*arrays)


@cache
def _program(kernel: Kernel, static: Static, work: Work | Layout, in_float64: Machine) -> Kernel:
    """Make one function of a kernel's fast form and of its differentiable form.

    `in_float64` is the tuned arithmetic of an accelerator for that dtype.
    """
    for_platform = partial(_for_platform, kernel, static, work, in_float64)
    fast = joining_rows(partial(on_each_device, for_platform))
    differentiable = partial(on_each_device, partial(_differentiable, kernel, static))
    return jax.jit(with_derivatives_of(differentiable, fast))


def joining_rows(function: Kernel) -> Kernel:
    """Let `vmap` hand a function of a batch more rows, so that it gets a direct call's program."""
    joined = custom_vmap(lambda *arrays: function(*arrays))

    @joined.def_vmap
    def with_more_rows(_size: int, mapped: PyTree, *arrays: PyTree) -> PyTree:
        results = joined(*jax.tree.map(_with_mapped_axis, arrays, tuple(mapped)))
        return results, jax.tree.map(lambda _: True, results)

    return joined


def by_shape(function: Kernel) -> Kernel:
    """Do as `joining_rows` does, for a function that has derivatives."""
    return with_derivatives_of(function, joining_rows(function))


def _with_mapped_axis(array: Array, is_mapped: bool) -> Array:
    return array if is_mapped else array[None]


def _for_platform(
    kernel: Kernel, static: Static, work: Work | Layout, in_float64: Machine, *arrays: PyTree
) -> PyTree:
    """Run the kernel in the layout for the device."""
    size = size_of(arrays)
    layout = work if isinstance(work, Layout) else layout_for(work, size)
    if size.bins > _MOST_FOLDED_BINS:
        arrays = lax.optimization_barrier(arrays)
    is_large = size.rows * size.bins >= _FEWEST_ENTRIES_FOR_POLYNOMIALS
    machine = in_float64 if layout.is_tuned and is_large and size.dtype == "float64" else PLAIN
    elsewhere = _LAYOUTS[layout.elsewhere](machine, size.dtype)
    if layout.on_cpu == "compact":
        return on_rows(elsewhere, kernel, static, *arrays)

    def on_accelerator(*arrays: PyTree) -> PyTree:
        results = on_rows(elsewhere, kernel, static, *arrays)
        if len(arrays_in(results)) == 1:
            return results
        # Left alone, a GPU stores more than the results on the way to the next kernel.
        return lax.optimization_barrier(results)

    for_cpu = _LAYOUTS[layout.on_cpu](CPU if layout.is_tuned else PLAIN, size.dtype)
    on_cpu = partial(on_rows, for_cpu, kernel, static, blocks=size.rows < math.inf)
    return by_platform(*arrays, on_cpu=on_cpu, on_accelerator=on_accelerator)


def _differentiable(kernel: Kernel, static: Static, *arrays: PyTree) -> PyTree:
    """Run in a plain layout. The derivative of an unrolled kernel takes minutes to compile."""
    size = size_of(arrays)
    if size.is_small:
        return on_rows(Compact(PLAIN, size.dtype), kernel, static, *arrays)
    ops = Stacked(PLAIN, size.dtype, axis=1 if size.bins > MOST_TALL_BINS else 0)
    return on_rows(ops, kernel, static, *arrays)


def on_rows(
    ops: Backend, kernel: Kernel, static: Static, *arrays: PyTree, blocks: bool = False
) -> PyTree:
    """Flatten the batch, and run the kernel on this back end: at once, or in `blocks` of rows."""
    *batch, _ = jnp.broadcast_shapes(*(array.shape for array in jax.tree.leaves(arrays)))

    def as_rows(array: Array) -> Array:
        bins = array.shape[-1]
        is_shared = array.size == bins
        if not is_shared and array.shape != (*batch, bins):
            array = ops.machine.once(partial(jnp.broadcast_to, array, (*batch, bins)))
        return array.reshape(math.prod(array.shape[:-1]), bins)

    def on_block(*block: PyTree) -> PyTree:
        rows, _ = shape_of_block(block)
        results = kernel(ops, *static, *map_arrays(ops.split, block))
        results = map_arrays(ops.join, results)
        return map_arrays(lambda part: jnp.broadcast_to(part, (rows, part.shape[1])), results)

    arrays = map_arrays(as_rows, arrays)
    if blocks:
        results = in_blocks(on_block, *arrays, is_one_pass=isinstance(ops, Unrolled))
    else:
        results = on_block(*arrays)
    return map_arrays(lambda part: part.reshape(*batch, part.shape[1]), results)
