"""2^x, log₂ and division in a form that XLA's CPU back end fuses and vectorises.

It ends a loop at each of its own exp, log or division whose result is used twice, and never at a
multiply, an add or a move of bits.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

_LN2 = math.log(2)


def _interpolating(function: Callable[[Any], Any], low: float, high: float, degree: int) -> Any:
    fitted = Chebyshev.interpolate(function, degree, [low, high])
    return fitted.convert(kind=Polynomial, domain=[-1, 1]).coef.tolist()


@cache
def _exp2_series(bits: int) -> list[float]:
    """Of 2^f for |f| <= ½. It starts with exactly 1, so that whole powers are exact."""
    if bits > 24:
        return [_LN2**k / math.factorial(k) for k in range(14)]
    degree = 5 if bits == 24 else 2
    return [1.0, *_interpolating(lambda f: _LN2 * _exprel(f * _LN2), -0.5, 0.5, degree)]


def _exprel(x: np.ndarray) -> np.ndarray:
    return sum((x**k / math.factorial(k + 1) for k in range(1, 16)), np.ones_like(x))


@cache
def _log2_series(bits: int) -> list[float]:
    """Of log₂(f) / (f - 1) for f in [√½, √2]. In float64, of log₂(f) / r in r² instead.

    There r = (f - 1) / (f + 1).
    """
    if bits > 24:
        return [2 / odd / _LN2 for odd in range(1, 21, 2)]
    degree = 8 if bits == 24 else 3
    return _interpolating(lambda u: np.log1p(u) / u / _LN2, 0.5**0.5 - 1, 2**0.5 - 1, degree)


def _polynomial(series: list[Any], x: Array) -> Array:
    """Estrin's scheme, whose short chains of operations a processor runs side by side."""
    while len(series) > 1:
        pairs = [a + b * x for a, b in zip(series[::2], series[1::2], strict=False)]
        series, x = pairs + series[2 * len(pairs) :], x * x
    return series[0]


def _bits(value: Array) -> Array:
    return lax.bitcast_convert_type(value, np.dtype(f"uint{8 * value.dtype.itemsize}"))


def exp2(value: Array, *, rough: bool = False) -> Array:
    """It overflows to infinity and underflows to 0, each a little early."""
    limits = np.finfo(value.dtype)
    bias = limits.maxexp - 1
    value = jnp.where(value < -bias, -bias, value)
    value = jnp.where(value > bias + 1, bias + 1, value)
    whole = lax.round(value, lax.RoundingMethod.TO_NEAREST_EVEN)
    # Beside 2^nmant, a whole number lands in the lowest bits.
    scale = _bits(whole + (2.0**limits.nmant + bias)) << limits.nmant
    first, *rest = _exp2_series(10 if rough else limits.nmant + 1)
    fraction = value - whole
    series = first + fraction * _polynomial(rest, fraction)
    return series * lax.bitcast_convert_type(scale, value.dtype)


def log2(value: Array, *, rough: bool = False) -> Array:
    """For positive, finite numbers, written as 2^e · f with f in [√½, √2)."""
    limits = np.finfo(value.dtype)
    bits = _bits(value)
    one, root, large = np.array([1, 0.5**0.5, 2.0**limits.nmant], value.dtype).view(bits.dtype)
    moved = bits + (one - root)
    exponent = lax.bitcast_convert_type((moved >> limits.nmant) | large, value.dtype)
    exponent -= 2.0**limits.nmant + limits.maxexp - 1
    f = lax.bitcast_convert_type((moved & bits.dtype.type(2**limits.nmant - 1)) + root, value.dtype)
    series = _log2_series(10 if rough else limits.nmant + 1)
    if rough or limits.bits == 32:
        return exponent + (f - 1) * _polynomial(series, f - 1)
    ratio = divide(f - 1, f + 1)
    return exponent + ratio * _polynomial(series, ratio * ratio)


def divide(dividend: Any, divisor: Any) -> Array:
    """The quotient is used only once, by a sum that changes nothing: subnormals count as 0."""
    quotient = dividend / divisor
    return quotient + np.finfo(quotient.dtype).smallest_subnormal
