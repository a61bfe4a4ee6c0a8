"""The cost model: whether a kernel is short enough to be written out bin by bin.

All costs are counted in powers, the dearest step of most kernels. They were measured on XLA's CPU.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

# Up to here the bins are unrolled. Beyond, that runs slower and compiles for a long time.
FEW_BINS = 16

PairStep = Literal["equality", "table", "cosine", "gaussian", "sort", "sort with masses"]

# For how many pairs of bins each step can be done in the time of one power.
_PAIRS_PER_POWER: dict[PairStep, int] = {
    "equality": 5,
    "table": 24,
    "cosine": 1,
    "gaussian": 2,
    "sort": 10,
    "sort with masses": 3,
}

_POWERS_TO_END_A_SEARCH = 2.5
_POWERS_OF_THE_FIRST_GUESS = 0.75
_POWERS_OF_A_HALLEY_STEP = 1.75

# A power in float64 takes this many times the instructions of one in float32.
_FLOAT64_FACTOR = 1.1


class Work(NamedTuple):
    """What a kernel does for each bin.

    Attributes:
        powers: How many powers it takes, apart from those below.
        pair_steps: What it does for every other bin too.
        searches: Whether it runs a binary search over the bins.
        halley_steps: How many steps Halley's method takes.
        is_one_pass: False if it loops, or returns bins that depend on sums over the bins.
    """

    powers: int = 0
    pair_steps: tuple[PairStep, ...] = ()
    searches: bool = False
    halley_steps: int = 0
    is_one_pass: bool = True


SEVERAL_PASSES = Work(is_one_pass=False)


def powers_for_a_row(work: Work, bins: int, dtype: np.dtype) -> float:
    """Return the length of the unrolled kernel. It is infinite if there can be none."""
    if bins > FEW_BINS or not work.is_one_pass:
        return math.inf

    powers_a_bin = float(work.powers)
    for step in work.pair_steps:
        powers_a_bin += bins / _PAIRS_PER_POWER[step]
    if work.searches:
        halvings = (bins - 1).bit_length()
        powers_a_bin += halvings + _POWERS_TO_END_A_SEARCH
    if work.halley_steps:
        powers_a_bin += _POWERS_OF_THE_FIRST_GUESS + _POWERS_OF_A_HALLEY_STEP * work.halley_steps

    if dtype.itemsize == 8:
        return bins * powers_a_bin * _FLOAT64_FACTOR
    return bins * powers_a_bin
