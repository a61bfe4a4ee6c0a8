"""The cost model: which layout runs a kernel fastest, or compiles it soonest.

All costs are counted in powers, the dearest step of most kernels. They were measured on XLA's CPU.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from mecjax.backends.values import PyTree, arrays_in
from mecjax.checks import broadcast_shapes

# Up to here the bins are unrolled. Beyond, that runs slower and compiles for a long time.
FEW_BINS = 16
MOST_TALL_BINS = 24

# On an H100, the tall layout takes half the time of the others for a loop on five bins. It takes
# over twice their time on 17 bins, and loses where the entries must be put in order.
_MOST_TALL_BINS_ELSEWHERE = 16

# Up to here, an accelerator puts entries in order by comparing all pairs. On an H100, doing without
# a sort was sooner for 16 and for 64 entries.
MOST_ENTRIES_WITHOUT_A_SORT = 64

# Less work than this is over at once in any layout, and the compact one compiles soonest.
FEWEST_ENTRIES_OF_A_LARGE_CALL = 2048

# How many powers of float32 numbers one unrolled kernel may take for a row. Past 2,000 operations,
# XLA's CPU splits a loop into calls and does not vectorise it.
_MOST_POWERS_ON_A_CPU = 40
_MOST_POWERS_ELSEWHERE = 128

LayoutName = Literal["unrolled", "tall", "stacked", "compact", "parallel"]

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
        is_rare: It is a branch that many programs hold and few take. With XLA's own exp and log,
            it compiles in half the time.
        relates_entries: It sorts the entries, compares them in pairs, or searches among them.
        is_fixed: Its loops have at most a few dozen steps, whatever the data.
    """

    powers: int = 0
    pair_steps: tuple[PairStep, ...] = ()
    searches: bool = False
    halley_steps: int = 0
    is_one_pass: bool = True
    is_rare: bool = False
    relates_entries: bool = False
    is_fixed: bool = False


SEVERAL_PASSES = Work(is_one_pass=False)
FINDING_SIZES = Work(is_one_pass=False, relates_entries=True)
RARE = Work(is_one_pass=False, is_rare=True)


class Size(NamedTuple):
    """The size of a batch. Its rows are infinite if `jax.export` leaves their number open."""

    dtype: np.dtype
    rows: float
    bins: int

    @property
    def is_small(self) -> bool:
        """Whether compiling matters more than running."""
        return self.rows * self.bins < FEWEST_ENTRIES_OF_A_LARGE_CALL


class Layout(NamedTuple):
    """A kernel's layout for each kind of device.

    Attributes:
        is_tuned: It gets the device's tuned arithmetic.
        writes_out: An accelerator's program holds each step of its loops.
    """

    on_cpu: LayoutName
    elsewhere: LayoutName
    is_tuned: bool
    writes_out: bool = False


def size_of(arrays: PyTree) -> Size:
    """Measure a batch, whose arrays have their bins last."""
    leaves = arrays_in(arrays)
    *batch, bins = broadcast_shapes(*(array.shape for array in leaves))
    rows = math.prod(batch)
    return Size(leaves[0].dtype, rows if isinstance(rows, int) else math.inf, bins)


def layout_for(work: Work, size: Size) -> Layout:
    """Choose the layouts of a kernel."""
    if size.is_small:
        # Unless the two differ, a small call is traced only once.
        elsewhere: LayoutName = "parallel" if work.relates_entries else "compact"
        return Layout("compact", elsewhere, False, work.is_fixed and work.relates_entries)

    on_cpu = _for_few_bins(work, size, _MOST_POWERS_ON_A_CPU, MOST_TALL_BINS) or "stacked"
    most_tall = 0 if work.relates_entries else _MOST_TALL_BINS_ELSEWHERE
    elsewhere = _for_few_bins(work, size, _MOST_POWERS_ELSEWHERE, most_tall) or "parallel"
    # A step in the tall layout holds each bin's work, and would compile for a minute written out.
    writes_out = work.is_fixed and elsewhere == "parallel"
    return Layout(on_cpu, elsewhere, not work.is_rare, writes_out)


def _for_few_bins(work: Work, size: Size, most_powers: int, most_tall: int) -> LayoutName | None:
    """Return a layout that works along the rows, if the bins are few enough for one."""
    if size.bins > 1 and _powers_for_a_row(work, size.bins, size.dtype) <= most_powers:
        return "unrolled"
    # The tall layout cuts the rows into parts, so it must know their number.
    return "tall" if 1 < size.bins <= most_tall and size.rows < math.inf else None


def _powers_for_a_row(work: Work, bins: int, dtype: np.dtype) -> float:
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
