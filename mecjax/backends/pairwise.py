"""Sums over all pairs of entries, in memory that grows with the entries alone."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

_PAIRS_AT_ONCE = 2**22


def sums_over_pairs(function: Callable[[Array], Array], masses: Array, points: Array) -> Array:
    """Σⱼ massⱼ · function(pointᵢ - pointⱼ) for each i.

    The shapes are (..., entries) and (..., entries, dimensions), and the function drops the last
    axis. A derivative works each block out again, and stores none.
    """
    *_, entries, dimensions = points.shape
    batch = math.prod(points.shape[:-2])
    size = max(1, _PAIRS_AT_ONCE // max(batch * entries * min(dimensions, 4), 1))

    @jax.checkpoint
    def block(some: Array) -> Array:
        values = function(some[..., None, :] - points[..., None, :, :])
        return jnp.einsum("...j,...ij->...i", masses, values, precision="highest")

    if size >= entries:
        return block(points)
    padding = [(0, 0)] * (points.ndim - 2) + [(0, -entries % size), (0, 0)]
    blocks = jnp.pad(points, padding, mode="edge").reshape(*points.shape[:-2], -1, size, dimensions)
    sums = jnp.moveaxis(lax.map(block, jnp.moveaxis(blocks, -3, 0)), 0, -2)
    return sums.reshape(*sums.shape[:-2], -1)[..., :entries]
