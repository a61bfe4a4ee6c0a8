"""Newton's method on smoothed distances, which finds the consensus point of any cloud.

Near β = 1 the effort has a kink at each group, on which Newton's and Weiszfeld's methods stall. So
each distance is smoothed to √(d² + ε²), and ε shrinks with the steps. Each group also keeps the
direction of its pull as an unknown of its own, as in Chan, Golub and Mulet's primal-dual method.
The point is an anchor, the nearest group, plus an offset, as on a line.

The axes are (dimensions, groups, clouds), of which any may have length 1. The largest weight is 1,
and all points lie within 1 of that group, which is at 0.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from mecjax.backends.costs import FEW_BINS
from mecjax.backends.machine import Machine
from mecjax.backends.values import AnyArray
from mecjax.solvers.vectors import conjugate_gradients, dot, power_of_length, total

_GROUPS = 1

# The numbers below were tuned on the hard clouds of `python -m benchmarks space`.
_STEPS = {4: 16, 8: 26}  # by the bytes of the dtype
_FIRST_SMOOTHING = 0.3
_SMOOTHING_AFTER_A_FULL_STEP = 0.15
_SMOOTHING_AFTER_A_SHORT_STEP = 0.6

# The effort's curvature is about the same in all directions but a few, so this many will do.
_MOST_CONJUGATE_STEPS = 8

# The search has come to rest if its last step saved less than this power of an ulp.
_GAIN_AT_REST = 0.6

# A search that may stop early solves for Newton's step only this well.
_CONJUGATE_TOLERANCE = 1e-3


class _Cloud(NamedTuple):
    weights: AnyArray
    points: AnyArray
    beta: AnyArray


class _Search(NamedTuple):
    """The state of the search.

    Attributes:
        pulls: The direction of each group's pull, as a vector within the unit ball.
        smoothing: ε.
        gain: The part of the effort that the last step saved.
        resting: Whether further steps would change nothing.
    """

    anchor: AnyArray
    offset: AnyArray
    pulls: AnyArray
    smoothing: AnyArray
    gain: AnyArray
    resting: AnyArray


def search(
    machine: Machine, weights: AnyArray, points: AnyArray, beta: AnyArray, *, stop_early: bool
) -> tuple[AnyArray, AnyArray]:
    """Return the anchor and the offset. The offset is infinite unless the search came to rest."""
    xp = machine.xp
    cloud = _Cloud(weights, points, beta)
    eps = float(np.finfo(points.dtype).eps)
    step = partial(_step, machine, cloud, _CONJUGATE_TOLERANCE if stop_early else 0)
    done = (lambda state: state.resting) if stop_early else None
    end = machine.loop(_STEPS[points.dtype.itemsize], step, _start(machine, cloud), done)

    def effort(offset: AnyArray | float) -> AnyArray:
        gaps = end.anchor - points + offset
        squares = dot(gaps, gaps)
        efforts = xp.where(squares > 0, weights * power_of_length(machine, squares, beta), 0)
        return total(efforts, _GROUPS)

    # Smoothing keeps the point just off a group that holds it.
    group_is_as_good = (beta < 2) & (effort(0) <= effort(end.offset) * (1 + 4 * eps))
    is_on_group = group_is_as_good & (dot(end.offset, end.offset) < eps)
    offset = xp.where(is_on_group, 0, end.offset)
    return end.anchor, xp.where(end.gain < eps**_GAIN_AT_REST, offset, xp.inf)


def _least_smoothing(points: AnyArray) -> float:
    """Return an ε whose square is still far above the dtype's smallest number."""
    return float(np.finfo(points.dtype).tiny) ** 0.4


def _start(machine: Machine, cloud: _Cloud) -> _Search:
    weights, points, beta = cloud
    mean = total(weights * points, _GROUPS) / total(weights, _GROUPS)
    # Beyond `reach`, the heaviest group's effort alone is more than all effort to come to it.
    effort = total(weights * power_of_length(machine, dot(points, points), beta), _GROUPS)
    reach = machine.xp.minimum(power_of_length(machine, effort, 2 / beta), 1)
    smoothing = machine.xp.maximum(_FIRST_SMOOTHING * reach, _least_smoothing(points))
    # Each field is made from the data, so that it has the shape that the loop will give it.
    return _Search(
        anchor=0 * mean,
        offset=mean,
        pulls=0 * (points - mean),
        smoothing=smoothing,
        gain=0 * reach,
        resting=reach < 0,
    )


