"""How an anchor, a group's position that other numbers are measured from, moves with its entries.

The entries lie along the last axis.
"""

import jax.numpy as jnp
from jax import Array, lax


def indices(entries: Array) -> Array:
    """Return each entry's index, in the array's rank."""
    shape = (1,) * (entries.ndim - 1) + entries.shape[-1:]
    return lax.broadcasted_iota("int32", shape, entries.ndim - 1)


def first_highest(scores: Array) -> Array:
    """Flag the first entry with the highest score."""
    return indices(scores) == scores.argmax(-1, keepdims=True).astype("int32")


def mean_motion(parts: Array, motions: Array) -> Array:
    """Return the mean motion of the entries on the anchor, by their parts of its mass.

    It is measured from one of them, so it is exact when they all move alike. The effort's curvature
    at a group is huge, and would blow any rounding up.
    """
    is_leader = first_highest(parts) & (parts > 0)
    of_leader = jnp.where(is_leader, motions, 0).sum(-1, keepdims=True)
    return of_leader + (parts * (motions - of_leader)).sum(-1, keepdims=True)
