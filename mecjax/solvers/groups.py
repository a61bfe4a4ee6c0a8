"""The mass that each entry identifies with: that at its position, or that near it.

With a radius r, it is Σ mass · cos²(π d / 2r) over the entries at a distance d below r.
"""

import math
from typing import Any, TypeGuard

import numpy as np

from mecjax.backends.base import FEW_BINS, Backend, Bins, Number
from mecjax.backends.stacked import Stacked


def are_many(ops: Backend, masses: Bins) -> TypeGuard[Stacked]:
    """Whether sorting the entries is quicker than comparing them in pairs."""
    return isinstance(ops, Stacked) and ops.count(masses) > 2 * FEW_BINS


def closeness(ops: Backend, squares: Any, same: Any) -> Any:
    """cos²(π u / 2) below u = 1, from u². As a series, it is smooth at 0 and fuses anywhere."""
    cosine, inside = 0.0, ops.at_most(squares, 1)
    for k in reversed(range(12 if ops.dtype.itemsize == 8 else 7)):
        cosine = cosine * inside + (-((math.pi / 2) ** 2)) ** k / math.factorial(2 * k)
    return ops.where(squares < 1, cosine * cosine, ops.number(same))


def reciprocal(ops: Backend, radius: Number) -> tuple[Number, Number]:
    """Whether the radius is told apart from 0, and 1 / radius if so."""
    wide = radius > 8 * float(ops.limits.tiny)
    return wide, ops.where(wide, ops.divide(1, ops.where(wide, radius, 1)), 0)


def near(ops: Backend, gaps: Bins, radius: Number | None) -> Bins:
    """How much of another entry's mass counts, at these distances."""
    if radius is None:
        return ops.number(gaps == 0)
    wide, rate = reciprocal(ops, radius)
    u = ops.where(wide, ops.clip(gaps * rate, -1, 1), 1)
    return closeness(ops, u * u, gaps == 0)


def sizes_by_table(ops: Backend, masses: Bins, positions: Bins, radius: Number, even: bool) -> Bins:
    """For positions and a radius that all rows share."""
    bins = ops.count(masses)
    i, j = np.indices((bins, bins)).reshape(2, -1)
    index = np.arange(len(i))
    if even and bins <= FEW_BINS:  # pairs that are equally far apart share one entry
        _, first, index = np.unique(i - j, return_index=True, return_inverse=True)
        i, j = i[first], j[first]

    def table(ops: Backend, x: Bins, radius: Number) -> Bins:
        return near(ops, ops.take(x, i) - ops.take(x, j), radius)

    shared = ops.shared(table, positions, radius)
    return ops.keep(ops.weighted_sums(masses, shared, index.reshape(bins, bins)))


def group_sizes(
    ops: Backend,
    masses: Bins,
    positions: Bins,
    radius: Number | None = None,
    *,
    ordered: bool = False,
) -> Bins:
    """`ordered` says that the positions are sorted."""
    if not are_many(ops, masses):

        def add(sizes: Bins, mass: Any, position: Any) -> Bins:
            if radius is None:
                return sizes + ops.where(positions == position, mass, 0)
            return sizes + mass * near(ops, positions - position, radius)

        return ops.keep(ops.fold(add, ops.number(0), masses, positions))
    if not ordered:
        order = ops.order(positions)
        masses, positions = ops.pick(masses, order), ops.pick(positions, order)
        sizes = group_sizes(ops, masses, positions, radius, ordered=True)
        return ops.keep(ops.pick(sizes, ops.inverse(order)))
    if radius is not None:
        return _within_radius(ops, masses, positions, radius)
    up, down = (ops.totals_in_runs(masses, ops.stop_gradient(positions), way) for way in (1, -1))
    return ops.keep(up - masses + down)


def _within_radius(ops: Stacked, masses: Bins, x: Bins, radius: Number) -> Bins:
    """For sorted positions. cos² of a difference splits into products, whose sums are shared.

    The line is cut into cells of a width from r/2 to r. An entry's reach then covers at most five
    stretches, each of which starts or ends with a cell. So no sum is ever subtracted from another,
    and every angle is small.
    """
    (wide, rate), still, r = (
        reciprocal(ops, radius),
        ops.stop_gradient(x),
        ops.stop_gradient(radius),
    )
    width = ops.exp2(ops.call("floor", ops.log2(ops.where(wide, r, 1)) - 1e-3))
    cut = wide & (abs(still) < width / float(ops.limits.eps))
    cells = ops.keep(ops.where(cut, ops.call("floor", ops.divide(still, width)) * width, still))

    def waves(origin: Bins) -> tuple[Bins, Bins]:
        angle = ops.clip((x - origin) * rate, -3, 3) * math.pi
        return ops.call("cos", angle), ops.call("sin", angle)

    parts = [masses, *(ops.keep(masses * wave) for wave in waves(cells))]
    up, down = ([ops.totals_in_runs(part, cells, way) for part in parts] for way in (1, -1))

    def stretch(totals: list[Bins], index: Bins, counts: Bins) -> Bins:
        plain, with_cos, with_sin = (ops.pick(total, index) for total in totals)
        cos, sin = waves(ops.pick(cells, index))
        return ops.keep(ops.where(counts, 0.5 * (plain + cos * with_cos + sin * with_sin), 0))

    first, last = ops.search(cells, cells), ops.search(cells, cells, after=True) - 1
    low, high = ops.search(still, still - r, after=True), ops.search(still, still + r) - 1
    sizes = stretch(up, last, True)
    sizes += stretch(down, low, low < first) + stretch(up, high, high > last)
    sizes += stretch(up, first - 1, ops.pick(cells, low) < ops.pick(cells, first - 1))
    sizes += stretch(down, last + 1, ops.pick(cells, high) > ops.pick(cells, last + 1))
    # Rounding must not leave an entry with less than its own mass.
    return ops.keep(sizes + ops.stop_gradient(ops.at_least(masses - sizes, 0)))
