"""Measure positions from a nearby origin, so that a narrow float keeps their gaps.

Rounded as they are, the dates 1.7e9 + (0, 30, 60) would be one position in float32. So would such
nanoseconds in float64. Their distances from one of them are exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mecjax.backends.values import AnyArray
from mecjax.solvers.spacing import MOST_GAPS
from mecjax.traceable.anchors import first_highest
from mecjax.traceable.dtypes import cast


class Parts(NamedTuple):
    """A wide number as the exact sum of three narrow ones, each far smaller than the one before."""

    high: AnyArray
    middle: AnyArray
    low: AnyArray

    def minus(self, other: "Parts") -> AnyArray:
        """Return the difference, which is rounded only at its own size."""
        high, middle, low = (part - others for part, others in zip(self, other, strict=True))
        return (high + middle) + low

    def plus(self, offset: AnyArray) -> AnyArray:
        """Return the sum as one narrow number."""
        return self.high + (self.middle + (self.low + offset))


def is_wider(given: np.dtype, narrow: np.dtype) -> bool:
    """Say whether a float dtype would round some numbers of the given dtype."""
    if given.kind in "iu":
        return given.itemsize >= narrow.itemsize
    return given.itemsize > narrow.itemsize


def split(values: AnyArray, dtype: np.dtype) -> Parts:
    """Write whole numbers or floats as three floats of this dtype."""
    if not is_wider(values.dtype, dtype):
        narrow = cast(values, dtype)
        zeros = np.zeros((1,) * narrow.ndim, dtype)
        return Parts(narrow, zeros, zeros)
    if values.dtype.kind in "iu":
        return _split_whole_numbers(values, dtype)

    parts = []
    with np.errstate(invalid="ignore"):
        for _ in Parts._fields:
            parts.append(cast(values, dtype))
            values = values - parts[-1].astype(values.dtype)
    return Parts(*parts)


def _split_whole_numbers(values: AnyArray, dtype: np.dtype) -> Parts:
    remainder = jnp.fmod if isinstance(values, Array) else np.fmod
    bits_a_part = 8 * values.dtype.itemsize // 3 + 1
    low = remainder(values, 2**bits_a_part)
    middle = remainder(values, 2 ** (2 * bits_a_part)) - low
    high = values - middle - low
    return Parts(cast(high, dtype), cast(middle, dtype), cast(low, dtype))


@jax.jit
def from_heaviest(masses: Array, positions: Parts) -> tuple[Array, Parts]:
    """Return each row's positions as measured from its origin, and that origin.

    The origin is the heaviest entry if its neighbours are close for their distance from 0.
    Otherwise it is 0, which keeps the gaps of positions near 0.
    """
    masses, *parts = jnp.broadcast_arrays(masses, *positions)
    positions = Parts(*parts)
    is_heaviest = first_highest(masses)
    heaviest_alone = (jnp.where(is_heaviest, part, 0) for part in parts)
    heaviest = Parts(*(part.sum(-1, keepdims=True) for part in heaviest_alone))

    distances = jnp.where(masses > 0, jnp.abs(positions.minus(heaviest)), 0)
    nearest = jnp.where(distances > 0, distances, jnp.inf).min(-1, keepdims=True)
    farthest = distances.max(-1, keepdims=True)
    from_zero = jnp.abs(heaviest.plus(jnp.zeros_like(nearest)))
    is_better = (farthest < from_zero / 2) | (nearest < from_zero / MOST_GAPS)

    origin = Parts(*(jnp.where(is_better, part, 0) for part in heaviest))
    moved = jnp.asarray(positions.minus(origin))
    origin_by_row = Parts(*(part[..., 0] for part in origin))
    return moved, origin_by_row
