"""Derivatives, from the conditions that hold at the optimum. No solver is ever differentiated.

The consensus point is anchor + offset. The anchor follows its group, the offset follows the
implicit function theorem, and the minimum follows the envelope theorem. With the offset held
still, the anchor's group is at a fixed distance, so its position derivative comes out as minus
the sum of the others'. That stays right when the offset is far below one ulp.
"""

import math

from mecjax.backends.base import Backend, Bins, Number
from mecjax.solvers.bisection import bisect
from mecjax.solvers.effort import around, on_anchor, shift_to_one, terms
from mecjax.solvers.problem import Data

_LN2 = math.log(2)

# Pulls that cancel to within this many ulps are in balance.
_BALANCE_ULPS = 64


def parts(ops: Backend, data: Data, anchor: Number) -> Bins:
    """Each entry's part of the mass on the anchor. One that is alone there has exactly 1."""
    members = on_anchor(ops, data, anchor)
    whole = ops.total(members)
    part = ops.divide(members, ops.where(whole > 0, whole, 1))
    return ops.where(members > 0, ops.where(members == whole, 1, part), 0)


def partials(
    ops: Backend,
    squared: bool,
    by: tuple[str, ...],
    data: Data,
    anchor: Number,
    offset: Number,
    shift: Number,
) -> Data:
    """2^shift times the minimum's derivatives by those fields of the data. `squared`: α is 2."""
    data, anchor, d = around(ops, data, anchor, offset)
    m, s, alpha, beta = data.masses, data.identified, data.alpha, data.beta

    def by_position() -> Bins:
        """Each entry pulls on its own position, and all the others pull on the anchor's."""
        carried = ops.keep(parts(ops, data, anchor))
        pulls = ops.keep(ops.where(carried == 1, 0, beta * _pulls(ops, data, d, shift)))
        return carried * ops.total(pulls) - pulls

    def by_exponent(base: Bins) -> Number:
        return _LN2 * ops.total(ops.keep(terms(ops, data, d, beta, shift) * ops.log2_or_zero(base)))

    def by_mass() -> Bins:
        own = alpha if data.sizes is None else 1
        if not squared:
            return own * ops.monomial((s, alpha - 1), (abs(d), beta), shift=shift)
        root = ops.at_most(ops.monomial((abs(d), beta * 0.5), shift=shift * 0.5), ops.limits.max)
        return own * s * root * root

    formulas = {
        "masses": by_mass,
        "sizes": lambda: (
            (alpha - 1) * ops.monomial((m, 1), (s, alpha - 2), (abs(d), beta), shift=shift)
        ),
        "positions": by_position,
        "alpha": lambda: by_exponent(s),
        "beta": lambda: by_exponent(abs(d)),
    }
    return Data(*(formulas[name]() if name in by else None for name in Data._fields))


def _pulls(ops: Backend, data: Data, distances: Bins, shift: Number) -> Bins:
    """Each entry's term of the effort's slope, divided by β."""
    size = terms(ops, data, distances, data.beta - 1, shift)
    # At β = 2 the pull passes through 0 with a slope, which the sign's 0 would hide.
    level = ops.where(data.beta == 2, terms(ops, data, 0 * distances, 0, shift), 0)
    level = ops.where(distances == 0, level, 0) * distances
    return ops.where(distances > 0, size, ops.where(distances < 0, -size, level))


def balance(ops: Backend, data: Data, anchor: Number, offset: Number) -> tuple[Number, Number]:
    """The effort's slope, which is 0, and how far the offset gives way for each unit of it."""
    data, anchor, d = around(ops, data, anchor, offset)
    shift = shift_to_one(ops, data, d, data.beta - 2)
    pulls = _pulls(ops, data, d, shift)
    slope = ops.total(pulls)
    curvature = (data.beta - 1) * ops.total(terms(ops, data, d, data.beta - 2, shift))
    # A group holds the point if its curvature is infinite, as it is below β = 2, or if it
    # answers the others' pull with an offset that is too small to be written down.
    pulled = abs(slope) > _BALANCE_ULPS * float(ops.limits.eps) * ops.total(abs(pulls))
    on_group = (offset == 0) & (ops.total(on_anchor(ops, data, anchor)) > 0)
    held = on_group & ((data.beta < 2) | ((data.beta > 2) & pulled))
    free = ~held & (curvature > 0)
    return slope, ops.where(free, ops.divide(-1, ops.where(free, curvature, 1)), 0)


def gain_within_medians(
    ops: Backend, data: Data, low: Number, high: Number, shift: Number
) -> Number:
    """What ∂effort/∂β at β = 1 gains by moving from the lowest median to the best one.

    All medians tie at β = 1. As β rises, the one with the least Σ w d log d takes over.
    """
    data, low, _ = around(ops, data, low, 0)
    high = ops.where(high > low, high, low)

    def logs(y: Number, exponent: int) -> Bins:
        d = y - data.positions
        return terms(ops, data, d, exponent, shift) * ops.log2_or_zero(abs(d))

    def slope(y: Number) -> Number:
        return ops.total(logs(y, 0) * ops.call("sign", y - data.positions))

    best, _ = bisect(ops, slope, low, high)
    return ops.where(high > low, _LN2 * ops.total(logs(best, 1) - logs(low, 1)), 0)
