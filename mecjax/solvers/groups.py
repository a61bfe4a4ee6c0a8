"""The mass that each entry identifies with: that of all entries at its position."""

from typing import Any, TypeGuard

from mecjax.backends.base import FEW_BINS, Backend, Bins
from mecjax.backends.stacked import Stacked


def are_many(ops: Backend, masses: Bins) -> TypeGuard[Stacked]:
    """Whether sorting the entries is quicker than comparing them in pairs."""
    return isinstance(ops, Stacked) and ops.count(masses) > 2 * FEW_BINS


def group_sizes(ops: Backend, masses: Bins, positions: Bins, *, ordered: bool = False) -> Bins:
    """`ordered` says that the positions are sorted."""
    if not are_many(ops, masses):

        def add(sizes: Bins, mass: Any, position: Any) -> Bins:
            return sizes + ops.where(positions == position, mass, 0)

        return ops.keep(ops.fold(add, ops.number(0), masses, positions))
    if not ordered:
        order = ops.order(positions)
        sizes = group_sizes(ops, ops.pick(masses, order), ops.pick(positions, order), ordered=True)
        return ops.keep(ops.pick(sizes, ops.inverse(order)))
    up, down = (totals_in_runs(ops, masses, ops.constant(positions), way) for way in (1, -1))
    return ops.keep(up - masses + down)


def totals_in_runs(ops: Stacked, values: Bins, labels: Bins, direction: int) -> Bins:
    """Running totals, up (1) or down (-1), that start afresh where the sorted labels change.

    The sums double in length. Added one by one, 100,000 masses would lose three digits.
    """

    def double(i: Any, totals: Bins) -> Bins:
        by = direction * (1 << i)
        return totals + ops.where(ops.shifted(labels, by) == labels, ops.shifted(totals, by), 0)

    return ops.repeat((ops.count(values) - 1).bit_length(), double, values)
