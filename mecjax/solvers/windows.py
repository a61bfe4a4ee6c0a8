"""The sizes of many sorted entries, without comparing all pairs.

With the angles a = π x / r, the closeness of two entries within the radius r splits into
products:

    cos²((aᵢ - aⱼ) / 2) = (1 + cos aᵢ · cos aⱼ + sin aᵢ · sin aⱼ) / 2

So an entry's size needs only three sums over its window: of mass, mass · cos and mass · sin.

A window's sum could be the difference of two running totals, but that would drown light entries
in the rounding of heavy ones far away. So the line is cut into cells of width r, and the totals
start afresh in each. A window is then the entry's own cell, the end of the cell before, and the
start of the cell after. Angles are measured from the start of a cell, which keeps them exact far
from 0.
"""

import math
from functools import partial
from typing import NamedTuple

from mecjax.backends.base import SortingBackend
from mecjax.backends.values import Bins, Number
from mecjax.solvers.closeness import reciprocal


def sizes_of_twins(ops: SortingBackend, masses: Bins, positions: Bins) -> Bins:
    """Return the mass at each entry's own position."""
    positions = ops.stop_gradient(positions)
    joined = positions == ops.shifted(positions, 1, math.inf)
    (up_to,), (down_to,) = ops.totals_in_runs([masses], [masses], joined)
    return ops.keep(up_to - masses + down_to)


def sizes_within_radius(ops: SortingBackend, masses: Bins, positions: Bins, radius: Number) -> Bins:
    """Return Σ mass · closeness over each entry's window."""
    is_positive, per_radius = reciprocal(ops, radius)
    width = ops.stop_gradient(ops.where(is_positive, radius, 0))
    still = ops.stop_gradient(positions)
    cells, offsets = _cut(ops, still, width)
    gaps = still - ops.shifted(still, 1)
    joined = (cells == ops.shifted(cells, 1, math.inf)) & _is_in_reach(gaps, width)

    # The last term is 0, and carries the derivative by the position.
    angles = (offsets + (positions - still)) * per_radius * math.pi
    cos, sin = ops.keep(ops.call("cos", angles)), ops.keep(ops.call("sin", angles))
    columns = [masses, masses * cos, masses * sin]
    first, last = _ends_of_windows(ops, still, width)
    reaches_back, reaches_on = (ops.pick(cells, end) != cells for end in (first, last))
    windows = _Windows(joined, first, last, reaches_back, reaches_on)
    sums_of, transposed = partial(_sums, ops, windows), partial(_transposed_sums, ops, windows)
    own_cell, cell_before, cell_after = _in_thirds(ops.linear(sums_of, transposed, columns))

    # The next cell starts at the angle π + excess. That is 0, and carries the radius' derivative.
    excess = (width - radius) * per_radius * math.pi
    before = _mass_by_closeness(cell_before, *_half_turned(ops, cos, sin, excess))
    after = _mass_by_closeness(cell_after, *_half_turned(ops, cos, sin, -excess))
    others = _mass_by_closeness(own_cell, cos, sin)
    others = others + ops.where(reaches_back, before, 0) + ops.where(reaches_on, after, 0)

    # Rounding must not leave an entry with less than its own mass.
    shortfall = ops.stop_gradient(ops.at_least(-others, 0))
    return ops.keep(masses + (others + shortfall))


class _Windows(NamedTuple):
    """Each entry's window, from its `first` entry to its `last`.

    Attributes:
        joined: The entry before it is in its cell.
        reaches_back: The window starts in the cell before.
        reaches_on: It ends in the cell after.
    """

    joined: Bins
    first: Bins
    last: Bins
    reaches_back: Bins
    reaches_on: Bins


def _sums(ops: SortingBackend, windows: _Windows, columns: list[Bins]) -> list[Bins]:
    """Sum each column over a window's three stretches: its own cell, the one before, and after.

    The caller must drop the sums for a cell that the window does not reach.
    """
    up_to, down_to = ops.totals_in_runs(columns, columns, windows.joined)
    own_cell = _of_the_others_in_a_cell(ops, windows.joined, up_to, down_to)
    return [*own_cell, *ops.pick_each(down_to, windows.first), *ops.pick_each(up_to, windows.last)]


