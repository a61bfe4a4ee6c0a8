"""Each entry's size: the mass that it identifies with, at its own position or within the radius."""

import math
from typing import TypeGuard

import numpy as np

from mecjax.backends.base import FEW_BINS, Backend, Bins, Number
from mecjax.backends.stacked import Stacked
from mecjax.solvers.closeness import closeness
from mecjax.solvers.plan import Spacing
from mecjax.solvers.problem import Data, shares_positions
from mecjax.solvers.windows import sizes_of_twins, sizes_within_radius

# Beyond this many entries, sorting them is quicker than comparing all pairs.
MOST_ENTRIES_IN_PAIRS = 32


def lacks_sizes(spacing: Spacing, data: Data) -> bool:
    """Say whether the sizes are still to be found. They need no array if each entry is alone."""
    return data.sizes is None and (spacing == "any" or data.radius is not None)


def has_table(spacing: Spacing, bins: int, data: Data) -> bool:
    """Say whether all rows can share one table of the bins' closeness."""
    return shares_positions(spacing, bins) and data.radius is not None and data.radius.size == 1


def sizing_passes(spacing: Spacing, data: Data) -> float:
    """The work of `with_sizes` for each bin, counted in powers."""
    if not lacks_sizes(spacing, data):
        return 0
    bins = data.masses.shape[-1]
    return bins / (5 if data.radius is None else 24 if has_table(spacing, bins, data) else 1)


def are_many(ops: Backend, masses: Bins) -> TypeGuard[Stacked]:
    """Say whether the entries are better sorted than compared in pairs."""
    return isinstance(ops, Stacked) and ops.count(masses) > MOST_ENTRIES_IN_PAIRS


def with_sizes(ops: Backend, spacing: Spacing, data: Data) -> Data:
    """Fill in the sizes, if they are lacking. The entries keep their order."""
    if not lacks_sizes(spacing, data):
        return data
    masses, positions, radius = data.masses, data.positions, data.radius
    if radius is not None and has_table(spacing, ops.count(masses), data):
        sizes = _sizes_by_table(ops, masses, positions, radius, even=spacing == "even")
    elif spacing != "any" or not are_many(ops, masses):
        sizes = sizes_in_order(ops, masses, positions, radius)
    else:
        order = ops.order(positions)
        in_order = sizes_in_order(ops, ops.pick(masses, order), ops.pick(positions, order), radius)
        sizes = ops.keep(ops.pick(in_order, ops.inverse(order)))
    return data._replace(sizes=sizes)


def sorted_with_sizes(ops: Backend, data: Data) -> Data:
    """Sort the entries by position, and fill in their sizes. The sort serves the solver too."""
    positions, masses = ops.sort(data.positions, data.masses)
    sizes = sizes_in_order(ops, masses, positions, data.radius)
    return data._replace(masses=masses, positions=positions, sizes=sizes)


def without_bad_numbers(ops: Backend, data: Data) -> Data:
    """Put 0 in place of each NaN or infinity, which keeps NaN out of the derivatives of sizes."""
    return data.map(lambda values: ops.where(abs(values) < math.inf, values, 0))


def sizes_of(ops: Backend, spacing: Spacing, data: Data) -> Bins:
    """Return the sizes, with derivatives that are finite in a bad row too."""
    return with_sizes(ops, spacing, without_bad_numbers(ops, data)).sizes


def sorted_entries(ops: Stacked, data: Data) -> tuple[Bins, Bins, Bins]:
    """Return the masses, positions and sizes in order, with finite derivatives as in `sizes_of`."""
    positions, masses = ops.sort(data.positions, data.masses)
    finite = without_bad_numbers(ops, data._replace(masses=masses, positions=positions))
    return masses, positions, sizes_in_order(ops, finite.masses, finite.positions, finite.radius)


def sizes_in_order(
    ops: Backend, masses: Bins, positions: Bins, radius: Number | None = None
) -> Bins:
    """Return the sizes of entries that are sorted by position. A few may be in any order."""
    if not are_many(ops, masses):
        return _sizes_by_pairs(ops, masses, positions, radius)
    if radius is None:
        return sizes_of_twins(ops, masses, positions)
    return sizes_within_radius(ops, masses, positions, radius)


def _sizes_by_pairs(ops: Backend, masses: Bins, positions: Bins, radius: Number | None) -> Bins:
    def add_entry(sizes: Bins, mass: Number, position: Number) -> Bins:
        if radius is None:
            return sizes + ops.where(positions == position, mass, 0)
        return sizes + mass * closeness(ops, positions - position, radius)

    return ops.keep(ops.fold(add_entry, ops.number(0), masses, positions))


def _sizes_by_table(
    ops: Backend, masses: Bins, positions: Bins, radius: Number, *, even: bool
) -> Bins:
    """Find the sizes for positions and a radius that all rows share."""
    bins = ops.count(masses)
    one, other = np.indices((bins, bins)).reshape(2, -1)
    cell_of_pair = np.arange(len(one))
    if even and bins <= FEW_BINS:  # pairs that are equally far apart share one cell
        _, firsts, cell_of_pair = np.unique(one - other, return_index=True, return_inverse=True)
        one, other = one[firsts], other[firsts]

    def closeness_of_pairs(ops: Backend, positions: Bins, radius: Number) -> Bins:
        return closeness(ops, ops.take(positions, one) - ops.take(positions, other), radius)

    table = ops.shared(closeness_of_pairs, positions, radius)
    return ops.keep(ops.weighted_sums(masses, table, cell_of_pair.reshape(bins, bins)))
