"""How a kernel is run: compiled once, and on a CPU in blocks that fit the cache."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import jax
from jax import Array, lax

from mecjax.core.arguments import Distribution, Result, aligned
from mecjax.core.blocks import BLOCK_ENTRIES, in_blocks, worth_blocking
from mecjax.core.fusion import on_cpu
from mecjax.core.layout import arrange

# XLA stops at 256-bit vectors unless asked. Other processors ignore the option.
COMPILER_OPTIONS = {"xla_cpu_prefer_vector_width": 512}


def run(
    kernel: Callable[..., Result], data: Distribution, per_row: dict[str, Array], *static: Hashable
) -> Result:
    """`kernel(*static, data, *per_row)`, on arrays in the layout of `layout.py`.

    The kernel treats each row alone, and its results have the batch axes first.
    """
    large = data.masses.size > BLOCK_ENTRIES
    compiled = _wide if large and _outermost(jax.tree.leaves((data, per_row))) else _plain
    return compiled(kernel, static, data, OrderedDict(per_row))  # JAX would sort a plain dict


def _outermost(arrays: list[Array]) -> bool:
    """Whether no transformation is under way. Only an outermost `jit` may have options."""
    probe = lax.optimization_barrier(0)
    return not any(isinstance(array, jax.core.Tracer) for array in [probe, *arrays])


def _run(
    kernel: Callable[..., Result], static: Any, data: Distribution, numbers: dict[str, Array]
) -> Result:
    arrays = aligned(data, numbers)

    def on_block(*block: Array) -> Result:
        masses, positions, *per_row = arrange(*block)
        return kernel(*static, Distribution(masses, positions, data.spacing), *per_row)

    return (
        in_blocks(on_block, *arrays) if on_cpu() and worth_blocking(arrays) else on_block(*arrays)
    )


_plain = jax.jit(_run, static_argnums=(0, 1))
_wide = jax.jit(_run, static_argnums=(0, 1), compiler_options=COMPILER_OPTIONS)