def _transposed_sums(ops: SortingBackend, windows: _Windows, columns: list[Bins]) -> list[Bins]:
    """Apply the transpose of those sums that are not dropped, which is such sums again.

    If one entry is in another's window and in the cell before it, that one is in its window and in
    the cell after it.
    """
    for_own_cell, for_cell_before, for_cell_after = _in_thirds(columns)
    count = len(for_own_cell)
    upwards, downwards = [*for_own_cell, *for_cell_before], [*for_own_cell, *for_cell_after]
    up_to, down_to = ops.totals_in_runs(upwards, downwards, windows.joined)

    own_cell = _of_the_others_in_a_cell(ops, windows.joined, up_to[:count], down_to[:count])
    cell_before = ops.pick_each(down_to[count:], windows.first)
    cell_after = ops.pick_each(up_to[count:], windows.last)
    return [
        within
        + ops.where(windows.reaches_back, before, 0)
        + ops.where(windows.reaches_on, after, 0)
        for within, before, after in zip(own_cell, cell_before, cell_after, strict=True)
    ]


def _in_thirds(columns: list[Bins]) -> tuple[list[Bins], list[Bins], list[Bins]]:
    third = len(columns) // 3
    return columns[:third], columns[third : 2 * third], columns[2 * third :]


def _of_the_others_in_a_cell(
    ops: SortingBackend, joined: Bins, up_to: list[Bins], down_to: list[Bins]
) -> list[Bins]:
    """An entry's own mass stays out of the sums. Its derivative there would be rounding noise."""
    before = [ops.where(joined, ops.shifted(totals, 1), 0) for totals in up_to]
    after = [ops.shifted(ops.where(joined, totals, 0), -1) for totals in down_to]
    return [left + right for left, right in zip(before, after, strict=True)]


def _cut(ops: SortingBackend, positions: Bins, width: Number) -> tuple[Bins, Bins]:
    """Cut the line at the multiples of the width. Return each entry's cell, and its offset there.

    A cell is named by its end that is nearer to 0. The remainder of a division is exact, so all
    entries of a cell agree on that name.
    """
    remainders = ops.keep(ops.call("fmod", positions, ops.positive_or_one(width)))
    inner_ends = positions - remainders
    is_negative = positions < 0
    # Two cells end at 0, and the lower one needs another name.
    cells = ops.where(is_negative & (inner_ends == 0), -math.inf, inner_ends)
    return cells, ops.where(is_negative, remainders + width, remainders)


def _is_in_reach(distances: Bins, radius: Number) -> Bins:
    return (distances < radius) | (distances <= 0)


def _ends_of_windows(ops: SortingBackend, positions: Bins, radius: Number) -> tuple[Bins, Bins]:
    """Return the index of the first and of the last entry within each entry's radius."""

    def is_too_far_left(others: Bins) -> Bins:
        return ~_is_in_reach(positions - others, radius)

    def is_not_too_far_right(others: Bins) -> Bins:
        return _is_in_reach(others - positions, radius)

    first = ops.count_leading(positions, is_too_far_left)
    last = ops.count_leading(positions, is_not_too_far_right) - 1
    return first, last


def _half_turned(ops: SortingBackend, cos: Bins, sin: Bins, excess: Number) -> tuple[Bins, Bins]:
    """Return the cosines and sines after the angles have grown by π + excess."""
    cos_excess, sin_excess = ops.call("cos", excess), ops.call("sin", excess)
    return sin * sin_excess - cos * cos_excess, -sin * cos_excess - cos * sin_excess


def _mass_by_closeness(sums: list[Bins], cos: Bins, sin: Bins) -> Bins:
    """Combine a stretch's three sums with each entry's own cosine and sine."""
    mass, mass_cos, mass_sin = sums
    return 0.5 * (mass + cos * mass_cos + sin * mass_sin)
