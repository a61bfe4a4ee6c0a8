"""Control over what XLA fuses on a CPU."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from mecjax.core.arguments import Result


def once(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call `function` and store its result, where XLA would recompute it for each of its uses.

    On a CPU only a branch stops XLA from fusing, so this is a branch that is always taken.
    """
    if not on_cpu():
        return function(*arguments)
    traced = jax.jit(function)
    shapes = jax.eval_shape(traced, *arguments)
    return lax.cond(
        lax.optimization_barrier(jnp.array(True)),
        traced,
        lambda *_: jax.tree.map(jnp.zeros_like, shapes),
        *arguments,
    )


def on_cpu() -> bool:
    """Whether JAX computes on the CPU by default."""
    return jax.default_backend() == "cpu"
