"""Checks that traceable functions and host functions share."""

import math
from typing import Any

import numpy as np


def most_exponent(dtype: Any) -> float:
    """Beyond this α or β, the rounding of a mass or a distance would show in the fourth digit."""
    return 2.0 ** (np.finfo(dtype).nmant - 12)


def check_exponent(value: float, name: str, dtype: Any = float) -> None:
    """Refuse an α or β for which MEC is not defined, or not within the dtype's reach."""
    if not 1 <= value < math.inf:
        raise ValueError(f"{name} must be a finite number of at least 1, got {value:g}")
    if value > (most := most_exponent(dtype)):
        raise ValueError(f"{name} must be at most {most:g} in {np.dtype(dtype)}, got {value:g}")


def check_radius(value: float) -> None:
    """Refuse a radius that is no distance."""
    if not 0 <= value < math.inf:
        raise ValueError(f"radius must be a finite number of at least 0, got {value:g}")


def batch_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that the named batch shapes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"the batch shapes do not broadcast: {listed}") from None
