"""Tell when the float type cannot hold the positions' gaps, even from a nearby origin.

That happens with tight clusters far apart, such as the seconds of two days in different years.
Points have the shape (..., entries, dimensions).
"""

from numbers import Real

import jax.numpy as jnp
import numpy as np
from jax import Array

from mecjax.backends.transforms import are_traced
from mecjax.backends.values import AnyArray
from mecjax.notes import warn
from mecjax.traceable.dtypes import Numbers

# A gap within the radius may be off by this part of the radius.
_TOLERANCE = 1e-4


def with_rounding_checked(exact: AnyArray, rounded: AnyArray, radius: Numbers) -> AnyArray:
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
