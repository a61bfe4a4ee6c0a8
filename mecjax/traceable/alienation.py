"""MEC and Esteban and Ray's measure, with any cost of a distance in place of its power.

The cost is the user's JAX function. Nothing here hides it behind a derivative rule, so the results
are differentiable in whatever it closes over.
"""

import math
from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from mecjax.backends.base import Index
from mecjax.backends.sums_over_pairs import sums_over_pairs
from mecjax.backends.xla import PLAIN
from mecjax.checks import is_valid_amount
from mecjax.defaults import ALPHA
from mecjax.solvers.method import Spacing
from mecjax.traceable.distribution import distribution, mean_motion
from mecjax.traceable.dtypes import Numbers, as_parameter, in_input_dtype, with_rank
from mecjax.traceable.line.solve import sizes_of

# Minimise Σ weight · cost(|y - position|) over y, for any convex cost that is a JAX function.
#
# As in `solvers.effort`, the point is an anchor that follows its group, and an offset. All
# arrays have the shape (..., entries) or (..., 1).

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


def total(values: Array) -> Array:
    """Add up over the entries."""
    return values.sum(-1, keepdims=True)


def cost_of_gaps(cost: Alienation, gaps: Array) -> Array:
    """Return the cost of signed distances. It is never asked about 0, where it may have a kink."""
    distances = jnp.where(gaps != 0, jnp.abs(gaps), 1)
    return jnp.where(gaps != 0, cost(distances), 0)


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


# MEC and Esteban and Ray's measure, with any cost of a distance in place of its power.

# An alienation is tried at this many distances. It may miss its form there by this part of its
# largest cost, and by this many ulps.
_TRIED_DISTANCES = 9
_RELATIVE_SLACK = 1e-4
_SLACK_ULPS = 16


class _Groups(NamedTuple):
    """A batch with harmless numbers in the rows that are not `valid`."""

    masses: Array
    positions: Array
    sizes: Array
    alpha: Array
    valid: Array


def generalized_mec(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    alpha: Numbers = ALPHA,
    alienation: Alienation,
) -> Float[Array, "*batch"]:
    """Return min over y of Σ mass^α · alienation(|position - y|), by bisection.

    Args:
        masses: As in `mec`.
        positions: As in `mec`.
        alpha: Any number above 0.
        alienation: From an array of distances to their costs, entry by entry and in JAX. It must
            be convex, rising, and 0 at 0. For derivatives it must be smooth above 0.

    >>> shares = [0.12, 0.2, 0.4, 0.21, 0.07]
    >>> print(f"{generalized_mec(shares, alpha=1, alienation=lambda d: d + d**2):.4f}")
    0.2706
    """
    if isinstance(alpha, Real) and not 0 < float(alpha) < math.inf:
        raise ValueError(f"alpha must be a finite number above 0, got {alpha}")
    given = distribution(masses, positions, radius=0)
    dtype = given.masses.dtype
    arrays = given.arrays({"alpha": as_parameter(alpha, "alpha", dtype)})
    good_alpha = (arrays["alpha"] > 0) & (arrays["alpha"] < jnp.inf)
    groups = _cleaned(given.spacing, good_alpha, **arrays)

    zero, one = jnp.zeros_like(groups.alpha), jnp.ones_like(groups.alpha)
    weights = PLAIN.monomial(zero, groups.masses, one, groups.sizes, groups.alpha - 1)
    cost = _checked(alienation, dtype)
    value = least_effort(*jnp.broadcast_arrays(weights, groups.positions), cost=cost)
    span = jnp.ptp(groups.positions, -1, keepdims=True)
    valid = groups.valid & _has_the_right_form(cost, span)
    return in_input_dtype(jnp.where(valid, value, jnp.nan)[..., 0], masses, positions)


def esteban_ray(
    spacing: Spacing,
    alienation: Alienation,
    good_alpha: Array,
    masses: Array,
    positions: Array,
    alpha: Array,
) -> Array:
    """Return 2^(1+α) / f(1) · Σ Σ pᵢ^(1+α) pⱼ f(|xᵢ - xⱼ|), for arrays of one rank."""
    groups = _cleaned(spacing, good_alpha, masses, positions, alpha)
    cost = _checked(alienation, masses.dtype)
    population = total(groups.masses)
    divisor = jnp.where(population > 0, population, 1)
    shares, positions = jnp.broadcast_arrays(groups.masses / divisor, groups.positions)

    def cost_of_pairs(gaps: Array) -> Array:
        return cost_of_gaps(cost, gaps[..., 0])

    costs = sums_over_pairs(cost_of_pairs, shares, positions[..., None])
    no_shift = jnp.zeros_like(groups.alpha)
    identification = PLAIN.monomial(no_shift, 2 * (groups.sizes / divisor), groups.alpha)
    value = 2 * total(shares * identification * costs)
    value = value / cost(jnp.ones_like(value))
    return jnp.where(groups.valid & (population > 0), value, jnp.nan)[..., 0]


def _cleaned(
    spacing: Spacing, good_alpha: Array, masses: Array, positions: Array, alpha: Array
) -> _Groups:
    good_positions = jnp.isfinite(positions)
    good_entries = is_valid_amount(masses) & good_positions
    valid = good_entries.all(-1, keepdims=True) & good_alpha
    masses = jnp.where(valid, masses, 0)
    positions = jnp.where(good_positions, positions, 0)
    sizes = sizes_of(spacing, masses, positions)
    return _Groups(masses, positions, sizes, jnp.where(good_alpha, alpha, 1), valid)


def _checked(alienation: Alienation, dtype: jnp.dtype) -> Alienation:
    """Wrap the user's function, so that it keeps the shape and the dtype."""
    if not callable(alienation):
        raise ValueError(f"alienation must be a function of the distances, got {alienation!r}")

    def cost(distances: Array) -> Array:
        costs = jnp.asarray(alienation(distances))
        if costs.shape != distances.shape:
            raise ValueError("alienation must give one cost for each distance, in the same shape")
        return costs.astype(dtype)

    return cost


def _has_the_right_form(cost: Alienation, span: Array) -> Array:
    """Say whether a cost is 0 at 0, rising and convex, as far as a few distances show."""
    parts = with_rank(jnp.linspace(0, 1, _TRIED_DISTANCES, dtype=span.dtype), span.ndim)
    costs = lax.stop_gradient(cost(span * parts))
    slack = _RELATIVE_SLACK * jnp.abs(costs[..., -1:]) + _SLACK_ULPS * jnp.finfo(span.dtype).eps
    at_zero = jnp.abs(costs[..., :1])
    falls = -jnp.diff(costs)
    concave_bends = -jnp.diff(costs, 2)
    faults = jnp.concatenate([at_zero, falls, concave_bends], -1)
    return ~(faults > slack).any(-1, keepdims=True)
