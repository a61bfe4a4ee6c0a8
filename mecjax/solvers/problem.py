"""The minimisation in a standard form, whose magnitudes lie well within the dtype's range."""

import math
from typing import NamedTuple

from mecjax.backends.base import Backend
from mecjax.backends.values import Bins, Number, Operand
from mecjax.solvers.data import Data, hull, unit_of_mass
from mecjax.solvers.method import Method
from mecjax.solvers.spacing import shares_positions

# The heaviest group weighs 2^LIFT, which leaves that much more room for the light ones.
LIFT = 40

# The anchor of a row that is bad or has no mass. The derivatives test for it, so it is not NaN:
# XLA rewrites some comparisons as if there were none.
NO_ANCHOR = math.inf


class Problem(NamedTuple):
    """Minimise Σ weight · |y - position|^beta over y.

    Attributes:
        mass_unit: The mass whose weight is 2^LIFT.
        length_unit: The positions' unit, in the caller's units.
    """

    weights: Bins
    positions: Bins
    beta: Number
    mass_unit: Number
    length_unit: Number

    def slope(self, ops: Backend, anchor: Number, offset: Operand) -> Number:
        """Return the effort's derivative at y = anchor + offset, divided by β."""
        ops, weights, positions = ops.one_pass(self.weights, self.positions)
        distances = anchor - positions + offset
        return ops.total(weights * signed_power(ops, distances, self.beta - 1))


class Solution(NamedTuple):
    """The minimum is effort · 2^shift, and it is reached at y* = anchor + offset.

    The anchor is the position of a nearby group. y* can lie far less than one ulp from that
    group, and the derivatives depend on how far, so the sum is never formed before the end.
    """

    anchor: Number
    offset: Number
    effort: Number
    shift: Operand = -LIFT


def standard_form(ops: Backend, method: Method, data: Data) -> Problem:
    """Divide the masses by the largest, and the positions by a power of two, which is exact."""
    mass_unit = unit_of_mass(ops, data)
    weights = _weights(ops, method, data, mass_unit)

    positions = data.positions
    if shares_positions(method.spacing, ops.count(positions)):
        low, high = ops.smallest(positions), ops.largest(positions)
    else:  # an empty bin far away must not set the unit of length
        low, high = map(ops.keep, hull(ops, data))
        positions = ops.clip(positions, low, high)
    span = ops.where(high > low, high - low, 1)
    span = ops.clip(span, ops.tiny, 1 / ops.tiny)
    exponent = ops.call("floor", ops.log2(span, rough=True))
    length_unit = ops.exp2(exponent)
    per_length = ops.keep(ops.divide(1, length_unit))
    positions = ops.keep(positions * per_length)
    return Problem(weights, positions, data.beta, mass_unit, length_unit)


def signed_power(ops: Backend, distances: Bins, exponent: Number) -> Bins:
    """Return sign(distance) · |distance|^exponent, which is 0 at a zero distance."""
    powers = ops.positive_power(abs(distances), exponent)
    return ops.where(distances > 0, powers, ops.where(distances < 0, -powers, 0))


def _weights(ops: Backend, method: Method, data: Data, mass_unit: Number) -> Bins:
    """Return 2^LIFT · mass · size^(α-1), with both in the unit of mass."""
    per_mass = ops.keep(ops.divide(1, mass_unit))
    masses = data.masses * per_mass
    sizes = masses if data.sizes is None else data.sizes * per_mass
    if method.alpha_is_two:
        identification = sizes
    else:
        identification = ops.positive_power(ops.at_least(sizes, ops.tiny), data.alpha - 1)
    return ops.keep(masses * 2.0**LIFT * identification)
