"""Find the half-gap that holds the consensus point.

The nodes are the sorted positions and the midpoints between them. The effort's slope changes
sign between two neighbouring nodes. One of the two is a position: the anchor, nearest to y*.
"""

import math
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mecjax.core.fusion import once
from mecjax.core.layout import bin_axis, entries, pick, total
from mecjax.core.powers import signed_power
from mecjax.core.problem import Problem

# Up to here, a table of all nodes is cheaper than a binary search that takes powers.
MOST_TABLED = 256


class Bracket(NamedTuple):
    """y* lies between the anchor and anchor + reach.

    Going that way, the slope starts at -deficit and gains `rise` by the far end.
    """

    anchor: Array
    reach: Array
    deficit: Array
    rise: Array


def find(problem: Problem, in_order: Array) -> Bracket:
    """`in_order` holds the problem's positions, sorted."""
    search = _by_table if _table_pays(problem) else _by_halving
    falling, below, above = search(problem, in_order)
    index = falling >> 1
    rightwards = (falling & 1) == 1
    anchor = pick(in_order, index)
    neighbour = pick(in_order, jnp.where(rightwards, index + 1, index - 1))
    deficit = jnp.where(rightwards, -below, above)
    return Bracket(anchor, (neighbour - anchor) / 2, deficit, above - below)


def _table_pays(problem: Problem) -> bool:
    """Whether enough rows share their positions and β."""
    axis = bin_axis(problem.positions)
    bins = problem.positions.shape[axis]
    tables = math.prod(jnp.broadcast_shapes(problem.positions.shape, problem.beta.shape)) // bins
    if tables == 1:
        return bins <= MOST_TABLED
    return axis == 0 and tables * bins**2 <= problem.weights.size


def _by_table(problem: Problem, in_order: Array) -> tuple[Array, Array, Array]:
    """The count of nodes with a falling slope, and the slopes on either side of the change.

    The slope at a node is linear in the weights, so the rows share one table of powers.
    """
    axis = bin_axis(in_order)
    doubled = jnp.repeat(in_order, 2, axis)
    left, right = (lax.slice_in_dim(doubled, a, b, axis=axis) for a, b in ((0, -1), (1, None)))
    positions = jnp.expand_dims(jnp.moveaxis(problem.positions, axis, 0), axis + 1)
    table = signed_power(left[None] - positions + (right - left)[None] / 2, problem.beta[None] - 1)
    if axis == 0:
        slopes = once(_weighted_sum, problem.weights, table)
    else:
        slopes = jnp.dot(problem.weights, table.reshape(len(table), -1), precision="highest")
    falling = once(lambda s: total((s < 0).astype(s.dtype)).astype(jnp.int32), slopes)
    return falling, pick(slopes, falling - 1), pick(slopes, falling)


def _weighted_sum(weights: Array, table: Array) -> Array:
    return reduce(jnp.add, (w * row for w, row in zip(entries(weights), table, strict=True)))


def _by_halving(problem: Problem, in_order: Array) -> tuple[Array, Array, Array]:
    """The same as `_by_table`, from a binary search."""
    nodes = 2 * in_order.shape[bin_axis(in_order)] - 1
    steps = nodes.bit_length()

    def halve(step: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        falling, below, above = state
        stride = jnp.int32(1 << (steps - 1)) >> jnp.int32(step)
        node = jnp.minimum(falling + stride, nodes) - 1
        left, right = once(lambda: (pick(in_order, node >> 1), pick(in_order, (node + 1) >> 1)))
        slope = once(problem.slope, left, (right - left) / 2)
        falls = slope < 0
        return (
            jnp.where(falls, node + 1, falling),
            jnp.where(falls, slope, below),
            jnp.where(falls, above, slope),
        )

    rows = problem.zeros()
    return lax.fori_loop(0, steps, halve, (rows.astype(jnp.int32), rows, rows))
