"""Find the half-gap that holds the consensus point.

The nodes are the sorted positions and the midpoints between them. The effort's slope changes
sign between two neighbouring nodes. One of the two is a position: the anchor, nearest to y*.
"""

from typing import NamedTuple

import numpy as np

from mecjax.backends.base import Backend
from mecjax.backends.costs import FEW_BINS
from mecjax.backends.values import Bins, Number
from mecjax.solvers.problem import Problem, signed_power

# A table whose length is a multiple of this is shared evenly by the cores, and so vectorised.
_TABLE_GRAIN = 256


class Bracket(NamedTuple):
    """y* lies between the anchor and anchor + side · width.

    Attributes:
        place: The anchor's index among the sorted positions.
        side: 1 or -1.
        deficit: How far below 0 the slope is at the anchor, going that way.
        rise: What the slope has gained at the far end.
    """

    place: Number
    anchor: Number
    side: Number
    width: Number
    deficit: Number
    rise: Number


class _TableCells(NamedTuple):
    """The pairs of a node and an entry that the table has a power for.

    Node 2k is the k-th position, and node 2k + 1 is the midpoint after it. `of_positions` and
    `of_midpoints` have a row for each such node, with the cell of each entry.
    """

    node: np.ndarray
    entry: np.ndarray
    of_positions: np.ndarray
    of_midpoints: np.ndarray


def bracket_by_table(ops: Backend, problem: Problem, *, even: bool) -> Bracket:
    """Find the bracket for shared positions and β.

    The slope at a node is linear in the weights, so all rows share one table of powers.
    """
    weights, positions = problem.weights, problem.positions
    bins = ops.count(positions)
    cells = _table_cells(bins, even=even)

    def powers(ops: Backend, positions: Bins, beta: Number) -> Bins:
        left = ops.take(positions, cells.node // 2)
        right = ops.take(positions, (cells.node + 1) // 2)
        entries = ops.take(positions, cells.entry)
        distances = left - entries + (right - left) * 0.5
        return signed_power(ops, ops.keep(distances), beta - 1)

    # The slope only rises. So the count of midpoints where it is negative is the anchor's place.
    table = ops.shared(powers, positions, problem.beta)
    slopes_at_midpoints = ops.weighted_sums(weights, table, cells.of_midpoints)
    is_falling = ops.number(slopes_at_midpoints < 0)
    place = ops.decided(ops.total(is_falling))
    anchor = ops.pick(positions, place)
    slope_at_anchor = ops.keep(ops.picked_weighted_sum(weights, table, cells.of_positions, place))

    goes_right = ops.decided(ops.number(slope_at_anchor < 0))
    side = 2 * goes_right - 1
    slope_at_end = ops.pick(slopes_at_midpoints, place + goes_right - 1)
    if even:
        span = ops.largest(positions) - ops.smallest(positions)
        width = span * (0.5 / (bins - 1))
    else:
        neighbour = ops.pick(positions, place + side)
        width = abs(neighbour - anchor) * 0.5
    deficit = abs(slope_at_anchor)
    rise = abs(slope_at_end - slope_at_anchor)
    return Bracket(place, anchor, side, width, deficit, rise)


def _table_cells(bins: int, *, even: bool) -> _TableCells:
    position_nodes = np.arange(0, 2 * bins, 2)
    midpoint_nodes = np.arange(1, 2 * bins - 1, 2)
    nodes = np.concatenate([position_nodes, midpoint_nodes])
    node = np.repeat(nodes, bins)
    entry = np.tile(np.arange(bins), len(nodes))
    cell_of_pair = np.arange(len(node))

    if bins > FEW_BINS:
        padding = 0, -len(node) % _TABLE_GRAIN
        node, entry = np.pad(node, padding, mode="edge"), np.pad(entry, padding, mode="edge")
    elif even:  # pairs that are equally far apart share one power
        half_gaps = node - 2 * entry
        _, firsts, cell_of_pair = np.unique(half_gaps, return_index=True, return_inverse=True)
        node, entry = node[firsts], entry[firsts]

    cells_by_node = cell_of_pair.reshape(-1, bins)
    return _TableCells(node, entry, cells_by_node[:bins], cells_by_node[bins:])


def bracket_by_halving(ops: Backend, problem: Problem, sorted_positions: Bins) -> Bracket:
    """Find the bracket by a search over the midpoints."""

    def is_falling(midpoint: Number) -> Number:
        """Beyond the last midpoint, this asks at the last position, where nothing falls."""
        left = ops.pick(sorted_positions, midpoint - 1)
        right = ops.pick(sorted_positions, midpoint)
        return problem.slope(ops, left, (right - left) * 0.5) < 0

    midpoints = ops.count(sorted_positions) - 1
    place = ops.decided(ops.search(midpoints, is_falling, zero=0 * problem.length_unit))
    anchor = ops.keep(ops.pick(sorted_positions, place))
    slope_at_anchor = ops.keep(problem.slope(ops, anchor, 0))
    side = 2 * ops.decided(ops.number(slope_at_anchor < 0)) - 1
    neighbour = ops.pick(sorted_positions, place + side)
    to_midpoint = ops.keep((neighbour - anchor) * 0.5)
    slope_at_end = problem.slope(ops, anchor, to_midpoint)
    deficit = abs(slope_at_anchor)
    rise = abs(slope_at_end - slope_at_anchor)
    return Bracket(place, anchor, side, abs(to_midpoint), deficit, rise)
