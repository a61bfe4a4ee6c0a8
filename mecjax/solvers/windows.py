"""The sizes of many sorted entries, without comparing all pairs.

With the angles a = π x / r, the closeness of two entries within the radius r splits into products:

    cos²((aᵢ - aⱼ) / 2) = (1 + cos aᵢ · cos aⱼ + sin aᵢ · sin aⱼ) / 2

So an entry's size needs only three sums over its window: of mass, mass · cos and mass · sin.

A window's sum could be the difference of two running totals, but that would drown light entries in
the rounding of heavy ones far away. So the line is cut into cells of width r, and the totals start
afresh in each. A window is then the entry's own cell, the end of the cell before, and the start of
the cell after. Angles are measured from the start of a cell, which keeps them exact far from 0.
"""

import math

from mecjax.backends.base import SortingBackend
from mecjax.backends.values import Bins, Number
from mecjax.solvers.closeness import reciprocal


def sizes_of_twins(ops: SortingBackend, masses: Bins, positions: Bins) -> Bins:
    """Return the mass at each entry's own position."""
    positions = ops.stop_gradient(positions)
    joined = positions == ops.shifted(positions, 1, math.nan)
    (up_to,) = ops.totals_in_runs([masses], joined)
    (down_to,) = ops.totals_in_runs([masses], joined, reverse=True)
    return ops.keep(up_to - masses + down_to)


def sizes_within_radius(ops: SortingBackend, masses: Bins, positions: Bins, radius: Number) -> Bins:
    """Return Σ mass · closeness over each entry's window."""
    is_positive, per_radius = reciprocal(ops, radius)
    width = ops.stop_gradient(ops.where(is_positive, radius, 0))
    still = ops.stop_gradient(positions)
    cells, offsets = _cut(ops, still, width)
    gaps = still - ops.shifted(still, 1)
    joined = (cells == ops.shifted(cells, 1, math.nan)) & _is_in_reach(gaps, width)

    # The last term is 0, and carries the derivative by the position.
    angles = (offsets + (positions - still)) * per_radius * math.pi
    cos, sin = ops.call("cos", angles), ops.call("sin", angles)
    columns = [masses, masses * cos, masses * sin]
    up_to = ops.totals_in_runs(columns, joined)
    down_to = ops.totals_in_runs(columns, joined, reverse=True)

    # An entry's own mass stays out of the sums. Its derivative there would be rounding noise.
    before = [ops.where(joined, ops.shifted(totals, 1), 0) for totals in up_to]
    after = [ops.shifted(ops.where(joined, totals, 0), -1) for totals in down_to]
    own_cell = [left + right for left, right in zip(before, after, strict=True)]
    others = _mass_by_closeness(own_cell, cos, sin)

    # The next cell starts at the angle π + excess. That is 0, and carries the radius' derivative.
    excess = (width - radius) * per_radius * math.pi
    first, last = _ends_of_windows(ops, still, width)
    for end, totals, turn in ((first, down_to, excess), (last, up_to, -excess)):
        stretch = ops.pick_each(totals, end)
        mass = _mass_by_closeness(stretch, *_half_turned(ops, cos, sin, turn))
        others = others + ops.where(ops.pick(cells, end) == cells, 0, mass)

    # Rounding must not leave an entry with less than its own mass.
    shortfall = ops.stop_gradient(ops.at_least(-others, 0))
    return ops.keep(masses + (others + shortfall))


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
