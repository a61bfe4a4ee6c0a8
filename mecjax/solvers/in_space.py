"""Find the consensus point of each cloud, by the quickest method that is right for it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from mecjax.backends.base import Backend, Machine
from mecjax.backends.values import AnyArray, Bins, Number
from mecjax.solvers import smoothed
from mecjax.solvers.vectors import conjugate_gradients, dot, power_of_length, total

# A quick first pass for large clouds: plain Newton steps, with a proof of when they are done.
#
# Among many groups the consensus point seldom lies on one, so the effort is smooth around it. The
# effort is also convex, so its slope bounds how far above the minimum it can be. A cloud whose
# bound stays large is left to the smoothed search.
#
# The axes are (dimensions, clouds, groups).

_GROUPS = 2

# Clouds of one or two camps take 3 to 8 steps.
_MOST_STEPS = 14

# The effort is proved to be within this many ulps of its minimum. Fewer are lost in rounding.
_PROVED_ULPS = 16

# Added to the curvature, so that a step along a level valley stays finite.
_RIDGE = 1e-5


class _Search(NamedTuple):
    """The best point so far and its effort, and the way from there to the next point to try."""

    point: AnyArray
    effort: AnyArray
    way: AnyArray
    is_proved: AnyArray


def search(
    machine: Machine, weights: AnyArray, points: AnyArray, beta: AnyArray
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Return the anchor and the offset, and whether they are proved right."""
    xp = machine.xp
    shares = machine.once(lambda: weights / total(weights, _GROUPS))
    mean = total(shares * points, _GROUPS)
    centred = machine.once(lambda: points - mean)

    is_one_point = total(dot(points, points), _GROUPS) == 0
    origin = 0 * mean
    start = _Search(point=origin, effort=origin[:1] + xp.inf, way=origin, is_proved=is_one_point)
    step = partial(_step, machine, shares, centred, beta)
    end = machine.loop(_MOST_STEPS, step, start, lambda state: state.is_proved)

    gaps = end.point - centred
    squares = xp.where(weights > 0, dot(gaps, gaps), xp.inf)
    nearest = squares.argmin(_GROUPS, keepdims=True)
    anchor = xp.take_along_axis(points, nearest, _GROUPS)
    offset = end.point - (anchor - mean)
    return anchor, offset, end.is_proved


def _step(
    machine: Machine, shares: AnyArray, points: AnyArray, beta: AnyArray, _: object, state: _Search
) -> _Search:
    """Try the next point. If it is better, aim a Newton step from there, and else go less far."""
    xp, limits = machine.xp, np.finfo(points.dtype)
    point = state.point + state.way
    gaps = machine.once(lambda: point - points)
    squares = machine.once(lambda: dot(gaps, gaps))
    # So near a group, the powers of its distance are beyond the dtype. Such a point is refused.
    least_square = float(limits.tiny) ** 0.5
    nearest_square = xp.where(shares > 0, squares, xp.inf).min(_GROUPS, keepdims=True)
    is_allowed = nearest_square >= least_square
    safe_squares = xp.maximum(squares, least_square)
    powers = power_of_length(machine, safe_squares, beta - 2)
    stiffness = machine.once(lambda: shares * powers)

    effort = total(stiffness * squares, _GROUPS)
    slope = total(stiffness * gaps, _GROUPS)  # divided by β
    # The groups' typical distance. The consensus point lies within twice this, by Minkowski.
    spread = power_of_length(machine, effort, 2 / beta)
    relative_slope = slope / effort
    most_saving = beta * xp.sqrt(dot(relative_slope, relative_slope)) * 2 * spread

    tolerance = _PROVED_ULPS * limits.eps
    is_better = is_allowed & (effort <= state.effort * (1 + tolerance)) & ~state.is_proved

    # No step is longer than half the spread.
    way = _newton_step(machine, gaps, safe_squares, stiffness, slope, beta)
    in_spreads = way / spread
    way = way / xp.maximum(2 * xp.sqrt(dot(in_spreads, in_spreads)), 1)
    return _Search(
        point=xp.where(is_better, point, state.point),
        effort=xp.where(is_better, effort, state.effort),
        way=xp.where(is_better, way, state.way / 3),
        is_proved=state.is_proved | (is_better & (most_saving < tolerance)),
    )


