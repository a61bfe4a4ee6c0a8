"""How much two people identify with each other, by their distance d and the radius r.

The closeness is cos²(π d / 2r) for d below r, and 0 beyond. At r = 0 it is 1 for d = 0 alone.
"""

import math

from mecjax.backends.base import Backend
from mecjax.backends.values import Bins, Number

# The terms of the cosine's series that reach a dtype's precision, by the dtype's bytes.
_COSINE_TERMS = {4: 7, 8: 12}


def closeness(ops: Backend, gaps: Bins, radius: Number | None) -> Bins:
    """Return the closeness for each signed distance. A radius of None is 0."""
    if radius is None:
        return ops.number(gaps == 0)
    is_positive, per_radius = reciprocal(ops, radius)
    in_radii = ops.where(is_positive, ops.clip(gaps * per_radius, -1, 1), 1)
    squares = in_radii * in_radii
    return ops.where(squares < 1, closeness_within(ops, squares), ops.number(gaps == 0))


def closeness_within(ops: Backend, squares: Bins) -> Bins:
    """Return cos²(π u / 2) from u², for a distance u of less than one radius.

    A series in u² needs no square root, so it is smooth at 0. It also fuses with any other work.
    """
    inside = ops.at_most(squares, 1)
    terms = _COSINE_TERMS[ops.dtype.itemsize]
    cosine = 0.0 * inside + _cosine_coefficient(terms - 1)
    for power in reversed(range(terms - 1)):
        cosine = cosine * inside + _cosine_coefficient(power)
    return cosine * cosine


def _cosine_coefficient(power: int) -> float:
    """Return the coefficient of (u²)^power in the series of cos(π u / 2)."""
    return (-((math.pi / 2) ** 2)) ** power / math.factorial(2 * power)


def reciprocal(ops: Backend, radius: Number) -> tuple[Number, Number]:
    """Return whether the radius can be told from 0, and 1 / radius if so and else 0."""
    is_positive = radius > 8 * ops.tiny
    divisor = ops.where(is_positive, radius, 1)
    return is_positive, ops.where(is_positive, ops.divide(1, divisor), 0)
