"""A distribution as a kernel gets it, and its minimisation in a standard form."""

import math
from typing import Generic, NamedTuple

from typing_extensions import TypeVar

from mecjax.backends.base import Backend
from mecjax.backends.values import Bins, Number, Operand, Value
from mecjax.checks import is_valid_amount, is_valid_exponent
from mecjax.solvers.method import Method, shares_positions

# A distribution and the measure's parameters, as a kernel gets them.

# A kernel's values, or the arrays of a whole batch.
Field = TypeVar("Field", default=Value, covariant=True)

# A compiler may work the weights out twice, and round them differently each time.
_WEIGHT_SLACK = 1e-4


class Data(NamedTuple, Generic[Field]):
    """A distribution and the measure's parameters, in the caller's units.

    Attributes:
        radius: None stands for 0.
        sizes: The mass that each entry identifies with. If None, it is worked out when needed.
    """

    masses: Field
    positions: Field
    alpha: Field
    beta: Field
    radius: Field | None = None
    sizes: Field | None = None

    @property
    def sizes_or_masses(self) -> Field:
        """The sizes, which are the masses if each entry stands alone."""
        return self.masses if self.sizes is None else self.sizes


def is_valid(ops: Backend, data: Data) -> Number:
    """Say whether MEC is defined."""
    valid = ops.all(is_valid_amount(data.masses)) & ops.all(abs(data.positions) < math.inf)
    valid = valid & is_valid_exponent(data.alpha, ops.dtype)
    valid = valid & is_valid_exponent(data.beta, ops.dtype)
    if data.radius is None:
        return valid
    return valid & is_valid_amount(data.radius)


def emptied(ops: Backend, data: Data, is_kept: Number) -> Data:
    """Replace a row that is not kept by a harmless one without mass, to keep NaN from gradients."""
    return Data(
        masses=ops.where(is_kept, data.masses, 0),
        positions=ops.where(is_kept, data.positions, 0),
        alpha=ops.where(is_kept, data.alpha, 2),
        beta=ops.where(is_kept, data.beta, 2),
        radius=None if data.radius is None else ops.where(is_kept, data.radius, 1),
        sizes=None if data.sizes is None else ops.where(is_kept, data.sizes, 0),
    )


def unit_of_mass(ops: Backend, data: Data) -> Number:
    """Return the largest size, kept to where its reciprocal can be held."""
    return ops.clip(ops.largest(data.sizes_or_masses), ops.tiny, 1 / ops.tiny)


def hull(ops: Backend, data: Data) -> tuple[Number, Number]:
    """Return the lowest and the highest position with mass."""
    occupied = data.masses > 0
    low = ops.smallest(ops.where(occupied, data.positions, ops.largest(data.positions)))
    high = ops.largest(ops.where(occupied, data.positions, low))
    return low, high


def heaviest_position(ops: Backend, weights: Bins, positions: Bins) -> Number:
    """Return the position of the heaviest entry. Measured from there, a consensus is exactly 0."""
    most = ops.largest(weights)
    is_heaviest = weights >= most - _WEIGHT_SLACK * abs(most)
    return ops.largest(ops.where(is_heaviest, positions, -math.inf))


# The minimisation in a standard form, whose magnitudes lie well within the dtype's range.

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


def signed_power(ops: Backend, distances: Bins, exponent: Number) -> Bins:
    """Return sign(distance) · |distance|^exponent, which is 0 at a zero distance."""
    powers = ops.positive_power(abs(distances), exponent)
    return ops.where(distances > 0, powers, ops.where(distances < 0, -powers, 0))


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
