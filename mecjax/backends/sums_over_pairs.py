"""Sums over all pairs of entries, in memory that grows with the entries alone."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

_PAIRS_AT_ONCE = 2**22

# Further dimensions are summed up in the same loop, and take no memory.
_MOST_STORED_DIMENSIONS = 4


def sums_over_pairs(function: Callable[[Array], Array], masses: Array, points: Array) -> Array:
    """Return Σⱼ massⱼ · function(pointᵢ - pointⱼ) for each i.

    The shapes are (..., entries) and (..., entries, dimensions), and the function drops the last
    axis. A derivative works each block out again, and stores none.
    """
    *batch, entries, dimensions = points.shape
    numbers_an_entry = math.prod(batch) * entries * min(dimensions, _MOST_STORED_DIMENSIONS)
    block_entries = max(1, _PAIRS_AT_ONCE // max(numbers_an_entry, 1))

    @jax.checkpoint
    def sums_for(block: Array) -> Array:
        values = function(block[..., None, :] - points[..., None, :, :])
        return jnp.einsum("...j,...ij->...i", masses, values, precision="highest")

    if block_entries >= entries:
        return sums_for(points)

    padding = [(0, 0)] * points.ndim
    padding[-2] = (0, -entries % block_entries)
    padded = jnp.pad(points, padding, mode="edge")
    blocks = padded.reshape(*batch, -1, block_entries, dimensions)
    sums_by_block = lax.map(sums_for, jnp.moveaxis(blocks, -3, 0))
    sums = jnp.moveaxis(sums_by_block, 0, -2)
    return sums.reshape(*sums.shape[:-2], -1)[..., :entries]
