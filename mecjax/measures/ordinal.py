"""Measures for ordered categories. Positions give only the order, and a repeated one gives NaN."""

import numpy as np

from mecjax.backends.base import Bins, Number
from mecjax.measures.shares import Shares
from mecjax.measures.table import measure


@measure(ordinal=True, fewest_bins=5, most_bins=5)
def koudenburg(shares: Shares) -> Number:
    """Koudenburg, Kiers and Kashima's (2.14 p₂p₄ + 2.70 (p₁p₄ + p₂p₅) + 3.96 p₁p₅) / 0.99.

    >>> print(f"{koudenburg([1, 0, 0, 0, 1]):.2f}")
    1.00
    """
    p1, p2, p4, p5 = (shares.ops.total(shares.ops.take(shares.p, np.r_[i])) for i in (0, 1, 3, 4))
    return (2.14 * p2 * p4 + 2.70 * (p1 * p4 + p2 * p5) + 3.96 * p1 * p5) / 0.99


@measure(ordinal=True, fewest_bins=2)
def leik(shares: Shares) -> Number:
    """Leik's 2 / (K - 1) · Σ min(Fᵢ, 1 - Fᵢ), with F the cumulative shares of K bins.

    >>> print(f"{leik([1, 2, 1]):.2f}")
    0.50
    """
    return 2 / (shares.bins - 1) * shares.ops.total(shares.ops.call("minimum", *shares.sides()))


@measure(ordinal=True, fewest_bins=2)
def blair_lacy(shares: Shares) -> Number:
    """Blair and Lacy's 1 - l² = 4 / (K - 1) · Σ Fᵢ (1 - Fᵢ).

    >>> print(f"{blair_lacy([1, 2, 1]):.2f}")
    0.75
    """
    before, after = shares.sides()
    return 4 / (shares.bins - 1) * shares.ops.total(before * after)


@measure(ordinal=True, pairwise=True, kinked=True, fewest_bins=3)
def van_der_eijk(shares: Shares) -> Number:
    """(1 - A) / 2, where A is van der Eijk's agreement. It takes K² steps and memory for K.

    The histogram is cut into horizontal layers, and A is the mean of their agreements by area.

    >>> print(f"{van_der_eijk([1, 1, 1]):.2f}")
    0.50
    """
    ops, p, bins = shares.ops, shares.p, shares.bins

    def count(counts: tuple[Bins, ...], height: Number) -> tuple[Bins, ...]:
        """Read one bin of every layer. The layer of each bin is the one at that bin's height."""
        n0, n1, n01, n10, n11, unimodal, bimodal, equal, below = counts
        one = ops.number(height >= p)
        zero = 1 - one
        return (
            n0 + zero,
            n1 + one,
            n01 + one * n0,
            n10 + zero * n1,
            n11 + one * n1,
            unimodal + one * n01 + zero * n11,
            bimodal + one * n10,
            equal + ops.number(height == p),
            ops.where((height < p) & (height > below), height, below),
        )

    _, filled, *_, unimodal, bimodal, equal, below = ops.fold(count, (ops.number(0),) * 9, p)
    triples = (bins - 2) * ops.at_least(unimodal + bimodal, 1)
    unimodality = ops.divide((bins - 2) * unimodal - (bins - 1) * bimodal, triples)
    agreement = ops.where(filled == 1, 1, unimodality * ops.divide(bins - filled, bins - 1))
    return ops.total(ops.keep(ops.divide(p - below, equal) * filled * (1 - agreement))) / 2
