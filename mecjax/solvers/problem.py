"""The minimisation in a standard form: bad numbers set aside, and magnitudes within range."""

import math
from collections.abc import Callable
from typing import NamedTuple

from mecjax.backends.base import Backend, Bins, Number
from mecjax.checks import most_exponent
from mecjax.solvers.plan import MOST_GAPS, Plan, Spacing

# The heaviest group weighs 2^LIFT, which leaves that much more room for the light ones.
LIFT = 40


class Data(NamedTuple):
    """A distribution and the measure's parameters, in the caller's units.

    `sizes` is the mass that each entry identifies with. If None, it is worked out when needed.
    """

    masses: Bins
    positions: Bins
    alpha: Number
    beta: Number
    radius: Number | None = None
    sizes: Bins | None = None

    @property
    def identified(self) -> Bins:
        """The sizes, or the masses if each entry stands alone."""
        return self.masses if self.sizes is None else self.sizes

    def map(self, function: Callable[[Bins], Bins]) -> "Data":
        """Apply a function to each field that is there."""
        return Data(*(None if values is None else function(values) for values in self))


class Problem(NamedTuple):
    """Minimise Σ weight |y - position|^beta over y. Positions are in units of `length`."""

    weights: Bins
    positions: Bins
    beta: Number
    length: Number

    def slope(self, ops: Backend, anchor: Number, offset: Number) -> Number:
        """The effort's derivative at y = anchor + offset, divided by beta."""
        ops, w, x = ops.one_pass(self.weights, self.positions)
        return ops.total(w * signed_power(ops, anchor - x + offset, self.beta - 1))


class Solution(NamedTuple):
    """The minimum is effort · 2^shift, and it is reached at y* = anchor + offset.

    The anchor is the position of a nearby group. y* can lie far less than one ulp from that
    group, and the derivatives depend on how far, so the sum is never formed before the end.
    """

    anchor: Number
    offset: Number
    effort: Number
    shift: Number = -LIFT


def signed_power(ops: Backend, distance: Bins, exponent: Number) -> Bins:
    """sign(distance) |distance|^exponent, which is 0 at a zero distance."""
    size = ops.positive_power(abs(distance), exponent)
    return ops.where(distance > 0, size, ops.where(distance < 0, -size, 0))


def is_valid(ops: Backend, data: Data) -> Number:
    """Whether MEC is defined."""
    valid = ops.all((data.masses >= 0) & (data.masses < math.inf))
    valid = valid & ops.all(abs(data.positions) < math.inf)
    for exponent in (data.alpha, data.beta):
        valid = valid & (exponent >= 1) & (exponent <= most_exponent(ops.dtype))
    return valid if data.radius is None else valid & (data.radius >= 0) & (data.radius < math.inf)


def emptied(ops: Backend, data: Data, kept: Number) -> Data:
    """Unless `kept`, a harmless distribution without mass. That keeps NaN out of gradients."""
    blank = Data(0, 0, 2, 2, 1, 0)
    pairs = zip(data, blank, strict=True)
    return Data(*(None if value is None else ops.where(kept, value, b) for value, b in pairs))


def unit_of_mass(ops: Backend, data: Data) -> Number:
    """The largest size, if its reciprocal can be held."""
    tiny = float(ops.limits.tiny)
    return ops.clip(ops.largest(data.identified), tiny, 1 / tiny)


def hull(ops: Backend, data: Data) -> tuple[Number, Number]:
    """The lowest and the highest position with mass."""
    occupied = data.masses > 0
    low = ops.smallest(ops.where(occupied, data.positions, ops.largest(data.positions)))
    return low, ops.largest(ops.where(occupied, data.positions, low))


def shares_positions(spacing: Spacing, bins: int) -> bool:
    """Whether one unit of length serves all rows, whichever bins they fill."""
    return spacing in ("even", "moderate") and 1 < bins <= MOST_GAPS + 1


def standard_form(ops: Backend, plan: Plan, data: Data, mass: Number) -> Problem:
    """Divide masses by `mass`, and positions by a power of two, which is exact."""
    tiny, scale = float(ops.limits.tiny), ops.keep(ops.divide(1, mass))
    ratios = data.masses * scale
    identified = ratios if data.sizes is None else data.sizes * scale
    if not plan.squared:
        identified = ops.positive_power(ops.at_least(identified, tiny), data.alpha - 1)
    weights = ops.keep(ratios * 2.0**LIFT * identified)

    x = data.positions
    if shares_positions(plan.spacing, ops.count(x)):
        low, high = ops.smallest(x), ops.largest(x)
    else:  # an empty bin far away must not set the unit of length
        low, high = map(ops.keep, hull(ops, data))
        x = ops.clip(x, low, high)
    span = ops.clip(ops.where(high > low, high - low, 1), tiny, 1 / tiny)
    length = ops.exp2(ops.call("floor", ops.log2(span, rough=True)))
    return Problem(weights, ops.keep(x * ops.keep(ops.divide(1, length))), data.beta, length)
