"""A batch's optimum, with derivatives. All arrays have one rank, and a last axis for the bins."""

import math
from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array

from mecjax.backends.base import Backend, Bins
from mecjax.backends.jax import run, with_derivatives_of
from mecjax.core import derivatives
from mecjax.core.plans import Plans, found
from mecjax.solvers import effort
from mecjax.solvers.optimum import Optimum
from mecjax.solvers.plan import Spacing
from mecjax.solvers.problem import Data, emptied, is_valid, lacks_sizes, with_sizes


def minimum(plans: Plans, data: Data) -> Array:
    """MEC."""
    return _one_number(partial(derivatives.minimum, plans[0].squared), plans, ("value",), data)


def normalized(plans: Plans, data: Data) -> Array:
    """Normalized MEC."""
    return _one_number(derivatives.normalized, plans, ("normalized", "log_value"), data)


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


def _one_number(
    rule: Callable[[Data, Optimum], Array], plans: Plans, wanted: tuple[str, ...], data: Data
) -> Array:
    """The first of the wanted fields. The solver keeps the rest only if derivatives need it."""

    def alone(data: Data) -> Array:
        return getattr(found(plans, wanted[:1], data), wanted[0])

    return with_derivatives_of(lambda data: rule(*_solved(plans, wanted, data)), alone)(data)


def _solved(plans: Plans, wanted: tuple[str, ...], data: Data) -> tuple[Data, Optimum]:
    """The sizes become part of the data, so that their derivatives reach the rules."""
    spacing = plans[0].spacing
    if lacks_sizes(spacing, data):
        data = data._replace(sizes=run(_sizes, (spacing,), data, passes=math.inf))
    interval = ("highest",) if any(plan.flat for plan in plans) else ()
    return data, found(plans, (*wanted, "anchor", "offset", *interval), data)


def _sizes(ops: Backend, spacing: Spacing, data: Data) -> Bins:
    return with_sizes(ops, spacing, emptied(ops, data, is_valid(ops, data))).sizes


def _ends(data: Data, best: Optimum) -> tuple[Array, Array]:
    follow = partial(derivatives.following, data)
    return follow(best.anchor), follow(best.anchor if best.highest is None else best.highest)
