"""Each entry's size: the mass that it identifies with, at its own position or within the radius."""

import math

import numpy as np

from mecjax.backends.base import Backend, SortingBackend
from mecjax.backends.costs import FEW_BINS
from mecjax.backends.values import Bins, Number, map_arrays
from mecjax.solvers.closeness import closeness
from mecjax.solvers.method import Sizing
from mecjax.solvers.spacing import Spacing
from mecjax.solvers.windows import sizes_of_twins, sizes_within_radius

# Beyond this many entries, sorting them is quicker than comparing all pairs.
MOST_ENTRIES_IN_PAIRS = 32


def find_sizes(
    ops: Backend,
    sizing: Sizing,
    spacing: Spacing,
    masses: Bins,
    positions: Bins,
    radius: Number | None,
) -> Bins:
    """Return the sizes, in the entries' own order."""
    if sizing == "given":
        return masses
    if sizing == "masses":
        return ops.stop_gradient(masses)
    if sizing == "table":
        assert radius is not None
        return _sizes_by_table(ops, masses, positions, radius, even=spacing == "even")
    if sizing == "pairs":
        return _sizes_by_pairs(ops, masses, positions, radius)

    assert isinstance(ops, SortingBackend)
    if sizing == "windows":
        return _sizes_by_windows(ops, masses, positions, radius)
    order = ops.order(positions)
    masses, positions = ops.permuted([masses, positions], order)
    in_order = _sizes_by_windows(ops, masses, positions, radius)
    (sizes,) = ops.permuted([in_order], ops.inverse(order))
    return ops.keep(sizes)


def finite_sizes(
    ops: Backend,
    sizing: Sizing,
    spacing: Spacing,
    masses: Bins,
    positions: Bins,
    radius: Number | None,
) -> Bins:
    """Return the sizes, with derivatives that are finite in a bad row too."""
    return find_sizes(ops, sizing, spacing, *_without_bad_numbers(ops, masses, positions, radius))


def sorted_with_sizes(
    ops: Backend, masses: Bins, positions: Bins, radius: Number | None
) -> tuple[Bins, Bins, Bins]:
    """Return the masses, the positions and the `finite_sizes`, all sorted by position."""
    positions, masses = ops.sort(positions, masses)
    sizes = finite_sizes(ops, "windows", "sorted", masses, positions, radius)
    return masses, positions, sizes


def _without_bad_numbers(
    ops: Backend, masses: Bins, positions: Bins, radius: Number | None
) -> tuple[Bins, Bins, Number | None]:
    """Put 0 in place of each NaN or infinity."""
    given = masses, positions, radius
    return map_arrays(lambda values: ops.where(abs(values) < math.inf, values, 0), given)


def _sizes_by_windows(
    ops: SortingBackend, masses: Bins, positions: Bins, radius: Number | None
) -> Bins:
    if radius is None:
        return sizes_of_twins(ops, masses, positions)
    return sizes_within_radius(ops, masses, positions, radius)


def _sizes_by_pairs(ops: Backend, masses: Bins, positions: Bins, radius: Number | None) -> Bins:
    def at_one_position(own: Bins, mass: Number, position: Number) -> Bins:
        return ops.where(own == position, mass, 0)

    def by_closeness(own: Bins, radius: Number, mass: Number, position: Number) -> Bins:
        return mass * closeness(ops, own - position, radius)

    if radius is None:
        return ops.keep(ops.total_over_pairs(at_one_position, [positions], [masses, positions]))
    return ops.keep(ops.total_over_pairs(by_closeness, [positions, radius], [masses, positions]))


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
