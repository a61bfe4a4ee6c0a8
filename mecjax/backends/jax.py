"""Kernels in JAX, under any transformation and on any device."""

import math
from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from mecjax.backends.base import FEW_BINS, Backend, Machine, arrays_in, map_arrays
from mecjax.backends.blocks import BLOCK_ENTRIES, in_blocks
from mecjax.backends.meshes import on_each_device, varying_like
from mecjax.backends.stacked import Stacked
from mecjax.backends.tall import MOST_TALL_BINS, Tall
from mecjax.backends.unrolled import Unrolled
from mecjax.backends.xla import CPU, GPU

# XLA stops at 256-bit vectors unless asked. Other processors ignore the option.
COMPILER_OPTIONS = {"xla_cpu_prefer_vector_width": 512}

# Less work than this is over at once in any layout, and the plainest one compiles soonest.
_FEWEST_ENTRIES = 2048

# XLA works out what depends on constants alone as it compiles, which takes seconds for long ones.
_MOST_FOLDED = 10_000

Kernel = Callable[..., Any]
Static = tuple[Hashable, ...]


def run(kernel: Kernel, static: Static, *arrays: Any, passes: float = 1) -> Any:
    """A `Run`. Its derivatives are those of the kernel's text."""
    return _runner(kernel, static, passes, rare=False)(*arrays)


def run_rarely(kernel: Kernel, static: Static, *arrays: Any, passes: float = 1) -> Any:
    """Do as `run` does, for a branch that is compiled into many programs and taken by few.

    It uses XLA's own exp and log, and does not unroll the bins. That compiles in half the time.
    """
    return _runner(kernel, static, math.inf, rare=True)(*arrays)


def compiled(function: Callable[..., Any], static: Static, *arrays: Any) -> Any:
    """`function(*static, *arrays)` under `jit`."""
    leaves = jax.tree.leaves(arrays)
    # Only an outermost `jit` may have options.
    large = max(array.size for array in leaves) > BLOCK_ENTRIES
    wide = large and not are_traced(arrays) and not is_staging()
    return _jitted(function, static, wide)(*arrays)


def are_traced(*arrays: object) -> bool:
    """Say whether any array in these pytrees is under a transformation, such as `jit` or `grad`."""
    return any(isinstance(array, jax.core.Tracer) for array in jax.tree.leaves(arrays))


def is_staging() -> bool:
    """Say whether operations are being recorded, as inside `jit` or `scan`, and not carried out."""
    return are_traced(lax.optimization_barrier(0))


@cache
def _jitted(function: Callable[..., Any], static: Static, wide: bool) -> Any:
    return jax.jit(partial(function, *static), compiler_options=COMPILER_OPTIONS if wide else None)


def with_derivatives_of(slow: Callable[..., Any], fast: Callable[..., Any]) -> Callable[..., Any]:
    """Of two functions that agree, one that is `fast` until it is differentiated."""
    function = jax.custom_jvp(lambda *arguments: fast(*arguments))

    @partial(function.defjvp, symbolic_zeros=True)
    def _(primals: Any, tangents: Any) -> Any:
        return jvp_of_moving(slow, primals, tangents)

    return function


def is_moving(tangent: Any) -> bool:
    """Whether a rule with symbolic zeros has to account for this tangent."""
    return tangent is not None and not isinstance(tangent, SymbolicZero)


def jvp_of_moving(function: Callable[..., Any], primals: Any, tangents: Any) -> Any:
    """`jax.jvp`, which passes symbolic zeros on as they are."""
    leaves, tree = jax.tree.flatten(primals)
    moving = {i: t for i, t in enumerate(jax.tree.leaves(tangents)) if is_moving(t)}

    def of_moving(moved: dict[int, Array]) -> Any:
        return function(*jax.tree.unflatten(tree, [moved.get(*leaf) for leaf in enumerate(leaves)]))

    return jax.jvp(of_moving, [{i: leaves[i] for i in moving}], [moving])


def for_each_row(array: Array, block: object) -> Array:
    """Broadcast a (rows or 1, bins or 1) array to all rows of a pytree, and to their devices."""
    leaves = jax.tree.leaves(block)
    rows, _ = jnp.broadcast_shapes(*(leaf.shape for leaf in leaves))
    array = jnp.broadcast_to(array, (rows, array.shape[1]))
    for leaf in leaves:
        array = varying_like(array, leaf)
    return array


