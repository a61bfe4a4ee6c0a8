"""The paper's method: halve an interval on the sign of the effort's slope."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from mecjax.core.layout import largest, smallest, total
from mecjax.core.problem import Problem, Solution


def bisect(slope: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """Close in on the root of an increasing function, with one step per bit of precision."""

    def halve(_: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = interval
        middle = (low + high) / 2
        falling = slope(middle) < 0
        return jnp.where(falling, middle, low), jnp.where(falling, high, middle)

    bits = jnp.finfo(low.dtype).nmant + 2
    return lax.fori_loop(0, bits, halve, (low, high))


def solve(problem: Problem) -> Solution:
    """Bisect between the outermost groups, then measure the point from the nearest position."""
    x, occupied = problem.positions, problem.weights > 0
    low = problem.zeros() + smallest(jnp.where(occupied, x, largest(x)))
    high = problem.zeros() + largest(jnp.where(occupied, x, smallest(x)))
    low, high = bisect(problem.slope, low, high)
    point = (low + high) / 2

    distances = jnp.abs(point - x)
    anchor = largest(jnp.where(distances == smallest(distances), x, -jnp.inf))
    # A heavy group that is missed by one ulp can add more effort than all the light ones.
    offset = jnp.where((low <= anchor) & (anchor <= high), 0, point - anchor)
    return Solution(anchor, offset, total(problem.efforts(anchor, offset)))
