"""A quick first pass for large clouds: plain Newton steps, with a proof of when they are done.

Among many groups the consensus point seldom lies on one, so the effort is smooth around it. The
effort is also convex, so its slope bounds how far above the minimum it can be. A cloud whose
bound stays large is left to the smoothed search.

The axes are (dimensions, clouds, groups).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from mecjax.backends.machine import Machine
from mecjax.backends.values import AnyArray
from mecjax.solvers.vectors import conjugate_gradients, dot, power_of_length, total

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