def _newton_step(
    machine: Machine,
    gaps: AnyArray,
    squares: AnyArray,
    stiffness: AnyArray,
    slope: AnyArray,
    beta: AnyArray,
) -> AnyArray:
    """Solve for Newton's step, with the curvature Σ stiffness · (I + (β - 2) u uᵀ).

    u is the unit vector from a group to the point.
    """
    whole = total(stiffness, _GROUPS)
    weighted = machine.once(lambda: gaps * (stiffness / whole / squares))
    bends = machine.xp.einsum("icg,jcg->ijc", weighted, gaps, precision="highest")[..., None]

    def curvature_times(vector: AnyArray) -> AnyArray:
        along_gaps = total(bends * vector[None], 1)[:, 0]
        return (1 + _RIDGE) * vector + (beta - 2) * along_gaps

    return conjugate_gradients(machine, curvature_times, -slope / whole, len(gaps))


# Find the consensus point of each cloud, by the quickest method that is right for it.

# Beyond this, the smoothed search needs more steps than it has.
MOST_BETA = 20

# Up to here a search takes a fixed count of steps: to stop early, all devices must wait for each
# other.
MOST_GROUPS_IN_FIXED_STEPS = 64

# Beyond this, the matrix of Newton's step costs more than the smoothed search.
_MOST_DIMENSIONS_FOR_NEWTON = 32


def locate(
    ops: Backend, dimensions: int, weights: Bins, points: Bins, beta: Number
) -> tuple[Bins, Bins]:
    """Return the consensus point as the nearest group, the anchor, and an offset from it.

    The bins are the coordinates, one dimension after another, each with its group's weight. The
    largest weight is 1, and all points lie within 1 of that group, which is at 0. The offset is
    infinite if the point cannot be found.
    """
    machine = ops.machine
    groups = ops.count(points) // dimensions

    def unflattened(bins: Bins) -> AnyArray:
        """Return the axes (dimensions, clouds, groups)."""
        rows = ops.join(bins)
        return rows.reshape(len(rows), dimensions, groups).swapaxes(0, 1)

    cloud = unflattened(weights)[:1], unflattened(points), ops.join(beta)[None]
    if groups > MOST_GROUPS_IN_FIXED_STEPS and dimensions <= _MOST_DIMENSIONS_FOR_NEWTON:
        found = _newton_then_smoothed(machine, *cloud)
    else:
        found = _smoothed(machine, *cloud)
    anchor, offset = (ops.split(part[..., 0].T) for part in machine.xp.broadcast_arrays(*found))
    return anchor, offset


def _newton_then_smoothed(
    machine: Machine, weights: AnyArray, points: AnyArray, beta: AnyArray
) -> tuple[AnyArray, AnyArray]:
    anchor, offset, is_proved = search(machine, weights, points, beta)

    def search_again() -> tuple[AnyArray, AnyArray]:
        other_anchor, other_offset = _smoothed(machine, weights, points, beta)
        where = machine.xp.where
        return where(is_proved, anchor, other_anchor), where(is_proved, offset, other_offset)

    return machine.branch(is_proved.all(), lambda: (anchor, offset), search_again)


def _smoothed(
    machine: Machine, weights: AnyArray, points: AnyArray, beta: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """Run the smoothed search, which has the clouds along its last axis."""
    weights, points = machine.once(lambda: (weights.swapaxes(1, 2), points.swapaxes(1, 2)))
    stop_early = points.shape[1] > MOST_GROUPS_IN_FIXED_STEPS
    anchor, offset = smoothed.search(
        machine, weights, points, beta.swapaxes(1, 2), stop_early=stop_early
    )
    return anchor.swapaxes(1, 2), offset.swapaxes(1, 2)
