"""Run kernels in JAX, under any transformation and on any device."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from mecjax.backends.base import Backend, Kernel, Static
from mecjax.backends.blocks import in_blocks, shape_of_block
from mecjax.backends.compact import Compact
from mecjax.backends.costs import (
    FINDING_SIZES,
    MOST_TALL_BINS,
    Layout,
    LayoutName,
    Work,
    layout_for,
    size_of,
)
from mecjax.backends.machine import Machine
from mecjax.backends.options import compiler_options
from mecjax.backends.parallel import Parallel
from mecjax.backends.platforms import by_platform, on_each_device
from mecjax.backends.stacked import Stacked
from mecjax.backends.tall import Tall
from mecjax.backends.transforms import are_traced, is_staging, with_derivatives_of
from mecjax.backends.unrolled import Unrolled
from mecjax.backends.values import PyTree, arrays_in, map_arrays
from mecjax.backends.xla import ACCELERATOR_IN_FLOAT64, CPU, PLAIN

_LAYOUTS: dict[LayoutName, type[Backend]] = {
    "unrolled": Unrolled,
    "tall": Tall,
    "stacked": Stacked,
    "compact": Compact,
    "parallel": Parallel,
}

# A smaller call gains nothing by them.
_FEWEST_ENTRIES_FOR_WIDE_VECTORS = 100_000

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
    wide_vectors = is_outermost and max(sizes) > _FEWEST_ENTRIES_FOR_WIDE_VECTORS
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
    differentiable = partial(on_each_device, partial(_differentiable, kernel, static, work))
    both = with_derivatives_of(differentiable, fast)
    # A `jit` would trace the fast form even under `grad`, and that of the sizes is long.
    return both if work == FINDING_SIZES else jax.jit(both)


def joining_rows(function: Kernel) -> Kernel:
    """Let `vmap` hand a function of a batch more rows, so that it gets a direct call's program."""
    joined = custom_vmap(lambda *arrays: function(*arrays))

    @joined.def_vmap
    def with_more_rows(_size: int, mapped: PyTree, *arrays: PyTree) -> PyTree:
        results = joined(*jax.tree.map(_with_mapped_axis, arrays, tuple(mapped)))
        return results, jax.tree.map(lambda _: True, results)

    return joined


def by_shape(function: Kernel) -> Kernel:
    """Let `vmap` add rows to one call of a function, and leave its derivatives as they are."""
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
    elsewhere = _LAYOUTS[layout.elsewhere](machine, size.dtype, layout.writes_out)
    if layout.elsewhere == "compact":
        return on_rows(elsewhere, kernel, static, *arrays)

    def on_accelerator(*arrays: PyTree) -> PyTree:
        results = on_rows(elsewhere, kernel, static, *arrays)
        if len(arrays_in(results)) == 1:
            return results
        # Left alone, a GPU stores more than the results on the way to the next kernel.
        return lax.optimization_barrier(results)

    for_cpu = _LAYOUTS[layout.on_cpu](CPU if layout.is_tuned else PLAIN, size.dtype)
    has_blocks = size.rows < math.inf and layout.on_cpu != "compact"
    on_cpu = partial(on_rows, for_cpu, kernel, static, blocks=has_blocks)
    return by_platform(*arrays, on_cpu=on_cpu, on_accelerator=on_accelerator)


def _differentiable(kernel: Kernel, static: Static, work: Work | Layout, *arrays: PyTree) -> PyTree:
    """Run in a plain layout. The derivative of an unrolled kernel takes minutes to compile."""
    size = size_of(arrays)
    ops = Stacked(PLAIN, size.dtype, axis=1 if size.bins > MOST_TALL_BINS else 0)
    if size.is_small:
        ops = Compact(PLAIN, size.dtype)
    plainly = partial(on_rows, ops, kernel, static)
    if work != FINDING_SIZES:
        return plainly(*arrays)
    without_loops = partial(on_rows, Parallel(PLAIN, size.dtype), kernel, static)
    return by_platform(*arrays, on_cpu=plainly, on_accelerator=without_loops)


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
