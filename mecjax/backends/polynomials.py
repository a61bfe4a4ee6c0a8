"""2^x, log₂ and division in a form that XLA's CPU back end fuses and vectorises.

It ends a loop at each of its own exp, log or division whose result is used twice, and never at a
multiply, an add or a move of bits. So these are polynomials, and work on a float's bits. In float64
they also beat a GPU's own functions.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

from mecjax.backends.values import AnyArray

_LN2 = math.log(2)

_Accuracy = Literal["rough", "float32", "float64"]

# The least degrees that reach each accuracy. float64 takes Taylor's series, with so many terms.
_EXP2_DEGREES = {"rough": 2, "float32": 5}
_LOG2_DEGREES = {"rough": 3, "float32": 8}
_EXP2_TERMS = 14
_LOG2_TERMS = 10


def exp2(values: Array, *, rough: bool = False) -> Array:
    """Return 2^values. It overflows to infinity and underflows to 0, each a little early."""
    limits = np.finfo(values.dtype)
    bias = limits.maxexp - 1
    values = jnp.where(values < -bias, -bias, values)
    values = jnp.where(values > bias + 1, bias + 1, values)
    whole = lax.round(values, lax.RoundingMethod.TO_NEAREST_EVEN)

    # Beside 2^nmant, a whole number lands in the lowest bits. From there it moves to the exponent.
    exponent_bits = _bits(whole + (2.0**limits.nmant + bias)) << limits.nmant
    fraction = values - whole
    series = _exp2_series(_accuracy(values, rough))
    power_of_fraction = 1.0 + fraction * _polynomial(series, fraction)
    return power_of_fraction * lax.bitcast_convert_type(exponent_bits, values.dtype)


def log2(
    values: Array, divide: Callable[[Array, Array], AnyArray], *, rough: bool = False
) -> Array:
    """Return log₂ of positive, finite numbers. In float64 that takes one division."""
    exponent, mantissa = _around_one(values)
    accuracy = _accuracy(values, rough)
    series = _log2_series(accuracy)
    if accuracy != "float64":
        return exponent + (mantissa - 1) * _polynomial(series, mantissa - 1)
    ratio = jnp.asarray(divide(mantissa - 1, mantissa + 1))
    return exponent + ratio * _polynomial(series, ratio * ratio)


def divide(dividend: Array | float, divisor: Array | float) -> Array:
    """Return the quotient, through a sum that is its only use. XLA takes subnormals for 0."""
    quotient = jnp.asarray(dividend / divisor)
    return quotient + np.finfo(quotient.dtype).smallest_subnormal


def _around_one(values: Array) -> tuple[Array, Array]:
    """Write positive floats as 2^exponent · mantissa, with the mantissa from √½ up to √2."""
    dtype = values.dtype
    limits = np.finfo(dtype)
    bits = _bits(values)
    one, root_half, large = np.array([1, 0.5**0.5, 2.0**limits.nmant], dtype).view(bits.dtype)
    moved = bits + (one - root_half)  # now the exponent's bits step up at √2

    # Put into the lowest bits of 2^nmant, a whole number becomes a float.
    exponent = lax.bitcast_convert_type((moved >> limits.nmant) | large, dtype)
    exponent -= 2.0**limits.nmant + limits.maxexp - 1
    mantissa_mask = bits.dtype.type(2**limits.nmant - 1)
    mantissa = lax.bitcast_convert_type((moved & mantissa_mask) + root_half, dtype)
    return exponent, mantissa


def _bits(values: Array) -> Array:
    return lax.bitcast_convert_type(values, np.dtype(f"uint{8 * values.dtype.itemsize}"))


def _accuracy(values: Array, rough: bool) -> _Accuracy:
    if rough:
        return "rough"
    return "float64" if values.dtype.itemsize == 8 else "float32"


def _polynomial(coefficients: Sequence[float], x: Array) -> Array | float:
    """Evaluate by Estrin's scheme, whose short chains a processor runs side by side."""
    terms: list[Array | float] = list(coefficients)
    while len(terms) > 1:
        paired = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        unpaired = terms[2 * len(paired) :]
        terms = [*paired, *unpaired]
        x = x * x
    return terms[0]


@cache
def _exp2_series(accuracy: _Accuracy) -> list[float]:
    """Return the coefficients of (2^f - 1) / f, for |f| up to ½. So 2^0 is exactly 1."""
    if accuracy == "float64":
        return [_LN2**k / math.factorial(k) for k in range(1, _EXP2_TERMS)]
    return _interpolate(lambda f: _LN2 * _exprel(f * _LN2), -0.5, 0.5, _EXP2_DEGREES[accuracy])


def _exprel(x: np.ndarray) -> np.ndarray:
    """Return (eˣ - 1) / x for small x, also at 0."""
    total = np.ones_like(x)
    for k in range(1, 16):
        total = total + x**k / math.factorial(k + 1)
    return total


@cache
def _log2_series(accuracy: _Accuracy) -> list[float]:
    """Return the coefficients of log₂(m) / (m - 1) in m - 1, for m from √½ to √2.

    For float64 they are those of log₂(m) / r in r², with r = (m - 1) / (m + 1).
    """
    if accuracy == "float64":
        return [2 / odd / _LN2 for odd in range(1, 2 * _LOG2_TERMS, 2)]
    low, high = 0.5**0.5 - 1, 2**0.5 - 1
    return _interpolate(lambda u: np.log1p(u) / u / _LN2, low, high, _LOG2_DEGREES[accuracy])


def _interpolate(
    function: Callable[[np.ndarray], np.ndarray], low: float, high: float, degree: int
) -> list[float]:
    """Return the coefficients of the polynomial that meets a function at Chebyshev's points."""
    fitted = Chebyshev.interpolate(function, degree, [low, high])
    return fitted.convert(kind=Polynomial, domain=[-1, 1]).coef.astype(float).tolist()
