"""How one distribution is to be solved. The kernels carry this out, and choose nothing."""

from typing import Literal, NamedTuple

import numpy as np

from mecjax.checks import Dtype, has_huge_integers

# What is known of the positions before a kernel runs.

# From the most that can be known to the least:
#   "even" and "moderate": all rows share them, and their span is at most MOST_GAPS least gaps;
#   "increasing": they are in order and distinct;
#   "sorted": they are in order, and come with their sizes, as some may be equal;
#   "any": nothing.
Spacing = Literal["even", "moderate", "increasing", "sorted", "any"]

MOST_GAPS = 256

# Gaps are even if they differ by no more than this many ulps of the span.
_EVEN_ULPS = 4


def default_positions(bins: int) -> np.ndarray:
    """Return positions that are evenly spaced from 0 to 1."""
    return np.arange(bins) / max(bins - 1, 1)


def spacing_of(positions: np.ndarray, dtype: Dtype = float) -> Spacing:
    """Return what a solver may assume of these positions, if it computes in that dtype."""
    if positions.ndim > 1 or not np.all(positions[1:] > positions[:-1]):
        return "any"
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.diff(positions.astype(float))
        span = gaps.sum()
        if not span < np.inf:
            return "any"
        if gaps.size == 0 or np.ptp(gaps) <= _EVEN_ULPS * np.finfo(dtype).eps * span:
            return "even"
        return "moderate" if span <= MOST_GAPS * gaps.min() else "increasing"


def shares_positions(spacing: Spacing, bins: int) -> bool:
    """Say whether one unit of length and one table serve all rows, whichever bins they fill."""
    return spacing in ("even", "moderate") and 1 < bins <= MOST_GAPS + 1


def origin_for(positions: np.ndarray, dtype: Dtype) -> float | None:
    """Return one origin from which the positions keep their gaps in a narrower dtype, or None."""
    if has_huge_integers(positions):
        return None
    positions = positions.astype(float, copy=False)
    with np.errstate(over="ignore"):
        if (positions.astype(dtype) == positions).all():
            return 0.0
    if spacing_of(positions) not in ("even", "moderate") or len(positions) - 1 > MOST_GAPS:
        return None

    limits = np.finfo(dtype)
    span = float(np.ptp(positions))
    if not float(limits.tiny / limits.eps) < span < float(limits.max) / 4:
        return None
    are_far_from_zero = np.abs(positions).min() > span
    return float(positions[0]) if are_far_from_zero else 0.0


# How one distribution is to be solved. The kernels carry this out, and choose nothing.

# "near" and "wide" are Halley's method: with a fixed count of steps for a β near the default, and
# with a count that follows β.
Route = Literal["median", "mean", "near", "wide", "bisection"]

# Where the sizes come from:
#   "given": the data has them, or each entry stands alone;
#   "masses": at α = 1 they don't matter, so the masses stand in;
#   "table": all rows share one table of how close the positions are;
#   "pairs": each entry is compared with every other;
#   "windows": running totals along entries that are in order;
#   "sort": the same, after sorting the entries;
#   "pairs or sort": the first on a back end that has quick pairs, and else the second.
Sizing = Literal["given", "masses", "table", "pairs", "windows", "sort", "pairs or sort"]

# Between these β the fewest steps reach the promised accuracy: `python -m benchmarks accuracy`.
_LOWEST_NEAR_BETA_ON_EVEN_BINS = 1.045
_LOWEST_NEAR_BETA = 1.149
_HIGHEST_NEAR_BETA = 2.5


class Method(NamedTuple):
    """All that a solver's kernel knows in advance.

    Attributes:
        by_table: The search for the nearest group tries all of them at once, and does not halve.
    """

    spacing: Spacing
    route: Route
    sizing: Sizing = "given"
    by_table: bool = False
    alpha_is_two: bool = False


def near_betas(spacing: Spacing) -> tuple[float, float]:
    """Return the range of β that needs the fewest steps."""
    lowest = _LOWEST_NEAR_BETA_ON_EVEN_BINS if spacing == "even" else _LOWEST_NEAR_BETA
    return lowest, _HIGHEST_NEAR_BETA
