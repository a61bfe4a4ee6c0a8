"""A batch's optimum, with derivatives. All arrays have one rank, and a last axis for the bins."""

import math
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array

from mecjax.backends.base import Backend
from mecjax.backends.jax import for_each_row, is_moving, run, with_derivatives_of
from mecjax.solvers import effort
from mecjax.solvers.optimum import Optimum
from mecjax.solvers.plan import Spacing
from mecjax.solvers.problem import Data
from mecjax.solvers.sizes import MOST_ENTRIES_IN_PAIRS, lacks_sizes, sizes_of, sorted_entries
from mecjax.traceable.line import derivatives
from mecjax.traceable.line.solve import Plans, found

Field = Literal["value", "normalized"]


def minimum(plans: Plans, data: Data) -> Array:
    """MEC."""
    return _one_number(plans, "value", data)


def normalized(plans: Plans, data: Data) -> Array:
    """Normalized MEC."""
    return _one_number(plans, "normalized", data)


def consensus(plans: Plans, data: Data) -> tuple[Array, Array, Array]:
    """MEC, and the lowest and the highest consensus point."""
    data, best = _solved(plans, ("value",), data)
    offset = derivatives.optimal_offset(data, best)
    low, high = _ends(data, best)
    return derivatives.minimum(plans[0].squared, data, best), low + offset, high + offset


def effort_shares(plans: Plans, data: Data) -> Array:
    """Each entry's part of the effort, in the middle of the consensus points."""
    data, best = _solved(plans, (), sized(plans[0].spacing, data))  # keeps the entries' order
    low, high = _ends(data, best)
    offset = derivatives.optimal_offset(data, best) + jnp.where(high > low, (high - low) / 2, 0)
    return run(effort.effort_shares, (), data, low, offset, passes=math.inf)


def _one_number(plans: Plans, field: Field, data: Data) -> Array:
    """Find one field of the optimum. The solver keeps the others only if derivatives need them."""
    alone = partial(_alone, plans, field)
    differentiable = partial(_differentiable, plans, field)
    if _needs_sorting(plans, data):
        return _with_slopes_in_blocks(plans, field, data)
    return with_derivatives_of(differentiable, alone)(data)


def _needs_sorting(plans: Plans, data: Data) -> bool:
    many = data.masses.shape[-1] > MOST_ENTRIES_IN_PAIRS
    return many and plans[0].spacing == "any" and data.sizes is None


@partial(jax.jit, static_argnums=(0, 1))
def _alone(plans: Plans, field: Field, data: Data) -> Array:
    return getattr(found(plans, (field,), data), field)


@partial(jax.jit, static_argnums=(0, 1))
def _differentiable(plans: Plans, field: Field, data: Data) -> Array:
    if field == "value":
        return derivatives.minimum(plans[0].squared, *_solved(plans, ("value",), data))
    return derivatives.normalized(*_solved(plans, ("normalized", "log_value"), data))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _with_slopes_in_blocks(plans: Plans, field: Field, data: Data) -> Array:
    """Find one field, with a derivative that is worked out for one block of rows after another.

    Sorted sizes keep many arrays for the way back. Those of one block stay in the cache.
    """
    return _alone(plans, field, data)


@partial(_with_slopes_in_blocks.defjvp, symbolic_zeros=True)
def _(
    plans: Plans, field: Field, primals: tuple[Data], tangents: tuple[Data]
) -> tuple[Array, Array]:
    (data,), (moved,) = primals, tangents
    by = tuple(name for name in Data._fields if is_moving(getattr(moved, name)))
    value, slopes = run(_value_and_slopes, (plans, field, by), data, passes=math.inf)
    change = jnp.zeros_like(value)
    for name, slope in zip(by, slopes, strict=True):
        change += (slope * getattr(moved, name)).sum(-1, keepdims=True)
    return value, change


def _value_and_slopes(
    _: Backend, plans: Plans, field: Field, by: tuple[str, ...], data: Data
) -> tuple[Array, tuple[Array, ...]]:
    """Return each row's value, and its derivatives by the fields of the data that `by` names."""

    def value_at(*inputs: Array) -> Array:
        return _differentiable(plans, field, data._replace(**dict(zip(by, inputs, strict=True))))

    # Each row gets a copy of what all share, or their derivatives would be added up.
    inputs = [for_each_row(getattr(data, name), data) for name in by]
    value, pull_back = jax.vjp(value_at, *inputs)
    return value, pull_back(jnp.ones_like(value))


def sized(spacing: Spacing, data: Data) -> Data:
    """The data with their sizes, if those need an array of their own."""
    if not lacks_sizes(spacing, data):
        return data
    given = data._replace(alpha=None, beta=None)
    return data._replace(sizes=run(sizes_of, (spacing,), given, passes=math.inf))


def _solved(plans: Plans, wanted: tuple[str, ...], data: Data) -> tuple[Data, Optimum]:
    """The sizes become part of the data, so that their derivatives reach the rules."""
    if _needs_sorting(plans, data):
        given = data._replace(alpha=None, beta=None)
        masses, positions, sizes = run(sorted_entries, (), given, passes=math.inf)
        data = data._replace(masses=masses, positions=positions, sizes=sizes)
        plans = tuple(plan._replace(spacing="sorted") for plan in plans)
    else:
        data = sized(plans[0].spacing, data)
    interval = ("highest",) if any(plan.flat for plan in plans) else ()
    return data, found(plans, (*wanted, "anchor", "offset", *interval), data)


def _ends(data: Data, best: Optimum) -> tuple[Array, Array]:
    follow = partial(derivatives.following, data)
    return follow(best.anchor), follow(best.anchor if best.highest is None else best.highest)
