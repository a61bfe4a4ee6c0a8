"""Masses at positions, in one dtype.

Positions may come in a wider dtype than the masses, as dates do. Rounded as they are,
1.7e9 + (0, 30, 60) would be one position in float32, so they are first measured from an origin.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mecjax.core.arguments import Numbers, as_array, as_floats, is_plain
from mecjax.solvers.checks import batch_shape
from mecjax.solvers.plan import Spacing, origin_for, spacing_of


class Wide(NamedTuple):
    """A number as the sum of two narrow ones."""

    high: Any
    low: Any

    def minus(self, other: "Wide") -> Array:
        return (self.high - other.high) + (self.low - other.low)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Distribution:
    """The positions are measured from the `origin`, which is None or has one number a row."""

    masses: Array
    positions: Array
    origin: Wide | None
    spacing: Spacing = field(metadata={"static": True})

    def relative(self, point: Numbers, name: str) -> Array:
        """A point of the caller's, measured as the positions are."""
        if self.origin is None:
            return as_array(point, name, self.masses.dtype)
        wide = _split(as_given(point, name), self.masses.dtype)
        batch = batch_shape(**{name: wide.high.shape, "positions": self.origin.high.shape})
        wide, origin = jax.tree.map(lambda a: jnp.broadcast_to(a, batch), (wide, self.origin))
        return wide.minus(origin)

    def absolute(self, point: Array) -> Array:
        """Undo `relative`."""
        if self.origin is None:
            return point
        high, low = (jnp.broadcast_to(part, point.shape) for part in self.origin)
        return high + (low + point)


def distribution(masses: Numbers, positions: Numbers | None, *, shift: bool = True) -> Distribution:
    """Check the shapes and fill in the default positions. Without `shift` the origin is 0."""
    m = as_floats(masses, "masses", positions)
    if m.ndim == 0 or m.shape[-1] == 0:
        raise ValueError(f"masses need a last axis with at least one bin, got shape {m.shape}")
    bins, dtype = m.shape[-1], m.dtype
    if positions is None:
        return Distribution(m, _cast(np.arange(bins) / max(bins - 1, 1), dtype), None, "even")
    x = as_given(positions, "positions")
    if x.shape[-1:] != (bins,):
        raise ValueError(f"positions have shape {x.shape}, but masses have {bins} bins")
    batch_shape(masses=m.shape[:-1], positions=x.shape[:-1])
    known = np.asarray(x) if x.ndim == 1 and not isinstance(x, jax.core.Tracer) else None

    if not (shift and dtype.itemsize == 4 and _is_wide(x.dtype)):
        spacing = "any" if known is None else spacing_of(_cast(known, dtype), dtype)
        return Distribution(m, _cast(x, dtype), None, spacing)
    if known is not None and (start := origin_for(known.astype(float), dtype)) is not None:
        moved = _cast(known.astype(float) - start, dtype)
        origin = _split(np.array(start), dtype) if start else None
        return Distribution(m, moved, origin, spacing_of(moved, dtype))
    ordered = known is not None and spacing_of(known) != "any"
    moved, origin = _from_heaviest(m, _split(x, dtype))
    return Distribution(m, moved, origin, "increasing" if ordered else "any")


def centred(masses: Array, points: Any) -> tuple[Array, Array]:
    """Points of shape (..., groups, dimensions) in the masses' dtype, and their origin."""
    if masses.dtype.itemsize > 4 or not _is_wide(points.dtype):
        return _cast(points, masses.dtype), jnp.zeros(points.shape[-1], masses.dtype)
    batch_shape(masses=masses.shape[:-1], points=points.shape[:-2])
    if points.ndim == 2 < masses.ndim + 1:  # all rows keep one set of points
        masses = (masses > 0).any(tuple(range(masses.ndim - 1))).astype(masses.dtype)
    moved, origin = _from_heaviest(
        masses[..., None, :], _split(points.swapaxes(-1, -2), masses.dtype)
    )
    return moved.swapaxes(-1, -2), origin.high


def as_given(values: Numbers, name: str) -> Any:
    """An array that has lost no digits."""
    if not is_plain(values):
        return as_array(values, name, None)
    narrow = getattr(values, "dtype", None) == np.float32
    return as_array(values, name, np.float32 if narrow else float, np)


def _is_wide(dtype: np.dtype[Any]) -> bool:
    """Whether float32 would round such numbers."""
    return dtype.itemsize > 4 or (dtype.itemsize == 4 and dtype.kind in "iu")


def _cast(values: Any, dtype: np.dtype[Any]) -> Any:
    with np.errstate(over="ignore"):
        return values if values.dtype == dtype else values.astype(dtype)


def _split(values: Any, dtype: np.dtype[Any]) -> Wide:
    if values.dtype.kind in "iu" and values.dtype.itemsize == 4:
        return Wide(_cast(values - values % 256, dtype), _cast(values % 256, dtype))
    values = _cast(values, np.dtype(float)) if _is_wide(values.dtype) else _cast(values, dtype)
    high = _cast(values, dtype)
    with np.errstate(invalid="ignore"):
        return Wide(high, _cast(values - high.astype(values.dtype), dtype))


@jax.jit
def _from_heaviest(masses: Array, wide: Wide) -> tuple[Array, Wide]:
    """Measure from a row's heaviest entry, if all its mass is nearer to that than to 0."""
    shape = jnp.broadcast_shapes(masses.shape, wide.high.shape)
    given = masses, wide.high, lax.stop_gradient(wide.low)
    masses, high, low = (a.reshape((1,) * (len(shape) - a.ndim) + a.shape) for a in given)
    rounded = lax.stop_gradient(high + low)
    heaviest = masses == masses.max(-1, keepdims=True)
    origin = jnp.where(heaviest, rounded, -jnp.inf).max(-1, keepdims=True)
    near = (masses == 0) | (jnp.abs(rounded - origin) < jnp.abs(origin) / 2)
    origin = jnp.where(near.all(-1, keepdims=True), origin, 0)
    return (high - origin) + low, Wide(origin[..., 0], jnp.zeros_like(origin[..., 0]))
