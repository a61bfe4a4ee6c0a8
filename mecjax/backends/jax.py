"""Run kernels in JAX, under any transformation and on any device."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from mecjax.backends.base import Backend, Kernel, Static
from mecjax.backends.blocks import BLOCK_ENTRIES, in_blocks, shape_of_block
from mecjax.backends.costs import SEVERAL_PASSES, Work, powers_for_a_row
from mecjax.backends.machine import Machine
from mecjax.backends.meshes import by_platform, on_each_device
from mecjax.backends.stacked import Stacked
from mecjax.backends.tall import MOST_TALL_BINS, Tall
from mecjax.backends.transforms import are_traced, is_staging, with_derivatives_of
from mecjax.backends.unrolled import Unrolled
from mecjax.backends.values import PyTree, arrays_in, map_arrays
from mecjax.backends.xla import CPU, PLAIN

# XLA stops at 256-bit vectors unless asked. Other processors ignore the option.
COMPILER_OPTIONS = {"xla_cpu_prefer_vector_width": 512}

# Less work than this is over at once in any layout, and the plainest one compiles soonest.
_FEWEST_ENTRIES = 2048

# XLA works out what depends on constants alone as it compiles, which takes seconds for long ones.
_MOST_FOLDED_BINS = 10_000

_Result = TypeVar("_Result")


class _Size(NamedTuple):
    dtype: np.dtype
    batch: list[int]
    bins: int


def compiled(function: Callable[..., _Result], static: Static, *arrays: PyTree) -> _Result:
    """Call `function(*static, *arrays)` under `jit`."""
    is_large = max(array.size for array in jax.tree.leaves(arrays)) > BLOCK_ENTRIES
    # Only an outermost `jit` may have options.
    wide_vectors = is_large and not are_traced(arrays) and not is_staging()
    return _jitted(function, static, wide_vectors)(*arrays)


@cache
def _jitted(function: Kernel, static: Static, wide_vectors: bool) -> Kernel:
    options = COMPILER_OPTIONS if wide_vectors else None
    return jax.jit(partial(function, *static), compiler_options=options)


def run(kernel: Kernel, static: Static, *arrays: PyTree, work: Work) -> PyTree:
    """Run a kernel as a `Run` does. Its derivatives are those of the kernel's text."""
    return _program(kernel, static, work, rare=False)(*arrays)


def run_rarely(
    kernel: Kernel, static: Static, *arrays: PyTree, work: Work = SEVERAL_PASSES
) -> PyTree:
    """Do as `run` does, for a branch that is compiled into many programs and taken by few.

    It uses XLA's own exp and log, and does not unroll the bins. That compiles in half the time.
    """
    return _program(kernel, static, SEVERAL_PASSES, rare=True)(*arrays)


@cache
def _program(kernel: Kernel, static: Static, work: Work, *, rare: bool) -> Kernel:
    """Make one function of a kernel's fast form and of its differentiable form."""
    for_platform = partial(_for_platform, kernel, static, work, rare)
    fast = custom_vmap(lambda *arrays: on_each_device(for_platform, *arrays))

    @fast.def_vmap
    def join_the_rows(_size: int, mapped: PyTree, *arrays: PyTree) -> PyTree:
        """Take the mapped axis for more rows, so that `vmap` gets the program of a direct call."""
        results = fast(*jax.tree.map(_with_mapped_axis, arrays, tuple(mapped)))
        return results, jax.tree.map(lambda _: True, results)

    differentiable = partial(on_each_device, partial(_differentiable, kernel, static))
    return jax.jit(with_derivatives_of(differentiable, fast))


def _with_mapped_axis(array: Array, is_mapped: bool) -> Array:
    return array if is_mapped else array[None]


def _for_platform(
    kernel: Kernel, static: Static, work: Work, rare: bool, *arrays: PyTree
) -> PyTree:
    """Run the kernel in the layout that is fastest on the device."""
    size = _size_of(arrays)
    if size.bins > _MOST_FOLDED_BINS:
        arrays = lax.optimization_barrier(arrays)
    for_cpu = _fastest_backend(CPU, work, size)
    for_plain = _fastest_backend(PLAIN, work, size)
    if for_cpu == for_plain:
        return on_rows(for_plain, kernel, static, *arrays)

    def on_accelerator(*arrays: PyTree) -> PyTree:
        results = on_rows(for_plain, kernel, static, *arrays)
        if len(arrays_in(results)) == 1:
            return results
        # Left alone, a GPU stores more than the results on the way to the next kernel.
        return lax.optimization_barrier(results)

    on_cpu = partial(on_rows, for_plain if rare else for_cpu, kernel, static, blocks=True)
    return by_platform(*arrays, on_cpu=on_cpu, on_accelerator=on_accelerator)


def _differentiable(kernel: Kernel, static: Static, *arrays: PyTree) -> PyTree:
    """Run in the plain layout. The derivative of an unrolled kernel takes minutes to compile."""
    size = _size_of(arrays)
    ops = Stacked(PLAIN, size.dtype, axis=1 if size.bins > MOST_TALL_BINS else 0)
    return on_rows(ops, kernel, static, *arrays)


def _size_of(arrays: PyTree) -> _Size:
    leaves = jax.tree.leaves(arrays)
    *batch, bins = jnp.broadcast_shapes(*(array.shape for array in leaves))
    return _Size(leaves[0].dtype, batch, bins)


def _fastest_backend(machine: Machine, work: Work, size: _Size) -> Backend:
    dtype, batch, bins = size
    if bins > 1 and powers_for_a_row(work, bins, dtype) <= machine.most_powers:
        return Unrolled(machine, dtype)
    if math.prod(batch) * bins < _FEWEST_ENTRIES:
        return Stacked(PLAIN, dtype)
    if 1 < bins <= MOST_TALL_BINS:
        return Tall(machine, dtype)
    return Stacked(machine, dtype)


def on_rows(
    ops: Backend, kernel: Kernel, static: Static, *arrays: PyTree, blocks: bool = False
) -> PyTree:
    """Flatten the batch, and run the kernel on this back end: at once, or in `blocks` of rows."""
    batch = _size_of(arrays).batch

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
