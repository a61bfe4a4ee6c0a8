"""How a kernel is run: compiled once, and on a CPU in blocks that fit the cache."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name

from mecjax.core.arguments import Distribution, Result, aligned
from mecjax.core.layout import arrange

# XLA stops at 256-bit vectors unless asked. Other processors ignore the option.
COMPILER_OPTIONS = {"xla_cpu_prefer_vector_width": 512}

# Larger blocks leave the cache, and smaller ones are not split between cores.
BLOCK_ENTRIES = 320_000

_KEPT = "kept"


def run(
    kernel: Callable[..., Result], data: Distribution, per_row: dict[str, Array], *static: Hashable
) -> Result:
    """`kernel(*static, data, *per_row)`, on arrays in the layout of `layout.py`.

    The kernel treats each row alone, and its results have the batch axes first.
    """
    arrays = aligned(data, per_row)
    compiled = _wide if data.masses.size > BLOCK_ENTRIES and _outermost(arrays) else _plain
    return compiled(kernel, data.spacing, static, arrays)


def _outermost(arrays: list[Array]) -> bool:
    """Whether no transformation is under way. Only an outermost `jit` may have options."""
    probe = lax.optimization_barrier(0)
    return not any(isinstance(array, jax.core.Tracer) for array in [probe, *arrays])


def _run(kernel: Callable[..., Result], spacing: Any, static: Any, arrays: list[Array]) -> Result:
    def on_block(*block: Array) -> Result:
        masses, positions, *per_row = map(arrange, block)
        return kernel(*static, Distribution(masses, positions, spacing), *per_row)

    shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
    if len(shape) == 1 or math.prod(shape) <= 2 * BLOCK_ENTRIES or not _on_cpu():
        return on_block(*arrays)
    return _in_blocks(on_block, arrays, shape)


_plain = jax.jit(_run, static_argnums=(0, 1, 2))
_wide = jax.jit(_run, static_argnums=(0, 1, 2), compiler_options=COMPILER_OPTIONS)


def _in_blocks(
    kernel: Callable[..., Result], arrays: list[Array], shape: tuple[int, ...]
) -> Result:
    """Map over blocks of the first axis. The backward pass recomputes all that is not `kept`."""
    rows = shape[0]
    fewest = min(rows, -(-math.prod(shape) // BLOCK_ENTRIES))
    # A count that divides the rows saves the copy that padding makes.
    blocks = next((count for count in range(fewest, 2 * fewest) if rows % count == 0), fewest)
    size = -(-rows // blocks)

    def cut(array: Array) -> Array:
        padding = [(0, blocks * size - rows)] + [(0, 0)] * (array.ndim - 1)
        return jnp.pad(array, padding).reshape(blocks, size, *array.shape[1:])

    @partial(jax.checkpoint, policy=jax.checkpoint_policies.save_only_these_names(_KEPT))
    def on_block(*block: Array) -> Result:
        return kernel(*block)

    def with_shared(pieces: dict[int, Array]) -> Result:
        return once(lambda: on_block(*(pieces.get(i, array) for i, array in enumerate(arrays))))

    pieces = {i: cut(array) for i, array in enumerate(arrays) if len(array) == rows}
    results = lax.map(with_shared, pieces)
    return jax.tree.map(lambda r: r.reshape(-1, *r.shape[2:])[:rows], results)


def kept(result: Result) -> Result:
    """Mark a result as too costly for a backward pass to recompute."""
    return jax.tree.map(lambda array: checkpoint_name(array, _KEPT), result)


def once(function: Callable[..., Result], *arguments: Array) -> Result:
    """Call `function` and store its result, where XLA would recompute it for each of its uses.

    On a CPU only a branch stops XLA from fusing, so this is a branch that is always taken.
    """
    if not _on_cpu():
        return function(*arguments)
    traced = jax.jit(function)
    shapes = jax.eval_shape(traced, *arguments)
    return lax.cond(
        lax.optimization_barrier(jnp.array(True)),
        traced,
        lambda *_: jax.tree.map(jnp.zeros_like, shapes),
        *arguments,
    )


def _on_cpu() -> bool:
    return jax.default_backend() == "cpu"
