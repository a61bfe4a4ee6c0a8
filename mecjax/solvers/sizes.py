"""Each entry's size: the mass that it identifies with, at its own position or within the radius."""

import math
from typing import TypeGuard

import numpy as np

from mecjax.backends.base import Backend, SortingBackend
from mecjax.backends.costs import FEW_BINS
from mecjax.backends.values import Bins, Number, map_arrays
from mecjax.solvers.closeness import closeness
from mecjax.solvers.data import Data
from mecjax.solvers.spacing import Spacing, shares_positions
from mecjax.solvers.windows import sizes_of_twins, sizes_within_radius

# Beyond this many entries, sorting them is quicker than comparing all pairs.
MOST_ENTRIES_IN_PAIRS = 32


def lacks_sizes(spacing: Spacing, data: Data[object]) -> bool:
    """Say whether the sizes are still to be found. They need no array if each entry is alone."""
    return data.sizes is None and (spacing == "any" or data.radius is not None)


def are_many(ops: Backend, masses: Bins) -> TypeGuard[SortingBackend]:
    """Say whether the entries are better sorted than compared in pairs."""
    return isinstance(ops, SortingBackend) and ops.count(masses) > MOST_ENTRIES_IN_PAIRS


def find_sizes(
    ops: Backend, spacing: Spacing, masses: Bins, positions: Bins, radius: Number | None
) -> Bins:
    """Return the sizes, in the entries' own order."""
    shared = shares_positions(spacing, ops.count(masses))
    if shared and radius is not None and ops.is_shared(radius):
        return _sizes_by_table(ops, masses, positions, radius, even=spacing == "even")
    if spacing != "any" or not are_many(ops, masses):
        return sizes_in_order(ops, masses, positions, radius)
    order = ops.order(positions)
    in_order = sizes_in_order(ops, ops.pick(masses, order), ops.pick(positions, order), radius)
    return ops.keep(ops.pick(in_order, ops.inverse(order)))


def finite_sizes(
    ops: Backend, spacing: Spacing, masses: Bins, positions: Bins, radius: Number | None
) -> Bins:
    """Return the sizes, with derivatives that are finite in a bad row too."""
    return find_sizes(ops, spacing, *_without_bad_numbers(ops, masses, positions, radius))


def sorted_with_sizes(
    ops: Backend, masses: Bins, positions: Bins, radius: Number | None
) -> tuple[Bins, Bins, Bins]:
    """Return the masses, the positions and the `finite_sizes`, all sorted by position."""
    positions, masses = ops.sort(positions, masses)
    sizes = sizes_in_order(ops, *_without_bad_numbers(ops, masses, positions, radius))
    return masses, positions, sizes


def _without_bad_numbers(
    ops: Backend, masses: Bins, positions: Bins, radius: Number | None
) -> tuple[Bins, Bins, Number | None]:
    """Put 0 in place of each NaN or infinity."""
    given = masses, positions, radius
    return map_arrays(lambda values: ops.where(abs(values) < math.inf, values, 0), given)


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
