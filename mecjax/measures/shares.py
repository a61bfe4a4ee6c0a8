"""What every measure starts from: shares, in the order of their positions."""

import math
from typing import NamedTuple

from mecjax.backends.base import Backend, Bins, Number
from mecjax.solvers.closed_forms import heaviest_position
from mecjax.solvers.plan import Spacing
from mecjax.solvers.sizes import sizes_in_order


class Shares(NamedTuple):
    """Shares `p` at increasing positions `x`, and the back end that they belong to."""

    ops: Backend
    p: Bins
    x: Bins
    spacing: Spacing

    @property
    def bins(self) -> int:
        """The count of entries."""
        return self.ops.count(self.p)

    def groups(self) -> Bins:
        """The whole share at each entry's position."""
        return sizes_in_order(self.ops, self.p, self.x) if self.spacing == "any" else self.p

    def from_mean(self) -> Bins:
        """x - mean. It is measured from the heaviest entry, so that a consensus gives exactly 0."""
        relative = self.x - self.ops.stop_gradient(heaviest_position(self.ops, self.p, self.x))
        return relative - self.ops.total(self.p * relative)

    def gaps(self) -> Bins:
        """From each position to the next; 0 after the last."""
        following = self.ops.shifted(self.x, -1, math.inf)
        return self.ops.where(following < math.inf, following - self.x, 0)

    def sides(self) -> tuple[Bins, Bins]:
        """The share up to each gap, and the share after it."""
        ops = self.ops
        return ops.running_total(self.p), ops.shifted(ops.running_total(self.p, reverse=True), -1)

    def distinct(self) -> Number:
        """Whether no position is repeated."""
        return self.ops.all(self.ops.shifted(self.x, -1, math.inf) > self.x)

    def in_unit_interval(self) -> Number:
        """Whether all positions lie in [0, 1]."""
        return self.ops.all((self.x >= 0) & (self.x <= 1))


def shares_in_order(
    ops: Backend, spacing: Spacing, masses: Bins, positions: Bins
) -> tuple[Shares, Number]:
    """Sort and divide by the total. The flag is unset for a row that is bad or has no mass."""
    good_masses, good_positions = (masses >= 0) & (masses < math.inf), abs(positions) < math.inf
    masses, positions = ops.where(good_masses, masses, 0), ops.where(good_positions, positions, 0)
    if spacing == "any":
        positions, masses = ops.sort(positions, masses)
    heaviest, tiny = ops.stop_gradient(ops.largest(masses)), float(ops.limits.tiny)
    masses = masses * ops.keep(ops.divide(1, ops.clip(heaviest, tiny, 1 / tiny)))
    shares = ops.keep(ops.divide(masses, ops.where(heaviest > 0, ops.total(masses), 1)))
    valid = ops.all(good_masses) & ops.all(good_positions) & (heaviest > 0)
    return Shares(ops, shares, positions, spacing), valid
