"""MEC or normalized MEC of a batch, by the leanest program that will do.

For the value alone, one kernel finds it and stores nothing else. Only under `grad` does the
solver also keep the consensus point, which the derivative rules need.
"""

from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array

from mecjax.backends.base import Backend
from mecjax.backends.blocks import for_each_row
from mecjax.backends.costs import SEVERAL_PASSES
from mecjax.backends.jax import compiled, run
from mecjax.backends.transforms import are_traced, is_staging, with_derivatives_of
from mecjax.traceable.distribution import Distribution, JaxData
from mecjax.traceable.dtypes import Parameters
from mecjax.traceable.line.derivatives import change_by_slopes, minimum, moving_fields, normalized
from mecjax.traceable.line.solve import solve, solve_for_derivatives
from mecjax.traceable.plan import Known, keeps_many_arrays

Name = Literal["value", "normalized"]


def one_number(known: Known, name: Name, given: Distribution, parameters: Parameters) -> Array:
    """Return the result of this name for each row, with derivatives."""
    if are_traced(given, parameters) and is_staging():
        # Within a `jit` of ours, `grad` would trace both programs.
        return _of_arguments(known, name, given, parameters)
    return compiled(_of_arguments, (known, name), given, parameters)


def _of_arguments(known: Known, name: Name, given: Distribution, parameters: Parameters) -> Array:
    return of_batch(known, name, given.batch(parameters))[..., 0]


def of_batch(known: Known, name: Name, batch: JaxData) -> Array:
    """Return the named score of each row with its derivative rules, on a last axis of length 1."""
    if keeps_many_arrays(known, batch):
        return _with_slopes_in_blocks(known, name, batch)
    differentiable = partial(_differentiable, known, name)
    return with_derivatives_of(differentiable, partial(_alone, known, name))(batch)


@partial(jax.jit, static_argnums=(0, 1))
def _alone(known: Known, name: Name, batch: JaxData) -> Array:
    return solve(known, (name,), batch)[name]


def _with_rules(known: Known, name: Name, batch: JaxData) -> Array:
    if name == "value":
        batch, best = solve_for_derivatives(known, ("value",), batch)
        return minimum(known.alpha == "two", batch, best)
    batch, best = solve_for_derivatives(known, ("normalized", "log_value"), batch)
    return normalized(batch, best)


_differentiable = jax.jit(_with_rules, static_argnums=(0, 1))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _with_slopes_in_blocks(known: Known, name: Name, batch: JaxData) -> Array:
    """Return the result, with a derivative that is worked out for one block of rows after another.

    Sorted sizes keep many arrays for the way back. Those of one block stay in the cache.
    """
    return _alone(known, name, batch)


@partial(_with_slopes_in_blocks.defjvp, symbolic_zeros=True)
def _with_slopes_in_blocks_jvp(
    known: Known, name: Name, primals: tuple[JaxData], tangents: tuple[JaxData]
) -> tuple[Array, Array]:
    (batch,), (motion,) = primals, tangents
    fields = moving_fields(motion)
    value, slopes = run(_value_and_slopes, (known, name, fields), batch, work=SEVERAL_PASSES)
    return value, change_by_slopes(fields, slopes, motion, like=value)


def _value_and_slopes(
    _: Backend, known: Known, name: Name, fields: tuple[str, ...], block: JaxData
) -> tuple[Array, tuple[Array, ...]]:
    """Return each row's value, and its derivatives by these fields of the data."""

    def value_at(*inputs: Array) -> Array:
        moved = block._replace(**dict(zip(fields, inputs, strict=True)))
        return _with_rules(known, name, moved)

    # Each row gets a copy of what all share, or their derivatives would be added up.
    inputs = [for_each_row(getattr(block, field), block) for field in fields]
    value, pull_back = jax.vjp(value_at, *inputs)
    return value, pull_back(jnp.ones_like(value))
