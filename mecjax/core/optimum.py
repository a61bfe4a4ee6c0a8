"""A batch's optimum, with derivatives. All arrays have one rank, and a last axis for the bins."""

import math
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array

from mecjax.backends.jax import run, with_derivatives_of
from mecjax.core import derivatives
from mecjax.core.plans import Plans, found
from mecjax.solvers import effort
from mecjax.solvers.optimum import Optimum
from mecjax.solvers.plan import Spacing
from mecjax.solvers.problem import Data, lacks_sizes, sizes_of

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
    data, best = _solved(plans, (), data)
    low, high = _ends(data, best)
    offset = derivatives.optimal_offset(data, best) + jnp.where(high > low, (high - low) / 2, 0)
    return run(effort.effort_shares, (), data, low, offset, passes=math.inf)


def _one_number(plans: Plans, field: Field, data: Data) -> Array:
    """Find one field of the optimum. The solver keeps the others only if derivatives need them."""
    alone = partial(_alone, plans, field)
    differentiable = partial(_differentiable, plans, field)
    return with_derivatives_of(differentiable, alone)(data)


@partial(jax.jit, static_argnums=(0, 1))
def _alone(plans: Plans, field: Field, data: Data) -> Array:
    return getattr(found(plans, (field,), data), field)


@partial(jax.jit, static_argnums=(0, 1))
def _differentiable(plans: Plans, field: Field, data: Data) -> Array:
    if field == "value":
        return derivatives.minimum(plans[0].squared, *_solved(plans, ("value",), data))
    return derivatives.normalized(*_solved(plans, ("normalized", "log_value"), data))


def sized(spacing: Spacing, data: Data) -> Data:
    """The data with their sizes, if those need an array of their own."""
    if not lacks_sizes(spacing, data):
        return data
    given = data._replace(alpha=None, beta=None)
    return data._replace(sizes=run(sizes_of, (spacing,), given, passes=math.inf))


def _solved(plans: Plans, wanted: tuple[str, ...], data: Data) -> tuple[Data, Optimum]:
    """The sizes become part of the data, so that their derivatives reach the rules."""
    data = sized(plans[0].spacing, data)
    interval = ("highest",) if any(plan.flat for plan in plans) else ()
    return data, found(plans, (*wanted, "anchor", "offset", *interval), data)


def _ends(data: Data, best: Optimum) -> tuple[Array, Array]:
    follow = partial(derivatives.following, data)
    return follow(best.anchor), follow(best.anchor if best.highest is None else best.highest)
