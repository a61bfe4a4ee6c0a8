"""What every measure starts from: shares, in the order of their positions."""

import math
from typing import NamedTuple

from mecjax.backends.base import Backend
from mecjax.backends.values import Bins, Number
from mecjax.checks import is_valid_amount
from mecjax.solvers.data import heaviest_position
from mecjax.solvers.method import Sizing
from mecjax.solvers.sizes import MOST_ENTRIES_IN_PAIRS, find_sizes
from mecjax.solvers.spacing import Spacing


class Shares(NamedTuple):
    """Shares `p` at increasing positions `x`, as the measures' formulas name them."""

    ops: Backend
    p: Bins
    x: Bins
    spacing: Spacing

    @property
    def bins(self) -> int:
        """The count of entries."""
        return self.ops.count(self.p)

    def of_groups(self) -> Bins:
        """Return the whole share at each entry's position."""
        if self.spacing == "any":
            are_few = self.ops.count(self.p) <= MOST_ENTRIES_IN_PAIRS
            sizing: Sizing = "pairs" if are_few else "windows"
            return find_sizes(self.ops, sizing, "sorted", self.p, self.x, radius=None)
        return self.p

    def from_mean(self) -> Bins:
        """Return x - mean. It is measured from the heaviest entry, so a consensus gives exact 0."""
        heaviest = self.ops.stop_gradient(heaviest_position(self.ops, self.p, self.x))
        from_heaviest = self.x - heaviest
        return from_heaviest - self.ops.total(self.p * from_heaviest)

    def gaps(self) -> Bins:
        """Return the distance from each position to the next, and 0 after the last."""
        following = self.ops.shifted(self.x, -1, math.inf)
        return self.ops.where(following < math.inf, following - self.x, 0)

    def sides(self) -> tuple[Bins, Bins]:
        """Return the share before each gap, and the share after it."""
        before = self.ops.running_total(self.p)
        from_here_on = self.ops.running_total(self.p, reverse=True)
        return before, self.ops.shifted(from_here_on, -1)

    def smaller_sides(self) -> Bins:
        """Return the smaller of the two shares beside each gap."""
        return self.ops.call("minimum", *self.sides())

    def are_distinct(self) -> Number:
        """Say whether no position is repeated."""
        return self.ops.all(self.ops.shifted(self.x, -1, math.inf) > self.x)

    def are_in_unit_interval(self) -> Number:
        """Say whether all positions lie in [0, 1]."""
        return self.ops.all((self.x >= 0) & (self.x <= 1))


def shares_in_order(
    ops: Backend, spacing: Spacing, masses: Bins, positions: Bins
) -> tuple[Shares, Number]:
    """Sort the masses and divide them by their total. Also say whether the row can be scored."""
    good_masses = is_valid_amount(masses)
    good_positions = abs(positions) < math.inf
    masses = ops.where(good_masses, masses, 0)
    positions = ops.where(good_positions, positions, 0)
    if spacing == "any":
        positions, masses = ops.sort(positions, masses)

    # The largest mass is divided out first, as the total may be beyond the dtype.
    largest = ops.stop_gradient(ops.largest(masses))
    per_largest = ops.keep(ops.divide(1, ops.clip(largest, ops.tiny, 1 / ops.tiny)))
    masses = masses * per_largest
    shares = ops.keep(ops.divide(masses, ops.where(largest > 0, ops.total(masses), 1)))
    valid = ops.all(good_masses) & ops.all(good_positions) & (largest > 0)
    return Shares(ops, shares, positions, spacing), valid