def _step(machine: Machine, cloud: _Cloud, tolerance: float, _: object, state: _Search) -> _Search:
    """Take one Newton step, of the best of a few lengths."""
    xp = machine.xp
    weights, points, beta = cloud
    gaps = machine.once(lambda: state.anchor - points + state.offset)
    squares = dot(gaps, gaps) + state.smoothing**2
    per_distance = machine.once(lambda: 1 / xp.sqrt(squares))
    stiffness = machine.once(lambda: weights * power_of_length(machine, squares, beta - 2))
    whole_stiffness = total(stiffness, _GROUPS)
    effort = total(stiffness * squares, _GROUPS)
    units, parts = machine.once(lambda: (gaps * per_distance, stiffness / whole_stiffness))
    pulls = xp.where(beta < 2, state.pulls, units)

    way = _newton_step(machine, beta, gaps, squares, parts, units, pulls, tolerance)
    length, least_effort = _best_length(machine, cloud, gaps, way, state.smoothing, effort)

    # The pulls take their own Newton step, towards the unit vectors at the new point.
    pulls = units + (way - pulls * dot(units, way)) * per_distance
    nearness = xp.where(weights > 0, squares, xp.inf).min(_GROUPS, keepdims=True)
    motion = xp.maximum(dot(way, way), state.smoothing**2)
    moved = gaps + length * way
    moved_squares = xp.where(weights > 0, dot(moved, moved), xp.inf)
    anchor = _cheapest(machine, moved_squares, points)
    shrinking = xp.where(length >= 1, _SMOOTHING_AFTER_A_FULL_STEP, _SMOOTHING_AFTER_A_SHORT_STEP)
    return _Search(
        anchor=anchor,
        offset=state.anchor - anchor + (state.offset + length * way),
        pulls=_within_unit_ball(machine, pulls),
        smoothing=xp.maximum(shrinking * state.smoothing, _least_smoothing(points)),
        gain=1 - least_effort / effort,
        resting=motion < np.finfo(points.dtype).eps * nearness,
    )


def _newton_step(
    machine: Machine,
    beta: AnyArray,
    gaps: AnyArray,
    squares: AnyArray,
    parts: AnyArray,
    units: AnyArray,
    pulls: AnyArray,
    tolerance: float,
) -> AnyArray:
    """Return the step to the minimum of the local model. `parts` are shares of the stiffness."""
    slope = machine.once(lambda: total(parts * gaps, _GROUPS))
    scale = machine.xp.sqrt(total(parts * squares, _GROUPS))
    ridge = 1 + 4 * np.finfo(gaps.dtype).eps

    def curvature_times(vector: AnyArray) -> AnyArray:
        along_pulls = pulls * dot(units, vector) + units * dot(pulls, vector)
        return vector * ridge + (beta / 2 - 1) * total(parts * along_pulls, _GROUPS)

    steps = min(len(gaps), _MOST_CONJUGATE_STEPS)
    way = -scale * conjugate_gradients(machine, curvature_times, slope / scale, steps, tolerance)
    return machine.once(lambda: _within_unit_ball(machine, way))


def _best_length(
    machine: Machine,
    cloud: _Cloud,
    gaps: AnyArray,
    way: AnyArray,
    smoothing: AnyArray,
    effort: AnyArray,
) -> tuple[AnyArray, AnyArray]:
    """Return the part of the way with the least smoothed effort, and that effort."""
    xp = machine.xp
    slack = 1 + 4 * np.finfo(gaps.dtype).eps
    # Above β = 2, Newton's step towards one heavy group covers only 1 / (β - 1) of the way.
    long_or_half = xp.where(cloud.beta > 2, cloud.beta - 1, 0.5)
    least, best = effort * slack, 0 * effort
    for length in (1 / 64, 1 / 8, long_or_half, 1):
        moved = gaps + length * way
        squares = dot(moved, moved) + smoothing**2
        trial = total(cloud.weights * power_of_length(machine, squares, cloud.beta), _GROUPS)
        is_better = trial <= least * slack
        least = xp.where(is_better, trial, least)
        best = xp.where(is_better, length, best)
    return machine.once(lambda: best), least


def _within_unit_ball(machine: Machine, vectors: AnyArray) -> AnyArray:
    return vectors / machine.xp.maximum(machine.xp.sqrt(dot(vectors, vectors)), 1)


def _cheapest(machine: Machine, costs: AnyArray, points: AnyArray) -> AnyArray:
    """Return the first point with the least cost."""
    xp, groups = machine.xp, points.shape[_GROUPS]
    if groups > FEW_BINS:
        return xp.take_along_axis(points, costs.argmin(_GROUPS, keepdims=True), _GROUPS)
    least, best = costs[:, :1], points[:, :1]
    for index in range(1, groups):
        cost = costs[:, index : index + 1]
        best = xp.where(cost < least, points[:, index : index + 1], best)
        least = xp.minimum(least, cost)
    return best
