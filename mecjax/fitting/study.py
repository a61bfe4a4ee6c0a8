"""Histograms and what people made of them: the checked input of every fit.

Ratings are compared only within a rater. A choice between two histograms is a rater of its own,
who gives one of them 1 and the other 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mecjax.fitting.kendall import ranks, tau_of_sums, tau_sums, vector
from mecjax.fitting.pairs import Pairs, pairs_within
from mecjax.scoring.checks import (
    CellError,
    checked_masses,
    checked_positions,
    first,
    numbers,
    padded_masses,
    padded_positions,
)

FEWEST_ROWS = 4

# Up to this many pairs a judgement, comparing all of them is faster than sorting.
_PAIRS_EACH = 40


@dataclass(frozen=True)
class Study:
    """The items are the distinct histograms. Each judgement has an item, a rater and a rating.

    `positions` has the shape (bins,) or that of the shares.
    """

    shares: np.ndarray
    positions: np.ndarray
    item: np.ndarray
    rater: np.ndarray
    rating: np.ndarray
    choices: bool = False

    @cached_property
    def ranks(self) -> np.ndarray:
        return ranks(self.rating)

    @cached_property
    def pairs(self) -> Pairs:
        """All pairs of one rater's judgements if they are few, and else a sample."""
        sizes = np.bincount(self.rater)
        all_pairs = sizes @ sizes / 2 <= _PAIRS_EACH * len(self.item) and len(sizes) > 1
        offsets = max(3, 24 // len(sizes), 100_000 * (len(sizes) > 1) // len(self.item))
        return pairs_within(self.item, self.rater, self.ranks, None if all_pairs else offsets)

    @cached_property
    def _all_pairs(self) -> Pairs | None:
        sizes = np.bincount(self.rater)
        count = sizes @ sizes / 2
        few = count <= max(_PAIRS_EACH * len(self.item), 2e6 * (len(self.shares) <= 200))
        return pairs_within(self.item, self.rater, self.ranks, None) if few else None

    def tau_sums(self, scores: np.ndarray) -> np.ndarray:
        """For each row of the items' scores, the three sums of τ_B over all raters."""
        if self._all_pairs is not None:
            return self._all_pairs.tau_sums(scores)
        order = self.rater.argsort(kind="stable")
        raters = np.split(order, np.flatnonzero(np.diff(self.rater[order])) + 1)
        return np.array(
            [
                np.sum([tau_sums(ranked[self.item[own]], self.ranks[own]) for own in raters], 0)
                for ranked in map(ranks, scores)
            ]
        )

    def tau(self, scores: np.ndarray) -> np.ndarray:
        """τ_B over the pairs that one rater judged, for each row of the items' scores."""
        return tau_of_sums(self.tau_sums(np.atleast_2d(scores)))

    def only(self, kept: np.ndarray) -> "Study":
        """With these judgements alone."""
        return replace(self, item=self.item[kept], rater=self.rater[kept], rating=self.rating[kept])

    def standardized(self) -> np.ndarray:
        """The ratings, in standard deviations from their own rater's mean if there are several."""
        if self.choices or not self.rater.any():
            return self.rating
        counts = np.maximum(np.bincount(self.rater), 1)
        centred = self.rating - (np.bincount(self.rater, self.rating) / counts)[self.rater]
        spread = np.sqrt(np.bincount(self.rater, centred**2) / counts)[self.rater]
        return centred / np.where(spread > 0, spread, 1)

    def rater_tau(self) -> float | None:
        """τ_B between each rater and the mean of the others, if several rated the same items."""
        if self.choices or not self.rater.any():
            return None
        own, cells = self.standardized(), self.item * (self.rater.max() + 1) + self.rater
        cells = np.unique(cells, return_inverse=True)[1]
        total, count = (
            np.bincount(self.item, v)[self.item] - np.bincount(cells, v)[cells]
            for v in (own, np.ones(len(own)))
        )
        shared = count > 0
        if not shared.any():
            return None
        others = total[shared] / count[shared]
        apart = replace(self.only(shared), shares=others, item=np.arange(len(others)))
        tau = float(apart.tau(others.round(9))[0])
        return None if np.isnan(tau) else tau


def histograms(masses: Any, positions: Any) -> tuple[np.ndarray, np.ndarray]:
    """Checked masses and positions. Rows of different lengths are filled up with empty bins."""
    masses, lengths = padded_masses(masses)
    masses = checked_masses(masses)
    if masses.ndim != 2:
        raise ValueError(f"masses must have the shape (rows, bins), got {masses.shape}")
    if lengths is not None and positions is None:
        return masses, np.arange(masses.shape[1]) / np.maximum(lengths - 1, 1)[:, None]
    if lengths is not None:
        return masses, padded_positions(positions, lengths)
    positions = checked_positions(positions, masses.shape[1])
    if positions.shape[:-1] not in ((), (1,), (len(masses),)):
        raise ValueError(f"positions have shape {positions.shape}, but masses have {masses.shape}")
    return masses, positions[0] if positions.shape[:-1] == (1,) else positions


def study_of(
    masses: np.ndarray,
    positions: np.ndarray,
    judgements: tuple[np.ndarray, np.ndarray, np.ndarray],
    *,
    choices: bool = False,
) -> Study:
    """Check that there is something to fit. A judgement is a row, a rater and a rating."""
    row, rater, rating = judgements
    totals = masses.sum(axis=1, keepdims=True, dtype=float)
    if (totals == 0).any():
        raise CellError("histograms", first(totals[:, 0] == 0), "every count is 0")
    shares, used = masses / totals, np.unique(row)
    if len(used) < FEWEST_ROWS:
        raise ValueError(
            f"too few rows: a fit needs at least {FEWEST_ROWS} histograms, got {len(used)}"
        )
    places = np.where(shares > 0, positions, 0) if positions.ndim > 1 else shares[:, :0]
    keys = np.hstack([shares.astype(np.float32), places])[used] + 0.0
    _, firsts, items = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    rows, rater = used[firsts], np.unique(rater, return_inverse=True)[1]
    positions = positions[rows] if positions.ndim > 1 else positions
    item = items.ravel()[np.searchsorted(used, row)]
    study = Study(shares[rows], positions, item, rater, rating.astype(float), choices)
    if len(rows) == 1:
        raise constant_scores()
    if not study.pairs.differing.any():
        constant = f"(all {rating[0]:g})" if np.ptp(rating) == 0 else "within each rater"
        raise ValueError(f"the ratings are constant {constant}, so there is nothing to fit")
    return study


def rated(masses: Any, ratings: Any, positions: Any) -> Study:
    """From one rating a histogram, or from a column for each rater with NaN where skipped."""
    masses, positions = histograms(masses, positions)
    several = np.ndim(ratings) == 2 and np.shape(ratings)[1] > 1
    table = (
        numbers(ratings, "ratings", gaps=True) if several else vector(ratings, "ratings")[:, None]
    )
    if len(table) != len(masses):
        raise ValueError(
            f"there are {len(masses)} histograms but {len(table)} ratings. Give one each."
        )
    row, rater = np.nonzero(~np.isnan(table))
    return study_of(masses, positions, (row, rater, table[row, rater]))


def chosen(masses: np.ndarray, positions: np.ndarray, pairs: Any) -> Study:
    """From rows of two indices: the more and the less polarized histogram."""
    table = numbers(pairs, "pairs")
    if table.ndim != 2 or table.shape[1] != 2:
        raise ValueError(f"pairs must have the shape (choices, 2), got {table.shape}")
    if (odd := (table % 1 != 0) | (table < 0) | (table >= len(masses))).any():
        cause = f"{table[first(odd)]:g} is no index into {len(masses)} histograms"
        raise CellError("pairs", first(odd)[:1], cause)
    if (same := table[:, 0] == table[:, 1]).any():
        raise CellError("pairs", first(same), "a histogram is compared with itself")
    rater, less = np.divmod(np.arange(table.size), 2)
    return study_of(masses, positions, (table.ravel().astype(int), rater, 1 - less), choices=True)


def constant_scores() -> ValueError:
    """The error for histograms that no α and β tell apart."""
    return ValueError("MEC is the same for all these histograms, so there is nothing to fit")
