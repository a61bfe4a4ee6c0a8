"""The consensus point of groups in several dimensions, by Newton's method.

Near β = 1 the effort has a kink at each group, on which Newton's and Weiszfeld's methods stall. So
each distance is smoothed to √(d² + ε²), and ε shrinks with the steps. Each group also keeps the
direction of its pull as an unknown of its own, as in Chan, Golub and Mulet's primal-dual method.
The point is an anchor, the nearest group, plus an offset, as on a line.

The axes are (dimensions, groups, distributions), of which any may have length 1.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from mecjax.backends.base import FEW_BINS, Backend, Machine

Array = Any

# The effort's curvature is about the same in all directions but a few, so this many will do.
_MOST_CONJUGATE_STEPS = 8


MOST_BETA = 20


class Search(NamedTuple):
    """`pulls` are vectors within the unit ball. `gain` is the part that the last step saved."""

    anchor: Array
    offset: Array
    pulls: Array
    smoothing: Array
    gain: Array
    resting: Array


def total(values: Array, axis: int) -> Array:
    """A sum that keeps its axis. A short one is written out."""
    if (count := values.shape[axis]) > FEW_BINS:
        return values.sum(axis, keepdims=True)
    slices = (values[(slice(None),) * axis + (slice(i, i + 1),)] for i in range(count))
    return reduce(lambda a, b: a + b, slices)


def dot(a: Array, b: Array) -> Array:
    return total(a * b, 0)


def conjugate_gradients(
    on: Machine, times: Callable[[Array], Array], b: Array, steps: int, within: float = 0
) -> Array:
    """Solve times(v) = b, for a positive definite `times`. It may stop `within` that part of b."""
    xp, least = on.xp, dot(b, b) * np.finfo(b.dtype).eps ** 2

    def step(_: Any, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        v, rest, way = state
        image, size = times(way), dot(rest, rest)
        bend = dot(way, image)
        going = (size > least) & (bend > 0)
        length = xp.where(going, size / xp.where(going, bend, 1), 0)
        rest = rest - length * image
        return v + length * way, rest, rest + way * dot(rest, rest) / xp.where(going, size, xp.inf)

    if within:
        enough = within**2 * dot(b, b)
        return on.loop(steps, step, (0 * b, b, b), lambda s: dot(s[1], s[1]) <= enough)[0]
    if steps > 3:
        return on.loop(steps, step, (0 * b, b, b))[0]
    return reduce(lambda state, i: on.once(partial(step, i, state)), range(steps), (0 * b, b, b))[0]


def _are_many(points: Array) -> bool:
    """Whether a loop should end early. To test for that, all devices must wait for each other."""
    return points.shape[1] > 4 * FEW_BINS


def _cheapest(xp: Any, costs: Array, points: Array) -> Array:
    """The first point with the least cost."""
    if (count := points.shape[1]) > FEW_BINS:
        return xp.take_along_axis(points, costs.argmin(1, keepdims=True), 1)
    least, best = costs[:, :1], points[:, :1]
    for i in range(1, count):
        best = xp.where(costs[:, i : i + 1] < least, points[:, i : i + 1], best)
        least = xp.minimum(least, costs[:, i : i + 1])
    return best


def _start(on: Machine, weights: Array, points: Array, beta: Array) -> Search:
    """For weights whose largest is 1, and points within 1 of the heaviest, which lies at 0."""
    mean = total(weights * points, 1) / total(weights, 1)
    reach = _reach(on, weights, points, beta)
    return Search(0 * mean, mean, 0 * (points - mean), 0.3 * reach, 0 * reach, reach < 0)


def _powers(on: Machine, squares: Array, exponent: Array) -> Array:
    return on.exp2(0.5 * exponent * on.log2(on.xp.maximum(squares, np.finfo(squares.dtype).tiny)))


def _reach(on: Machine, weights: Array, points: Array, beta: Array) -> Array:
    """Beyond this, the heaviest group's effort alone is more than all effort to come to it."""
    effort = total(weights * _powers(on, dot(points, points), beta), 1)
    return on.xp.minimum(_powers(on, effort, 2 / beta), 1)


