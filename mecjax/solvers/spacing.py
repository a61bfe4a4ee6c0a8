"""What is known of the positions before a kernel runs."""

from typing import Literal

import numpy as np

from mecjax.checks import Dtype, has_huge_integers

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