@custom_vmap
def largest_anywhere(counts: Array) -> Array:
    """Return the largest count, also across `vmap`: a loop of that length stays one loop."""
    return counts.max(initial=0)


largest_anywhere.def_vmap(lambda _, __, counts: (largest_anywhere(counts), False))


@custom_vmap
def everywhere(flags: Array) -> Array:
    """Whether all flags are set, also across `vmap`: a branch on this stays a branch."""
    return jnp.all(flags)


everywhere.def_vmap(lambda _, __, flags: (everywhere(flags), False))


@cache
def _runner(kernel: Kernel, static: Static, passes: float, *, rare: bool) -> Callable[..., Any]:
    """A mapped axis joins the rows, so that `vmap` gets the program of a direct call."""

    def on_platform(*arrays: Any) -> Any:
        if _size(arrays)[2] > _MOST_FOLDED:
            arrays = lax.optimization_barrier(arrays)
        on_cpu, elsewhere = (_backend(machine, passes, arrays) for machine in (CPU, GPU))
        if on_cpu == elsewhere:
            return on_rows(elsewhere, kernel, static, *arrays)

        def stored(*arrays: Any) -> Any:
            """Left alone, a GPU stores more than the results on the way to the next kernel."""
            results = on_rows(elsewhere, kernel, static, *arrays)
            return lax.optimization_barrier(results) if len(arrays_in(results)) > 1 else results

        fused = partial(on_rows, elsewhere if rare else on_cpu, kernel, static, blocks=True)
        return lax.platform_dependent(*arrays, cpu=fused, default=stored)

    def differentiable(*arrays: Any) -> Any:
        """The derivative of an unrolled kernel would take minutes to compile."""
        dtype, _, bins = _size(arrays)
        return on_rows(Stacked(GPU, dtype, int(bins > MOST_TALL_BINS)), kernel, static, *arrays)

    fast = custom_vmap(lambda *arrays: on_each_device(on_platform, *arrays))

    @fast.def_vmap
    def _(size: int, mapped: Any, *arrays: Any) -> Any:
        results = fast(*jax.tree.map(lambda a, m: a if m else a[None], arrays, tuple(mapped)))
        return results, jax.tree.map(lambda _: True, results)

    return jax.jit(with_derivatives_of(partial(on_each_device, differentiable), fast))


def _size(arrays: Any) -> tuple[Any, list[int], int]:
    """The dtype, the batch's shape and the count of bins."""
    leaves = jax.tree.leaves(arrays)
    *batch, bins = jnp.broadcast_shapes(*(array.shape for array in leaves))
    return leaves[0].dtype, batch, bins


def _backend(machine: Machine, passes: float, arrays: Any) -> Backend:
    """The layout that is fastest for this work."""
    dtype, batch, bins = _size(arrays)
    powers = bins * passes * (1 if dtype.itemsize == 4 else 1.1)
    if 1 < bins <= FEW_BINS and powers <= machine.most_powers:
        return Unrolled(machine, dtype)
    if math.prod(batch) * bins < _FEWEST_ENTRIES:
        return Stacked(GPU, dtype)
    return Tall(machine, dtype) if 1 < bins <= MOST_TALL_BINS else Stacked(machine, dtype)


def on_rows(
    ops: Backend, kernel: Kernel, static: Static, *arrays: Any, blocks: bool = False
) -> Any:
    """Flatten the batch, and run the kernel on this back end: at once, or in `blocks` of rows."""
    machine, (_, batch, _) = ops.machine, _size(arrays)

    def flat(array: Array) -> Array:
        shape = (*batch, array.shape[-1])
        if array.size != array.shape[-1] and array.shape != shape:
            array = machine.once(partial(jnp.broadcast_to, array, shape))
        return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])

    def on_block(*block: Any) -> Any:
        rows = jnp.broadcast_shapes(*(array.shape for array in jax.tree.leaves(block)))[0]
        results = map_arrays(ops.join, kernel(ops, *static, *map_arrays(ops.split, block)))
        return map_arrays(lambda part: jnp.broadcast_to(part, (rows, part.shape[1])), results)

    arrays = map_arrays(flat, arrays)
    if blocks:
        results = in_blocks(on_block, *arrays, one_pass=isinstance(ops, Unrolled))
    else:
        results = on_block(*arrays)
    return map_arrays(lambda part: part.reshape(*batch, part.shape[1]), results)
