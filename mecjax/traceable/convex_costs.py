"""Minimise Σ weight · cost(|y - position|) over y, for any convex cost that is a JAX function.

As in `solvers.effort`, the point is an anchor that follows its group, and an offset. All
arrays have the shape (..., entries) or (..., 1).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mecjax.backends.machine import Index
from mecjax.backends.xla import PLAIN
from mecjax.traceable.anchors import mean_motion

Alienation = Callable[[Array], Array]

# Bisection takes a step for each bit of precision, and these for the range of a logarithm.
_SPARE_STEPS = 8


class _Point(NamedTuple):
    """The consensus point, with no derivatives.

    Attributes:
        gaps: From each entry to the anchor.
        members: The weights of the entries on the anchor, and 0 for the others.
        is_held: Whether the anchor's group holds the point, so that the offset is 0 and stays so.
    """

    anchor: Array
    offset: Array
    gaps: Array
    members: Array
    is_held: Array


def least_effort(weights: Array, positions: Array, *, cost: Alienation) -> Array:
    """Return the minimum, with first and second derivatives in all that it depends on."""
    pull = _derivative(lambda gaps: cost_of_gaps(cost, gaps))
    still_weights, still_positions = lax.stop_gradient((weights, positions))
    point = _locate(still_weights, still_positions, pull)

    # The motions are 0, and carry the positions' derivatives.
    motions = positions - still_positions
    parts = point.members / jnp.where(point.members > 0, total(point.members), 1)
    # An entry that is alone on the anchor moves with it.
    relative_motions = jnp.where(parts == 1, 0, mean_motion(parts, motions) - motions)
    gaps = point.anchor - still_positions + relative_motions

    # A Newton step of length 0 gives the offset its derivative, and so the value its second one.
    occupied = weights > 0
    slope = total(weights * pull(jnp.where(occupied, gaps + point.offset, 0)))
    bends = _derivative(pull)(point.gaps + point.offset)
    curvature = lax.stop_gradient(total(still_weights * bends))
    compliance = jnp.where(point.is_held | ~(curvature > 0), 0, 1 / curvature)
    offset = point.offset - compliance * (slope - lax.stop_gradient(slope))

    # An empty entry counts for the derivative by its mass, unless its cost overflows.
    has_a_finite_cost = lax.stop_gradient(cost_of_gaps(cost, gaps)) < jnp.inf
    distances = jnp.where(occupied | has_a_finite_cost, gaps + offset, 0)
    return total(weights * cost_of_gaps(cost, distances))


def total(values: Array) -> Array:
    """Add up over the entries."""
    return values.sum(-1, keepdims=True)


def cost_of_gaps(cost: Alienation, gaps: Array) -> Array:
    """Return the cost of signed distances. It is never asked about 0, where it may have a kink."""
    distances = jnp.where(gaps != 0, jnp.abs(gaps), 1)
    return jnp.where(gaps != 0, cost(distances), 0)


def _derivative(function: Alienation) -> Alienation:
    def slopes(points: Array) -> Array:
        _, tangents = jax.jvp(function, (points,), (jnp.ones_like(points),))
        return tangents

    return slopes


def _locate(weights: Array, positions: Array, pull: Alienation) -> _Point:
    """Find the group that is nearest to the consensus point, and then the offset from it."""
    limits = jnp.finfo(positions.dtype)
    occupied = weights > 0
    highest = positions.max(-1, keepdims=True)
    low = jnp.where(occupied, positions, highest).min(-1, keepdims=True)
    high = jnp.where(occupied, positions, low).max(-1, keepdims=True)
    positions = jnp.clip(positions, low, high)

    def slope(distances: Array) -> Array:
        return total(weights * pull(distances))

    rough_point = _bisect(lambda point: slope(point - positions) < 0, low, high)
    distances = jnp.where(occupied, jnp.abs(rough_point - positions), jnp.inf)
    is_nearest = distances == distances.min(-1, keepdims=True)
    anchor = jnp.where(is_nearest, positions, low).max(-1, keepdims=True)
    gaps = anchor - positions
    members = jnp.where(occupied & (positions == anchor), weights, 0)

    # The point lies downhill of the anchor.
    other_pulls = weights * pull(gaps)
    side = jnp.where(total(other_pulls) > 0, -1, 1).astype(positions.dtype)

    def falls_at(log_distance: Array) -> Array:
        offset = side * jnp.exp(log_distance)
        return side * slope(gaps + offset) < 0

    # The offset is found in its logarithm, as it may lie far below one ulp of the anchor.
    closest = (high - low) * limits.eps**2 + limits.tiny**0.5
    farthest = high - low + closest
    log_distance = _bisect(falls_at, jnp.log(closest), jnp.log(farthest))

    # The anchor's group holds the point if it outpulls all the others even at the least offset.
    grip = total(members) * pull(closest)
    is_above_noise = grip >= limits.eps**0.5 * total(jnp.abs(other_pulls))
    is_held = (grip >= jnp.abs(total(other_pulls))) & is_above_noise
    offset = jnp.where(is_held, 0, side * jnp.exp(log_distance))
    return _Point(anchor, lax.stop_gradient(offset), gaps, members, is_held)


def _bisect(falls_at: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Return the point at which a convex function stops falling."""

    def halve(_: Index, interval: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = interval
        middle = low / 2 + high / 2
        is_falling = falls_at(middle)
        return jnp.where(is_falling, middle, low), jnp.where(is_falling, high, middle)

    steps = jnp.finfo(low.dtype).nmant + _SPARE_STEPS
    low, high = PLAIN.loop(steps, halve, (low, high))
    return low / 2 + high / 2
