"""What a valid argument is. Traceable functions, host functions and kernels all go by these rules.

A `check_` function raises an error for a plain number. An `is_valid_` function gives flags for
arrays, so that a traceable function can make a bad row NaN.
"""

import math
from collections.abc import Iterable, Sized
from itertools import zip_longest
from numbers import Real
from typing import Any

import numpy as np

# An exponent multiplies the rounding of a mass or a distance. This many bits must stay right.
_BITS_LEFT_BY_AN_EXPONENT = 12

# Beyond this, float64 does not hold every whole number.
LARGEST_EXACT_INTEGER = 2**53

# A plain number, an array, or a kernel's value. Only its comparisons are used.
_Values = Any

Dtype = np.dtype | type | str


def most_exponent(dtype: Dtype) -> float:
    """Return the α or β beyond which rounding would show in the fourth digit."""
    return 2.0 ** (np.finfo(dtype).nmant - _BITS_LEFT_BY_AN_EXPONENT)


def is_valid_exponent(values: _Values, dtype: Dtype) -> _Values:
    """Flag each α or β for which MEC is defined, and is within the dtype's reach."""
    return (values >= 1) & (values <= most_exponent(dtype))


def is_valid_amount(values: _Values) -> _Values:
    """Flag each mass, weight or radius that is finite and not negative."""
    # It is the second test that surely rejects NaN: XLA takes `abs(x) >= 0` for true.
    return (values >= 0) & (values < math.inf)


def check_exponent(value: float, name: str, dtype: Dtype = float) -> None:
    """Refuse an α or β that is not valid."""
    if not 1 <= value < math.inf:
        raise ValueError(f"{name} must be a finite number of at least 1, got {value:g}")
    most = most_exponent(dtype)
    if value > most:
        raise ValueError(f"{name} must be at most {most:g} in {np.dtype(dtype)}, got {value:g}")


def check_radius(value: float) -> None:
    """Refuse a radius that is no distance."""
    if not is_valid_amount(value):
        raise ValueError(f"radius must be a finite number of at least 0, got {value:g}")


def check_bounds(bounds: tuple[object, object]) -> None:
    """Refuse bounds that are no pair, or plain numbers that enclose no stretch."""
    if not isinstance(bounds, Sized) or len(bounds) != 2:
        raise ValueError(f"bounds must be a pair (low, high), got {bounds!r}")
    low, high = bounds
    if not (isinstance(low, Real) and isinstance(high, Real)):
        return
    if not (low < high and math.isfinite(float(high) - float(low))):
        raise ValueError(f"bounds must be finite with low below high, got {bounds!r}")


def check_shape_of_masses(shape: tuple[int, ...]) -> None:
    """Refuse masses without a bin."""
    if not shape or shape[-1] == 0:
        raise ValueError(f"masses need a last axis with at least one bin, got shape {shape}")


def check_shape_of_positions(shape: tuple[int, ...], bins: int) -> None:
    """Refuse positions that are not one for each bin."""
    if shape[-1:] != (bins,):
        raise ValueError(f"positions have shape {shape}, but masses have {bins} bins")


def broadcast_shapes(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape that these broadcast to, also if `jax.export` leaves a length open."""
    result = []
    for lengths in zip_longest(*map(reversed, shapes), fillvalue=1):
        longer = [length for length in lengths if length != 1] or [1]
        if any(length != longer[0] for length in longer):
            raise ValueError(f"the shapes {shapes} do not broadcast")
        result.append(longer[0])
    return tuple(reversed(result))


def batch_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape that the named batch shapes broadcast to, or refuse them."""
    try:
        return broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"the batch shapes do not broadcast: {listed}") from None


def has_huge_integers(values: np.ndarray) -> bool:
    """Say whether these are whole numbers of which float64 may round some."""
    if values.dtype.kind not in "iu" or values.size == 0:
        return False
    largest = max(-int(values.min()), int(values.max()))
    return largest > LARGEST_EXACT_INTEGER


def listed(values: object) -> list[object]:
    """Take one value as a list of one, and None as an empty list."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [] if values is None else [values]
