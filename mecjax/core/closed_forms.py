"""β = 1 and β = 2, where the consensus point is a weighted median and the weighted mean."""

import jax.numpy as jnp
from jax import Array, lax

from mecjax.core.arguments import Spacing
from mecjax.core.groups import sorted_positions
from mecjax.core.layout import bin_axis, largest, pick, total
from mecjax.core.problem import Problem, Solution

# Two sides whose weights differ by less than this many ulps of the total are in balance.
_BALANCE_ULPS = 8


def mean(problem: Problem) -> Solution:
    """Measured from the heaviest group, so that a consensus scores exactly 0."""
    w, x = problem.weights, problem.positions
    anchor = problem.zeros() + largest(jnp.where(w == largest(w), x, -jnp.inf))
    weight = total(w)
    offset = total(w * (x - anchor)) / jnp.where(weight > 0, weight, 1)
    return Solution(anchor, offset, total(w * jnp.square(anchor - x + offset)))


def median(problem: Problem, spacing: Spacing) -> tuple[Solution, Array]:
    """The solution at the lowest weighted median, and the highest weighted median."""
    in_order = sorted_positions(problem.positions, spacing)
    slack = _BALANCE_ULPS * jnp.finfo(in_order.dtype).eps * total(problem.weights)
    low, high = (_first_past(problem, in_order, level) for level in (-slack, slack))
    value = total(problem.weights * jnp.abs(low - problem.positions))
    return Solution(low, problem.zeros(), value), high


def _first_past(problem: Problem, in_order: Array, level: Array) -> Array:
    """The first position at which the weight up to it exceeds the weight after it by `level`."""
    steps = (in_order.shape[bin_axis(in_order)] - 1).bit_length()

    def halve(step: Array, passed: Array) -> Array:
        trial = passed + (jnp.int32(1 << steps) >> jnp.int32(step + 1))
        left = problem.positions <= pick(in_order, trial - 1)
        lead = total(jnp.where(left, problem.weights, -problem.weights))
        return jnp.where(lead > level, passed, trial)

    return pick(in_order, lax.fori_loop(0, steps, halve, problem.zeros().astype(jnp.int32)))
