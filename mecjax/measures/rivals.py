"""The formulas of the measures that do not come from MEC.

Those that are `ordinal` take only the order from the positions, and a repeated one gives NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from mecjax.backends.values import Bins, Number
from mecjax.measures.measure import Parameter, measure
from mecjax.measures.shares import Shares

# In units of the farthest mass. Beyond, a fourth power would overflow float32.
_FARTHEST_EMPTY_BIN = 1e6


def _summed_distances(shares: Shares) -> Bins:
    """Return Σⱼ pⱼ |xᵢ - xⱼ| for each i. After sorting, these are running totals over the gaps."""
    ops = shares.ops
    before, after = shares.sides()
    gaps = shares.gaps()
    to_the_left = ops.shifted(ops.running_total(before * gaps), 1)
    to_the_right = ops.running_total(after * gaps, reverse=True)
    return to_the_left + to_the_right


@measure(
    Parameter(
        "alpha", 0.8, lambda a: (a > 0) & (a <= 1.6), "above 0 and at most 1.6", (0.001, 1.6)
    ),
    takes_alienation=True,
    grouped=True,
)
def esteban_ray(shares: Shares, alpha: Number) -> Number:
    """Return Esteban and Ray's 2^(1+α) Σᵢ Σⱼ pᵢ^(1+α) pⱼ |xᵢ - xⱼ|, for α in (0, 1.6].

    An `alienation` f, from distances to costs in JAX, takes the place of the distance, and the sum
    is divided by f(1). The time then grows with the square of the bins.

    >>> print(f"{esteban_ray([1, 2, 1]):.2f}")
    0.54
    """
    identification = shares.ops.monomial((2 * shares.of_groups(), alpha))
    return 2 * shares.ops.total(shares.p * identification * _summed_distances(shares))


@measure(
    Parameter("alpha", 0.5, lambda a: (a >= 0.25) & (a <= 1), "from 0.25 to 1", (0.25, 1)),
    Parameter("bandwidth", 0.1, lambda h: (h > 0) & (h < math.inf), "a finite number above 0"),
    pairwise=True,
)
def duclos_esteban_ray(shares: Shares, alpha: Number, bandwidth: Number) -> Number:
    """Return Duclos, Esteban and Ray's ½ Σᵢ pᵢ f(xᵢ)^α Σⱼ pⱼ |xᵢ - xⱼ|, for α in [0.25, 1].

    f is the Gaussian kernel density with that bandwidth, which is in the positions' units.

    >>> print(f"{duclos_esteban_ray([1, 0, 1]):.2f}")
    0.35
    """
    ops = shares.ops
    per_bandwidth = ops.divide(1, bandwidth)

    def add_bump(bumps: Bins, share: Number, position: Number) -> Bins:
        z = (shares.x - position) * per_bandwidth
        return bumps + share * ops.exp2(z * z * (-0.5 / math.log(2)))

    bumps = ops.fold(add_bump, ops.number(0), shares.p, shares.x)
    density = bumps * (per_bandwidth * math.tau**-0.5)
    identification = ops.monomial((density, alpha))
    return 0.5 * ops.total(shares.p * identification * _summed_distances(shares))


@measure()
def foster_wolfson(shares: Shares) -> Number:
    """Return Foster and Wolfson's 2 Σ pᵢ |xᵢ - median| - Σ Σ pᵢ pⱼ |xᵢ - xⱼ|.

    Each gap counts with twice the square of the smaller share beside it. The index for incomes is
    this over the median.

    >>> print(f"{foster_wolfson([1, 0, 1]):.2f}")
    0.50
    """
    smaller = shares.smaller_sides()
    return 2 * shares.ops.total(smaller * smaller * shares.gaps())


@measure(located=True)
def mean(shares: Shares) -> Number:
    """Return the mean position, Σ pᵢ xᵢ. It says where a distribution lies, not how divided it is.

    >>> print(f"{mean([1, 0, 3], [1, 2, 3]):.2f}")
    2.50
    """
    return shares.ops.total(shares.p * shares.x)


@measure()
def variance(shares: Shares) -> Number:
    """Return the variance of the positions, Σ pᵢ (xᵢ - mean)². It equals MEC(1, 2).

    >>> print(f"{variance([1, 0, 1]):.2f}")
    0.25
    """
    distances = shares.from_mean()
    return shares.ops.total(shares.p * distances * distances)


@measure()
def bimodality(shares: Shares) -> Number:
    """Return Sarle's (skewness² + 1) / kurtosis.

    It is 1 for any two groups, and NaN for a consensus.

    >>> print(f"{bimodality([1, 2, 1]):.2f}")
    0.50
    """
    ops = shares.ops
    distances = shares.from_mean()
    lengths = ops.where(shares.p > 0, abs(distances), 0)
    reach = ops.stop_gradient(ops.largest(lengths))
    distances = ops.divide(distances, ops.positive_or_one(reach))
    distances = ops.keep(ops.clip(distances, -_FARTHEST_EMPTY_BIN, _FARTHEST_EMPTY_BIN))

    weighted_squares = shares.p * distances * distances
    second = ops.where(reach > 0, ops.total(weighted_squares), 1)
    third = ops.total(weighted_squares * distances)
    fourth = ops.where(reach > 0, ops.total(weighted_squares * (distances * distances)), 1)
    # Skewness² is third² / second³, and the kurtosis is fourth / second².
    value = ops.divide(ops.divide(third, second) * third + second * second, fourth)
    return ops.where(reach > 0, value, math.nan)


@measure()
def emd(shares: Shares) -> Number:
    """Return ½ minus the earth mover's distance to half the mass at 0 and half at 1.

    That equals MEC(1, 1). Each gap is crossed by the smaller of the shares on its two sides.

    >>> print(f"{emd([20, 30, 50], [0, 0.8, 1]):.2f}")
    0.26
    """
    return shares.ops.total(shares.smaller_sides() * shares.gaps())


@measure(unit_interval=True)
def tastle_wierman(shares: Shares) -> Number:
    """Return Tastle and Wierman's dissention, -Σ pᵢ log₂(1 - |xᵢ - mean|).

    The positions must lie in [0, 1].

    >>> print(f"{tastle_wierman([1, 0, 1]):.2f}")
    1.00
    """
    ops = shares.ops
    distance = abs(shares.from_mean())
    # Only a share of 0, or one too small to move the mean, lies at distance 1.
    logs = ops.keep(ops.call("log1p", -ops.where(distance < 1, distance, 0)))
    return ops.call("divide", ops.total(shares.p * -logs), math.log(2))


@measure(kinked=True)
def bipol(shares: Shares) -> Number:
    """Return 4 · (share below the mean) · (share above) · (distance of their means).

    That equals 2 Σ pᵢ |xᵢ - mean|.

    >>> print(f"{bipol([1, 2, 1]):.2f}")
    0.50
    """
    return 2 * shares.ops.total(shares.p * abs(shares.from_mean()))


@measure(grouped=True)
def reynal_querol(shares: Shares) -> Number:
    """Return Reynal-Querol's 4 Σ pᵢ² (1 - pᵢ). Positions only say which entries are one group.

    >>> print(f"{reynal_querol([1, 1, 0]):.2f}")
    1.00
    """
    groups = shares.of_groups()
    return 4 * shares.ops.total(shares.p * groups * (1 - groups))


@measure(ordinal=True, fewest_bins=5, most_bins=5)
def koudenburg(shares: Shares) -> Number:
    """Return Koudenburg, Kiers and Kashima's index for five bins.

    That is (2.14 p₂p₄ + 2.70 (p₁p₄ + p₂p₅) + 3.96 p₁p₅) / 0.99.

    >>> print(f"{koudenburg([1, 0, 0, 0, 1]):.2f}")
    1.00
    """
    ops = shares.ops

    def share_of_bin(number: int) -> Number:
        return ops.total(ops.take(shares.p, np.array([number - 1])))

    p1, p2, p4, p5 = map(share_of_bin, (1, 2, 4, 5))
    products = 2.14 * p2 * p4 + 2.70 * (p1 * p4 + p2 * p5) + 3.96 * p1 * p5
    return ops.call("divide", products, 0.99)


@measure(ordinal=True, fewest_bins=2)
def leik(shares: Shares) -> Number:
    """Return Leik's 2 / (K - 1) · Σ min(Fᵢ, 1 - Fᵢ), with F the cumulative shares of K bins.

    >>> print(f"{leik([1, 2, 1]):.2f}")
    0.50
    """
    return 2 / (shares.bins - 1) * shares.ops.total(shares.smaller_sides())


@measure(ordinal=True, fewest_bins=2)
def blair_lacy(shares: Shares) -> Number:
    """Return Blair and Lacy's 1 - l² = 4 / (K - 1) · Σ Fᵢ (1 - Fᵢ).

    >>> print(f"{blair_lacy([1, 2, 1]):.2f}")
    0.75
    """
    before, after = shares.sides()
    return 4 / (shares.bins - 1) * shares.ops.total(before * after)


class _Layers(NamedTuple):
    """What has been read of each layer so far. A layer has 1 where a bin reaches its height.

    Attributes:
        zero_one: The pairs of bins with the pattern 01, and likewise for the next two.
        unimodal: The triples 110 and 011.
        bimodal: The triples 101.
        equal: The bins that end at this very height, and so share the layer.
        floor: The next lower height, where the layer begins.
    """

    zeros: Bins
    ones: Bins
    zero_one: Bins
    one_zero: Bins
    one_one: Bins
    unimodal: Bins
    bimodal: Bins
    equal: Bins
    floor: Bins


@measure(ordinal=True, pairwise=True, kinked=True, fewest_bins=3)
def van_der_eijk(shares: Shares) -> Number:
    """Return (1 - A) / 2, where A is van der Eijk's agreement. It takes K² steps and memory for K.

    The histogram is cut into horizontal layers, and A is the mean of their agreements by area.

    >>> print(f"{van_der_eijk([1, 1, 1]):.2f}")
    0.50
    """
    ops, bins = shares.ops, shares.bins
    heights = shares.p  # each bin's own layer is the one at that bin's height

    def read_bin(seen: _Layers, share: Number) -> _Layers:
        one = ops.number(share >= heights)
        zero = 1 - one
        is_a_higher_floor = (share < heights) & (share > seen.floor)
        return _Layers(
            zeros=seen.zeros + zero,
            ones=seen.ones + one,
            zero_one=seen.zero_one + one * seen.zeros,
            one_zero=seen.one_zero + zero * seen.ones,
            one_one=seen.one_one + one * seen.ones,
            unimodal=seen.unimodal + one * seen.zero_one + zero * seen.one_one,
            bimodal=seen.bimodal + one * seen.one_zero,
            equal=seen.equal + ops.number(share == heights),
            floor=ops.where(is_a_higher_floor, share, seen.floor),
        )

    nothing = _Layers._make([ops.number(0)] * len(_Layers._fields))
    layers = ops.fold(read_bin, nothing, shares.p)
    triples = (bins - 2) * ops.at_least(layers.unimodal + layers.bimodal, 1)
    unimodality = ops.divide((bins - 2) * layers.unimodal - (bins - 1) * layers.bimodal, triples)
    emptiness = ops.divide(bins - layers.ones, bins - 1)
    agreement = ops.where(layers.ones == 1, 1, unimodality * emptiness)
    areas = ops.divide(heights - layers.floor, layers.equal) * layers.ones
    return ops.total(ops.keep(areas * (1 - agreement))) * 0.5
