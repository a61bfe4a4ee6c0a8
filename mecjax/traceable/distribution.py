"""Masses at positions, in one dtype.

Positions may come in a wider dtype than the masses, as dates do. In JAX's 64-bit mode the work is
then done in float64. Otherwise they are measured from an origin before they are rounded.
"""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mecjax.backends.transforms import are_traced
from mecjax.backends.values import AnyArray
from mecjax.checks import batch_shape, check_shape_of_masses, check_shape_of_positions
from mecjax.notes import warn
from mecjax.solvers.method import MOST_GAPS, Spacing, default_positions, origin_for, spacing_of
from mecjax.solvers.problem import Data
from mecjax.traceable.dtypes import (
    Numbers,
    Parameters,
    as_array,
    as_given,
    at_least_float32,
    cast,
    in_one_rank,
    is_plain_number,
    result_dtype,
)

# Measure positions from a nearby origin, so that a narrow float keeps their gaps.
#
# Rounded as they are, the dates 1.7e9 + (0, 30, 60) would be one position in float32. So would such
# nanoseconds in float64. Their distances from one of them are exact.


class Parts(NamedTuple):
    """A wide number as the exact sum of three narrow ones, each far smaller than the one before."""

    high: AnyArray
    middle: AnyArray
    low: AnyArray

    def minus(self, other: "Parts") -> AnyArray:
        """Return the difference, which is rounded only at its own size."""
        high, middle, low = (own - others for own, others in zip(self, other, strict=True))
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
    heaviest = Parts(*(jnp.where(is_heaviest, part, 0).sum(-1, keepdims=True) for part in parts))

    distances = jnp.where(masses > 0, jnp.abs(positions.minus(heaviest)), 0)
    nearest = jnp.where(distances > 0, distances, jnp.inf).min(-1, keepdims=True)
    farthest = distances.max(-1, keepdims=True)
    from_zero = jnp.abs(heaviest.plus(jnp.zeros_like(nearest)))
    is_better = (farthest < from_zero / 2) | (nearest < from_zero / MOST_GAPS)

    origin = Parts(*(jnp.where(is_better, part, 0) for part in heaviest))
    return jnp.asarray(positions.minus(origin)), Parts(*(part[..., 0] for part in origin))


# Tell when the float type cannot hold the positions' gaps, even from a nearby origin.
#
# That happens with tight clusters far apart, such as the seconds of two days in different years.
# Points have the shape (..., entries, dimensions).

# A gap within the radius may be off by this part of the radius.
_TOLERANCE = 1e-4


def _with_rounding_checked(exact: AnyArray, rounded: AnyArray, radius: Numbers) -> AnyArray:
    """Return the rounded points, and warn if rounding has changed who identifies with whom.

    Traced numbers can raise no warning, so such a row goes to infinity, and will score NaN.
    """
    known_radius = float(radius) if isinstance(radius, Real) else 0.0
    if are_traced(exact):
        is_blurred = _is_blurred(jnp.asarray(exact), jnp.asarray(rounded), known_radius)
        return jnp.where(is_blurred[..., None, None], jnp.inf, rounded)

    exact = np.asarray(exact)
    if exact.size == 0 or _are_fine_enough(exact, rounded.dtype, known_radius):
        return rounded
    if are_traced(rounded):  # the origin follows traced masses, so assume a poor one
        seen = (exact - exact.min(-2, keepdims=True)).astype(rounded.dtype)
    else:
        seen = np.asarray(rounded)
    with np.errstate(invalid="ignore"):
        is_blurred = _is_blurred(exact, seen, known_radius)
    if is_blurred.any():
        warn(
            f"{rounded.dtype} cannot keep some positions apart, as they are close for their "
            "distance from the others. Turn on JAX's 64-bit mode, or use mecjax.score."
        )
    return rounded


def _are_fine_enough(exact: np.ndarray, dtype: np.dtype, radius: float) -> bool:
    """Say whether rounding is far below the radius, from any origin that may be chosen."""
    largest = float(np.abs(exact).max())
    return largest * float(np.finfo(dtype).eps) < _TOLERANCE * radius


def _is_blurred(exact: AnyArray, rounded: AnyArray, radius: float) -> AnyArray:
    """Say for each row whether neighbours have merged, or moved by a part of the radius."""
    xp = jnp if isinstance(exact, Array) else np
    exact, rounded = xp.broadcast_arrays(exact, rounded)
    order = xp.argsort(exact[..., :1], axis=-2)

    def steps(points: AnyArray) -> AnyArray:
        return xp.diff(xp.take_along_axis(points, order, -2), axis=-2).astype(rounded.dtype)

    exact_steps, rounded_steps = steps(exact), steps(rounded)
    exact_gaps = xp.abs(exact_steps).max(-1)
    if radius == 0:
        have_merged = (exact_gaps > 0) & (rounded_steps == 0).all(-1)
        return have_merged.any(-1)
    errors = xp.abs(rounded_steps - exact_steps).max(-1)
    return ((exact_gaps < radius) & (errors > _TOLERANCE * radius)).any(-1)


# How an anchor, a group's position that other numbers are measured from, moves with its entries.
#
# The entries lie along the last axis.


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


# Masses at positions, in one dtype.

JaxData = Data[Array]

_Result = TypeVar("_Result")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Distribution:
    """A call's masses and positions, prepared once for all that follows.

    Attributes:
        positions: As measured from the `origin`, which is None, or a number a row.
        result_dtype: The caller's dtype, which may be narrower than that of the work.
    """

    masses: Array
    positions: AnyArray
    origin: Parts | None
    spacing: Spacing = field(metadata={"static": True})
    result_dtype: np.dtype | None = field(default=None, metadata={"static": True})

    def rounded(self, result: _Result) -> _Result:
        """Bring a result to the caller's dtype."""
        return jax.tree.map(lambda array: array.astype(self.result_dtype), result)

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


def _broadcast(parts: Parts, shape: tuple[int, ...]) -> Parts:
    return Parts(*(jnp.broadcast_to(part, shape) for part in parts))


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
    dtype = result_dtype(masses, positions)
    floats = as_array(masses, "masses", at_least_float32(dtype))
    return replace(_placed(floats, positions, radius, shift=shift), result_dtype=dtype)


def _placed(
    floats: Array, positions: Numbers | None, radius: Numbers | None, *, shift: bool
) -> Distribution:
    check_shape_of_masses(floats.shape)
    bins = floats.shape[-1]
    if positions is None:
        return _on_the_default_positions(floats, shift=shift)

    given = as_given(positions, "positions")
    check_shape_of_positions(given.shape, bins)
    batch_shape(masses=floats.shape[:-1], positions=given.shape[:-1])
    if shift and is_wider(given.dtype, floats.dtype):
        return _at_wide_positions(floats, given, radius)
    return _from_zero(floats, given)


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
        return _placed(masses.astype(float), positions, radius, shift=True)

    spacing = _spacing_from_own_origins(known)
    moved, origin = from_heaviest(masses, split(positions, dtype))
    stay_apart = spacing != "any" and is_plain_number(radius, 0)
    if radius is not None and not stay_apart:
        moved = _with_rounding_checked(positions[..., None], moved[..., None], radius)[..., 0]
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
    kept_apart = _with_rounding_checked(points, moved.swapaxes(-1, -2), radius)
    return masses, kept_apart, origin.plus(jnp.zeros_like(origin.high))
