"""Derivative rules. No solver's loop is ever differentiated.

The consensus point is anchor + offset. The anchor follows its group, the offset follows the
implicit function theorem, and the minimum follows the envelope theorem. With the offset held
still, the anchor's group is at a fixed distance, so its position derivative comes out as minus
the sum of the others'. That stays right when the offset is far below one ulp.

Each rule is written in terms of functions that have rules, so higher orders are right too.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from mecjax.core.bisection import bisect
from mecjax.core.layout import total
from mecjax.core.powers import direction, log_or_zero, power
from mecjax.core.problem import Problem, Solution


def _members(problem: Problem, anchor: Array) -> Array:
    """The weights of the entries that sit on the anchor."""
    return lax.stop_gradient(jnp.where(problem.positions == anchor, problem.weights, 0))


@jax.custom_jvp
def following(problem: Problem, anchor: Array) -> Array:
    """The anchor, moving with the weighted mean position of its entries. An empty one stays."""
    return anchor


@following.defjvp
def _following_jvp(
    primals: tuple[Problem, Array], tangents: tuple[Problem, Array]
) -> tuple[Array, Array]:
    members = _members(*primals)
    weight = total(members)
    parts = members / jnp.where(weight > 0, weight, 1)
    return following(*primals), total(parts * tangents[0].positions)


def distances(problem: Problem, anchor: Array, offset: Array) -> Array:
    """y - position for each entry. That of an entry alone on the anchor is exactly the offset."""
    members = _members(problem, anchor)
    alone = (members > 0) & (members == total(members))
    return jnp.where(alone, 0, following(problem, anchor) - problem.positions) + offset


def efforts(problem: Problem, anchor: Array, offset: Array) -> Array:
    """Each entry's effort, with derivatives that follow the anchor."""
    return problem.weights * power(jnp.abs(distances(problem, anchor, offset)), problem.beta)


@jax.custom_jvp
def optimal_offset(problem: Problem, solution: Solution) -> Array:
    """The solution's offset, moving so that the effort's slope stays 0."""
    return solution.offset


@optimal_offset.defjvp
def _optimal_offset_jvp(
    primals: tuple[Problem, Solution], tangents: tuple[Problem, Solution]
) -> tuple[Array, Array]:
    problem, solution = primals
    anchor, offset = solution.anchor, optimal_offset(problem, solution)

    def slope(problem: Problem) -> Array:
        distance = distances(problem, anchor, offset)
        pull = direction(distance) * power(jnp.abs(distance), problem.beta - 1)
        return total(problem.weights * pull)

    _, push = jax.jvp(slope, (problem,), (tangents[0],))
    stiffness = power(jnp.abs(distances(problem, anchor, offset)), problem.beta - 2)
    curvature = (problem.beta - 1) * total(problem.weights * stiffness)
    # Below β = 2 the curvature is infinite on a group, which holds the point there.
    held = (offset == 0) & (problem.beta < 2) & (total(_members(problem, anchor)) > 0)
    free = ~held & (curvature > 0)
    return offset, push * jnp.where(free, -1 / jnp.where(free, curvature, 1), 0)


@jax.custom_jvp
def minimum(problem: Problem, solution: Solution, highest: Array | None) -> Array:
    """The solution's value. `highest` is the highest median, if β may be 1 and may vary."""
    return solution.value


@minimum.defjvp
def _minimum_jvp(
    primals: tuple[Problem, Solution, Array | None],
    tangents: tuple[Problem, Solution, Array | None],
) -> tuple[Array, Array]:
    problem, solution, highest = primals
    offset = optimal_offset(problem, solution)
    _, change = jax.jvp(
        lambda problem: total(efforts(problem, solution.anchor, offset)), (problem,), (tangents[0],)
    )
    if highest is not None:
        gain = lax.cond(
            jnp.any(problem.beta == 1),
            _gain_within_medians,
            lambda problem, *_: problem.zeros(),
            *lax.stop_gradient((problem, solution.anchor, highest)),
        )
        change += gain * tangents[0].beta
    return minimum(*primals), change


def _gain_within_medians(problem: Problem, low: Array, high: Array) -> Array:
    """What ∂effort/∂β at β = 1 gains by moving from the lowest median to the best one.

    All medians tie at β = 1. As β rises, the one with the least Σ w d log d takes over.
    """

    def logs(y: Array) -> Array:
        return problem.weights * log_or_zero(jnp.abs(y - problem.positions))

    def rate(y: Array) -> Array:
        return total(logs(y) * jnp.abs(y - problem.positions))

    best, _ = bisect(lambda y: total(logs(y) * jnp.sign(y - problem.positions)), low, high)
    return rate(best) - rate(low)
