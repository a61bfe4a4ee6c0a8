"""Measures for ordered categories. Positions give only the order, and a repeated one gives NaN."""

from typing import NamedTuple

import numpy as np

from mecjax.backends.values import Bins, Number
from mecjax.measures.define import measure
from mecjax.measures.shares import Shares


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
