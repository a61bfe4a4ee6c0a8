"""Masses at positions, in one dtype.

Positions may come in a wider dtype than the masses, as dates do. In JAX's 64-bit mode the work is
then done in float64. Otherwise they are measured from an origin before they are rounded.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mecjax.backends.transforms import are_traced
from mecjax.backends.values import AnyArray
from mecjax.checks import batch_shape, check_shape_of_masses, check_shape_of_positions
from mecjax.solvers.data import Data
from mecjax.solvers.spacing import MOST_GAPS, Spacing, default_positions, origin_for, spacing_of
from mecjax.traceable.blurred_gaps import with_rounding_checked
from mecjax.traceable.dtypes import (
    Numbers,
    Parameters,
    as_array,
    as_given,
    cast,
    in_one_rank,
    is_plain_number,
    working_dtype,
)
from mecjax.traceable.origins import Parts, from_heaviest, is_wider, split

JaxData = Data[Array]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Distribution:
    """A call's masses and positions, prepared once for all that follows.

    Attributes:
        positions: As measured from the `origin`, which is None, or a number a row.
    """

    masses: Array
    positions: AnyArray
    origin: Parts | None
    spacing: Spacing = field(metadata={"static": True})

    def arrays(self, parameters: Parameters) -> dict[str, Array]:
        """Return the masses, the positions and the parameters by name, all in one rank."""
        return in_one_rank({"masses": self.masses, "positions": self.positions}, parameters)

    def batch(self, parameters: Parameters) -> JaxData:
        """Return the same arrays as a batch, for MEC's own parameters."""
        return Data(**self.arrays(parameters))

    def relative(self, point: Numbers, name: str) -> Array:
        """Measure a point of the caller's as the positions are measured."""
        if self.origin is None:
            return as_array(point, name, self.masses.dtype)
        parts = split(as_given(point, name), self.masses.dtype)
        batch = batch_shape(**{name: parts.high.shape, "positions": self.origin.high.shape})
        return jnp.asarray(_broadcast(parts, batch).minus(_broadcast(self.origin, batch)))

    def absolute(self, point: Array) -> Array:
        """Undo `relative`."""
        if self.origin is None:
            return point
        return jnp.asarray(_broadcast(self.origin, point.shape).plus(point))


def distribution(
    masses: Numbers, positions: Numbers | None, *, radius: Numbers | None = None, shift: bool = True
) -> Distribution:
    """Check the shapes, fill in the default positions, and bring both to one dtype.

    Args:
        masses: As in `mec`.
        positions: As in `mec`.
        radius: Given if the result depends on which entries are one group, or are close.
        shift: Whether the origin may be other than 0.
    """
    floats = as_array(masses, "masses", working_dtype(masses, positions))
    check_shape_of_masses(floats.shape)
    if positions is None:
        return _on_the_default_positions(floats, shift=shift)

    given = as_given(positions, "positions")
    check_shape_of_positions(given.shape, floats.shape[-1])
    batch_shape(masses=floats.shape[:-1], positions=given.shape[:-1])
    if shift and is_wider(given.dtype, floats.dtype):
        return _at_wide_positions(floats, given, radius)
    return _from_zero(floats, given)


def _broadcast(parts: Parts, shape: tuple[int, ...]) -> Parts:
    return Parts(*(jnp.broadcast_to(part, shape) for part in parts))


def _on_the_default_positions(masses: Array, *, shift: bool) -> Distribution:
    bins = masses.shape[-1]
    positions = default_positions(bins)
    has_tiny_gaps = bins - 1 > MOST_GAPS and is_wider(positions.dtype, masses.dtype)
    if shift and has_tiny_gaps:
        moved, origin = from_heaviest(masses, split(positions, masses.dtype))
        return Distribution(masses, moved, origin, "even")
    return Distribution(masses, cast(positions, masses.dtype), None, "even")


def _from_zero(masses: Array, positions: AnyArray) -> Distribution:
    known = _if_known_and_shared(positions)
    spacing = "any" if known is None else spacing_of(cast(known, masses.dtype), masses.dtype)
    return Distribution(masses, cast(positions, masses.dtype), None, spacing)


def _if_known_and_shared(positions: AnyArray) -> np.ndarray | None:
    if positions.ndim > 1 or are_traced(positions):
        return None
    return np.asarray(positions)


def _at_wide_positions(masses: Array, positions: AnyArray, radius: Numbers | None) -> Distribution:
    dtype = masses.dtype
    known = _if_known_and_shared(positions)
    start = None if known is None else origin_for(known, dtype)
    if known is not None and start is not None:
        moved = cast(known.astype(float) - start, dtype)
        origin = split(np.array(start), dtype) if start else None
        return Distribution(masses, moved, origin, spacing_of(moved, dtype))
    if can_widen(masses):
        return distribution(masses.astype(float), positions, radius=radius)

    spacing = _spacing_from_own_origins(known)
    moved, origin = from_heaviest(masses, split(positions, dtype))
    stay_apart = spacing != "any" and is_plain_number(radius, 0)
    if radius is not None and not stay_apart:
        moved = with_rounding_checked(positions[..., None], moved[..., None], radius)[..., 0]
    return Distribution(masses, moved, origin, spacing)


def _spacing_from_own_origins(known: np.ndarray | None) -> Spacing:
    """Return what is still known of positions once each row has an origin of its own."""
    if known is None:
        return "any"
    spacing = spacing_of(known)
    shares_no_table = len(known) - 1 > MOST_GAPS
    if spacing == "any" or (spacing == "even" and shares_no_table):
        return spacing
    return "increasing"


def can_widen(masses: Array) -> bool:
    """Say whether the masses are narrower than JAX's mode allows."""
    return masses.dtype.itemsize < jax.dtypes.canonicalize_dtype(float).itemsize


def centred(masses: Array, points: AnyArray, radius: Numbers) -> tuple[Array, AnyArray, AnyArray]:
    """Bring masses and points of shape (..., groups, dimensions) to one dtype.

    Returns:
        The masses, the points as measured from an origin, and that origin.
    """
    if is_wider(points.dtype, masses.dtype) and can_widen(masses):
        masses = masses.astype(float)
    dtype = masses.dtype
    if not is_wider(points.dtype, dtype):
        return masses, cast(points, dtype), np.zeros(points.shape[-1], dtype)

    batch_shape(masses=masses.shape[:-1], points=points.shape[:-2])
    weights = masses
    if points.ndim == 2 and masses.ndim > 1:  # all rows keep one set of points
        weights = (masses > 0).any(tuple(range(masses.ndim - 1))).astype(dtype)
    moved, origin = from_heaviest(weights[..., None, :], split(points.swapaxes(-1, -2), dtype))
    kept_apart = with_rounding_checked(points, moved.swapaxes(-1, -2), radius)
    return masses, kept_apart, origin.plus(jnp.zeros_like(origin.high))
