"""Find the half-gap that holds the consensus point.

The nodes are the sorted positions and the midpoints between them. The effort's slope changes
sign between two neighbouring nodes. One of the two is a position: the anchor, nearest to y*.
"""

from typing import Any, NamedTuple

import numpy as np

from mecjax.backends.base import FEW_BINS, Backend, Bins, Number
from mecjax.solvers.problem import Problem, signed_power


class Bracket(NamedTuple):
    """y* lies between the anchor and anchor + side · width, where side is 1 or -1.

    Going that way, the slope starts at -deficit and gains `rise` by the far end. `place` is the
    anchor's index among the sorted positions.
    """

    place: Number
    anchor: Number
    side: Number
    width: Number
    deficit: Number
    rise: Number


def by_table(ops: Backend, problem: Problem, *, even: bool) -> Bracket:
    """The slope at a node is linear in the weights, so the rows share one table of powers."""
    w, x = problem.weights, problem.positions
    bins = ops.count(x)
    nodes = np.r_[0 : 2 * bins : 2, 1 : 2 * bins - 1 : 2]  # the positions, then the midpoints
    node, entry = np.repeat(nodes, bins), np.tile(np.arange(bins), len(nodes))
    index = np.arange(len(node))
    if even and bins <= FEW_BINS:  # pairs that are equally far apart share one power
        _, first, index = np.unique(node - 2 * entry, return_index=True, return_inverse=True)
        node, entry = node[first], entry[first]
    if bins > FEW_BINS:  # a table that the cores can share evenly is worked out in vectors
        node, entry = (np.pad(a, (0, -len(a) % 256), mode="edge") for a in (node, entry))

    def powers(ops: Backend, x: Bins, beta: Number) -> Bins:
        left, right = ops.take(x, node // 2), ops.take(x, (node + 1) // 2)
        distances = ops.keep(left - ops.take(x, entry) + (right - left) * 0.5)
        return signed_power(ops, distances, beta - 1)

    table = ops.shared(powers, x, problem.beta)
    for_positions, for_midpoints = np.split(index.reshape(-1, bins), [bins])
    at_midpoints = ops.weighted_sums(w, table, for_midpoints)
    place = ops.keep(ops.total(ops.number(at_midpoints < 0)))
    anchor = ops.pick(x, place)
    start = ops.keep(ops.picked_weighted_sum(w, table, for_positions, place))
    rising = ops.number(start < 0)
    side, end = 2 * rising - 1, ops.pick(at_midpoints, place + rising - 1)
    if even:
        width = (ops.largest(x) - ops.smallest(x)) * (0.5 / (bins - 1))
    else:
        width = abs(ops.pick(x, place + side) - anchor) * 0.5
    return Bracket(place, anchor, side, width, abs(start), abs(end - start))


def by_halving(ops: Backend, problem: Problem, in_order: Bins) -> Bracket:
    """A binary search over the midpoints. `in_order` holds the problem's positions, sorted."""
    midpoints = ops.count(in_order) - 1
    steps = midpoints.bit_length()

    def halve(step: Any, place: Number) -> Number:
        trial = ops.at_most(place + ops.number((1 << steps) >> (step + 1)), midpoints)
        left, right = ops.pick(in_order, trial - 1), ops.pick(in_order, trial)
        return ops.where(problem.slope(ops, left, (right - left) * 0.5) < 0, trial, place)

    place = ops.repeat(steps, halve, 0 * problem.length)
    anchor = ops.keep(ops.pick(in_order, place))
    start = ops.keep(problem.slope(ops, anchor, 0))
    side = 2 * ops.number(start < 0) - 1
    reach = ops.keep((ops.pick(in_order, place + side) - anchor) * 0.5)
    return Bracket(
        place, anchor, side, abs(reach), abs(start), abs(problem.slope(ops, anchor, reach) - start)
    )
