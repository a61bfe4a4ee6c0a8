"""Measures that take any positions."""

import math

from mecjax.backends.base import Number
from mecjax.measures.shares import Shares
from mecjax.measures.table import Parameter, measure


@measure(Parameter("alpha", 0.8, lambda a: (a > 0) & (a <= 1.6), "above 0 and at most 1.6"))
def esteban_ray(shares: Shares, alpha: Number) -> Number:
    """Esteban and Ray's 2^(1+α) Σᵢ Σⱼ pᵢ^(1+α) pⱼ |xᵢ - xⱼ|, for α in (0, 1.6].

    After sorting, the inner sums are running totals over the gaps, so the cost is linear.

    >>> print(f"{esteban_ray([1, 2, 1]):.2f}")
    0.54
    """
    ops, (before, after), gaps = shares.ops, shares.sides(), shares.gaps()
    to_the_left = ops.shifted(ops.running_total(before * gaps), 1)
    to_the_right = ops.running_total(after * gaps, reverse=True)
    identified = shares.p * ops.power(2 * shares.groups(), alpha)
    return 2 * ops.total(identified * (to_the_left + to_the_right))


@measure()
def emd(shares: Shares) -> Number:
    """½ minus the earth mover's distance to half the mass at 0 and half at 1. Equals MEC(1, 1).

    Each gap is crossed by the smaller of the shares on its two sides.

    >>> print(f"{emd([20, 30, 50], [0, 0.8, 1]):.2f}")
    0.26
    """
    return shares.ops.total(shares.ops.call("minimum", *shares.sides()) * shares.gaps())


@measure(unit_interval=True)
def tastle_wierman(shares: Shares) -> Number:
    """Tastle and Wierman's dissention, -Σ pᵢ log₂(1 - |xᵢ - mean|), for positions in [0, 1].

    >>> print(f"{tastle_wierman([1, 0, 1]):.2f}")
    1.00
    """
    ops, distance = shares.ops, abs(shares.from_mean())
    # Only a share of 0, or one too small to move the mean, lies at distance 1.
    logs = ops.keep(ops.call("log1p", -ops.where(distance < 1, distance, 0)))
    return ops.total(shares.p * -logs) / math.log(2)


@measure()
def bipol(shares: Shares) -> Number:
    """4 · (share below the mean) · (share above) · (distance of their means) = 2 Σ pᵢ |xᵢ - mean|.

    >>> print(f"{bipol([1, 2, 1]):.2f}")
    0.50
    """
    return 2 * shares.ops.total(shares.p * abs(shares.from_mean()))


@measure()
def reynal_querol(shares: Shares) -> Number:
    """Reynal-Querol's 4 Σ pᵢ² (1 - pᵢ). Positions only say which entries are one group.

    >>> print(f"{reynal_querol([1, 1, 0]):.2f}")
    1.00
    """
    groups = shares.groups()
    return 4 * shares.ops.total(shares.p * groups * (1 - groups))