def _step(on: Machine, weights: Array, points: Array, beta: Array, search: Search) -> Search:
    """One Newton step, of the best of a few lengths."""
    xp, limits = on.xp, np.finfo(points.dtype)
    anchor, offset, pulls, smoothing, *_ = search
    d = on.once(lambda: anchor - points + offset)
    squares = dot(d, d) + smoothing**2
    inverse = on.once(lambda: 1 / xp.sqrt(squares))
    stiffness = on.once(lambda: weights * _powers(on, squares, beta - 2))
    whole, effort = total(stiffness, 1), total(stiffness * squares, 1)
    units, parts = on.once(lambda: (d * inverse, stiffness / whole))
    pulls = xp.where(beta < 2, pulls, units)
    slope = on.once(lambda: total(parts * d, 1))
    size = xp.sqrt(total(parts * squares, 1))

    def times(v: Array) -> Array:
        across = pulls * dot(units, v) + units * dot(pulls, v)
        return v * (1 + 4 * limits.eps) + (beta / 2 - 1) * total(parts * across, 1)

    steps, within = min(len(d), _MOST_CONJUGATE_STEPS), 1e-3 * _are_many(points)
    way = -size * conjugate_gradients(on, times, slope / size, steps, within)
    way = on.once(lambda: way / xp.maximum(xp.sqrt(dot(way, way)), 1))

    best, length = effort * (1 + 4 * limits.eps), 0 * effort
    for trial in (1 / 64, 1 / 8, xp.where(beta > 2, beta - 1, 0.5), 1):
        moved = d + trial * way
        value = total(weights * _powers(on, dot(moved, moved) + smoothing**2, beta), 1)
        better = value <= best * (1 + 4 * limits.eps)
        best, length = xp.where(better, value, best), xp.where(better, trial, length)
    length = on.once(lambda: length)

    pulls = units + (way - pulls * dot(units, way)) * inverse
    pulls = pulls / xp.maximum(xp.sqrt(dot(pulls, pulls)), 1)
    nearness = xp.where(weights > 0, squares, xp.inf).min(1, keepdims=True)
    resting = xp.maximum(dot(way, way), smoothing**2) < limits.eps * nearness
    offset, moved = offset + length * way, d + length * way
    nearest = _cheapest(xp, xp.where(weights > 0, dot(moved, moved), xp.inf), points)
    smoothing = xp.maximum(
        xp.where(length >= 1, 0.15 * smoothing, 0.6 * smoothing), limits.tiny**0.4
    )
    return Search(nearest, anchor - nearest + offset, pulls, smoothing, 1 - best / effort, resting)


def locate(ops: Backend, dimensions: int, weights: Any, points: Any, beta: Any) -> tuple[Any, Any]:
    """A kernel for the anchor and the offset, which is NaN if the search has not come to rest.

    Its bins are the coordinates, one dimension after another, each with its group's weight.
    """
    on, xp = ops.machine, ops.machine.xp
    w, x = (ops.join(a).T.reshape(dimensions, -1, len(ops.join(a))) for a in (weights, points))
    (w, x), beta = on.once(lambda: (w[:1], x)), ops.join(beta).T[None]
    # Enough for the hardest clouds of `benchmarks/space.py`.
    steps = 26 if ops.dtype.itemsize == 8 else 16
    done = (lambda search: search.resting) if _are_many(x) else None
    end = on.loop(steps, lambda _, s: _step(on, w, x, beta, s), _start(on, w, x, beta), done)

    def effort(offset: Array) -> Array:
        d = end.anchor - x + offset
        return total(xp.where(dot(d, d) > 0, w * _powers(on, dot(d, d), beta), 0), 1)

    eps = float(ops.limits.eps)
    on_group = (beta < 2) & (effort(0) <= effort(end.offset) * (1 + 4 * eps))
    offset = xp.where(on_group & (dot(end.offset, end.offset) < eps), 0, end.offset)
    offset = xp.where(end.gain < eps**0.6, offset, xp.nan)
    anchor, offset = (ops.split(a[:, 0].T) for a in xp.broadcast_arrays(end.anchor, offset))
    return anchor, offset
