"""Derivative rules. No solver's loop is ever differentiated.

The consensus point is anchor + offset. The anchor follows its group, the offset follows the
implicit function theorem, and the minimum follows the envelope theorem. With the offset held
still, the anchor's group is at a fixed distance, so its position derivative comes out as minus
the sum of the others'. That stays right when the offset is far below one ulp.

Each rule is written in terms of functions that have rules, so higher orders are right too.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from mecjax.core.bisection import bisect
from mecjax.core.fusion import once
from mecjax.core.layout import total
from mecjax.core.powers import direction, log_or_zero, power
from mecjax.core.problem import Problem, Solution


def _parts(problem: Problem, anchor: Array) -> Array:
    """Each entry's part of the weight on the anchor. One that is alone there has exactly 1."""
    members = lax.stop_gradient(jnp.where(problem.positions == anchor, problem.weights, 0))
    weight = total(members)
    return jnp.where(members > 0, jnp.where(members == weight, 1, members / weight), 0)


def _pulls(problem: Problem, distance: Array) -> Array:
    """Each entry's term of the effort's slope, divided by β."""
    return problem.weights * direction(distance) * power(jnp.abs(distance), problem.beta - 1)


@jax.custom_jvp
def following(problem: Problem, anchor: Array) -> Array:
    """The anchor, moving with the weighted mean position of its entries. An empty one stays."""
    return anchor


@following.defjvp
def _following_jvp(
    primals: tuple[Problem, Array], tangents: tuple[Problem, Array]
) -> tuple[Array, Array]:
    return following(*primals), total(_parts(*primals) * tangents[0].positions)


def distances(problem: Problem, anchor: Array, offset: Array) -> Array:
    """y - position for each entry. That of an entry alone on the anchor is exactly the offset."""
    alone = _parts(problem, anchor) == 1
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
        return total(_pulls(problem, distances(problem, anchor, offset)))

    _, push = jax.jvp(slope, (problem,), (tangents[0],))
    stiffness = power(jnp.abs(distances(problem, anchor, offset)), problem.beta - 2)
    curvature = (problem.beta - 1) * total(problem.weights * stiffness)
    # Below β = 2 the curvature is infinite on a group, which holds the point there.
    held = (offset == 0) & (problem.beta < 2) & (total(_parts(problem, anchor)) > 0)
    free = ~held & (curvature > 0)
    return offset, push * jnp.where(free, -1 / jnp.where(free, curvature, 1), 0)


@jax.custom_jvp
def minimum(problem: Problem, solution: Solution, highest: Array | None) -> Array:
    """The solution's value. `highest` is the highest median, if β may be 1 and may vary."""
    return solution.value


@partial(minimum.defjvp, symbolic_zeros=True)
def _minimum_jvp(
    primals: tuple[Problem, Solution, Array | None], tangents: tuple[Problem, Any, Any]
) -> tuple[Array, Array]:
    """The partial derivatives of the effort, with the offset held still."""
    (problem, solution, highest), moved = primals, tangents[0]
    distance = once(distances, problem, solution.anchor, optimal_offset(problem, solution))
    costs = once(power, jnp.abs(distance), problem.beta)
    change = problem.zeros()
    if not isinstance(moved.weights, SymbolicZero):
        change += total(costs * moved.weights)
    if not isinstance(moved.positions, SymbolicZero):
        change += total(_by_position(problem, solution.anchor, distance) * moved.positions)
    if not isinstance(moved.beta, SymbolicZero):
        by_beta = total(once(lambda: problem.weights * costs * log_or_zero(jnp.abs(distance))))
        if highest is not None:
            by_beta += lax.cond(
                jnp.any(problem.beta == 1),
                _gain_within_medians,
                lambda problem, *_: problem.zeros(),
                *lax.stop_gradient((problem, solution.anchor, highest)),
            )
        change += by_beta * moved.beta
    return minimum(*primals), change


def _by_position(problem: Problem, anchor: Array, distance: Array) -> Array:
    """Each entry pulls on its own position, and all the others pull on the anchor's."""
    parts = once(_parts, problem, anchor)
    pulls = once(lambda: jnp.where(parts == 1, 0, problem.beta * _pulls(problem, distance)))
    return parts * total(pulls) - pulls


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
