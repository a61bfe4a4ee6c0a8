"""Powers of non-negative numbers: fast, and with finite derivatives of every order at zero."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_MANTISSA_BITS = 52


@jax.custom_jvp
def log(value: Array) -> Array:
    """The logarithm of a positive, finite number, to within two ulps.

    XLA's loops call the C library for each float64 logarithm, one at a time. This series
    vectorises: value = 2^e f with f in [√½, √2), and log f = 2 atanh((f - 1) / (f + 1)).
    """
    if value.dtype != jnp.float64:
        return jnp.log(value)
    bits = lax.bitcast_convert_type(value, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    fraction = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), value.dtype)
    ratio = (fraction - 1) / (fraction + 1)
    series = jnp.zeros_like(ratio)
    for odd in range(19, 0, -2):
        series = series * (ratio * ratio) + 2 / odd
    return exponent.astype(value.dtype) * math.log(2) + ratio * series


log.defjvps(lambda tangent, _, value: tangent / value)


def positive_power(base: Array, exponent: Array) -> Array:
    """base ** exponent for base > 0. On CPU this form is several times faster than `**`."""
    return jnp.exp(exponent * log(base))


@jax.custom_jvp
def power(base: Array, exponent: Array) -> Array:
    """base ** exponent for base >= 0, with 0 ** 0 = 1 and every other power of 0 equal to 0.

    Negative powers of 0 arise only as derivatives that are infinite. They count as 0, so that
    an empty bin or a zero distance never puts NaN into a gradient.
    """
    at_zero = (exponent == 0).astype(base.dtype)
    return jnp.where(base > 0, positive_power(base, exponent), at_zero)


def log_or_zero(base: Array) -> Array:
    """The logarithm, with 0 in place of minus infinity."""
    return log(jnp.where(base > 0, base, 1))


power.defjvps(
    lambda tangent, _, base, exponent: tangent * (exponent * power(base, exponent - 1)),
    lambda tangent, value, base, _: tangent * (value * log_or_zero(base)),
)


def direction(distance: Array) -> Array:
    """The sign, with +1 at zero: unlike `sign`, it keeps the curvature of a square at zero."""
    one = jnp.ones((), distance.dtype)
    return jnp.where(distance < 0, -one, one)


def signed_power(distance: Array, exponent: Array) -> Array:
    """sign(distance) |distance| ** exponent, which is 0 at a zero distance."""
    return jnp.sign(distance) * power(jnp.abs(distance), exponent)
