"""A distribution and the measure's parameters, as a kernel gets them."""

import math
from typing import Generic, NamedTuple

from typing_extensions import TypeVar

from mecjax.backends.base import Backend
from mecjax.backends.values import Bins, Number, Value
from mecjax.checks import is_valid_amount, is_valid_exponent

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
