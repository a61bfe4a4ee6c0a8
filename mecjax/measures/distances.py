"""Measures that take any positions."""

import math

import jax.numpy as jnp
from jax import Array

from mecjax.core.layout import running_total, shifted, total
from mecjax.core.powers import power
from mecjax.measures.shares import Shares
from mecjax.measures.table import Parameter, measure


@measure(Parameter("alpha", 0.8, lambda a: (a > 0) & (a <= 1.6), "above 0 and at most 1.6"))
def esteban_ray(shares: Shares, alpha: Array) -> Array:
    """Esteban and Ray's 2^(1+α) Σᵢ Σⱼ pᵢ^(1+α) pⱼ |xᵢ - xⱼ|, for α in (0, 1.6].

    After sorting, the inner sums are running totals over the gaps, so the cost is linear.

    >>> print(f"{esteban_ray([1, 2, 1]):.2f}")
    0.54
    """
    before, after = shares.sides()
    to_the_left = shifted(running_total(before * shares.gaps()), 1)
    to_the_right = running_total(after * shares.gaps(), reverse=True)
    return 2 * total(shares.p * power(2 * shares.group, alpha) * (to_the_left + to_the_right))


@measure()
def emd(shares: Shares) -> Array:
    """½ minus the earth mover's distance to half the mass at 0 and half at 1. Equals MEC(1, 1).

    Each gap is crossed by the smaller of the shares on its two sides.

    >>> print(f"{emd([20, 30, 50], [0, 0.8, 1]):.2f}")
    0.26
    """
    return total(jnp.minimum(*shares.sides()) * shares.gaps())


@measure(unit_interval=True)
def tastle_wierman(shares: Shares) -> Array:
    """Tastle and Wierman's dissention, -Σ pᵢ log₂(1 - |xᵢ - mean|), for positions in [0, 1].

    >>> print(f"{tastle_wierman([1, 0, 1]):.2f}")
    1.00
    """
    distance = jnp.abs(shares.from_mean())
    # Only a share of 0, or one too small to move the mean, lies at distance 1.
    return total(shares.p * -jnp.log1p(-jnp.where(distance < 1, distance, 0))) / math.log(2)


@measure()
def bipol(shares: Shares) -> Array:
    """4 · (share below the mean) · (share above) · (distance of their means) = 2 Σ pᵢ |xᵢ - mean|.

    >>> print(f"{bipol([1, 2, 1]):.2f}")
    0.50
    """
    return 2 * total(shares.p * jnp.abs(shares.from_mean()))


@measure()
def reynal_querol(shares: Shares) -> Array:
    """Reynal-Querol's 4 Σ pᵢ² (1 - pᵢ). Positions only say which entries are one group.

    >>> print(f"{reynal_querol([1, 1, 0]):.2f}")
    1.00
    """
    return 4 * total(shares.p * shares.group * (1 - shares.group))
