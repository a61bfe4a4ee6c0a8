"""Entries at one position are one group: find each entry's group, and the order of positions."""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from mecjax.core.arguments import Spacing
from mecjax.core.fusion import once
from mecjax.core.layout import bin_axis, entries


def grouped(masses: Array, positions: Array, spacing: Spacing) -> tuple[Array, Array | None]:
    """The mass of each entry's group, and the entry's part of it if positions may repeat.

    The entries of an empty group have equal parts, so that parts always sum to 1 in a group.
    """
    if spacing != "any":
        return masses, None
    group, members = _group_totals([masses, jnp.ones_like(positions)], positions)
    shared = (members > 1) & (group > 0)
    return group, jnp.where(shared, masses, 1) / jnp.where(shared, group, members)


def _group_totals(arrays: list[Array], positions: Array) -> list[Array]:
    """For each entry, the sum of each array over all entries at its position."""
    if bin_axis(positions) == 0:  # for few bins, comparing every pair beats XLA's sort
        return [once(_pairwise_totals, values, positions) for values in arrays]
    labels = jnp.vectorize(_labels, signature="(n)->(n)")(lax.stop_gradient(positions))
    totals = jnp.vectorize(_totals_by_label, signature="(n),(n)->(n)")
    return [totals(values, labels) for values in arrays]


def _pairwise_totals(values: Array, positions: Array) -> Array:
    pairs = zip(entries(values), entries(positions), strict=True)
    return reduce(jnp.add, (jnp.where(positions == x, value, 0) for value, x in pairs))


def _labels(positions: Array) -> Array:
    """One integer below the count of bins for each distinct position."""
    in_order, order = lax.sort_key_val(positions, jnp.arange(len(positions), dtype=jnp.int32))
    runs = jnp.cumsum(jnp.diff(in_order, prepend=in_order[:1]) > 0, dtype=jnp.int32)
    return jnp.zeros_like(runs).at[order].set(runs, unique_indices=True)


def _totals_by_label(values: Array, labels: Array) -> Array:
    return jax.ops.segment_sum(values, labels, num_segments=len(labels))[labels]


def sorted_positions(positions: Array, spacing: Spacing) -> Array:
    """The positions in increasing order, repeats included."""
    if spacing != "any":
        return positions
    if bin_axis(positions) != 0:
        return jnp.sort(positions, axis=-1, stable=False)
    ranks = once(
        lambda x: reduce(jnp.add, ((e < x).astype(x.dtype) for e in entries(x))), positions
    )
    return once(_by_rank, positions, ranks)


def _by_rank(positions: Array, ranks: Array) -> Array:
    """The j-th smallest position is the largest one with at most j others below it."""
    place = lax.broadcasted_iota(ranks.dtype, ranks.shape, 0)
    found = jnp.full_like(positions, -jnp.inf)
    for x, rank in zip(entries(positions), entries(ranks), strict=True):
        found = jnp.where((rank <= place) & (x > found), x, found)
    return found
