"""Histograms and what people made of them: the checked input of every fit.

Ratings are compared only within a rater. A choice between two histograms is a rater of its own,
who gives one of them 1 and the other 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mecjax.fitting.kendall import ranks, sums_within, tau_of_sums, vector
from mecjax.fitting.pairs import Pairs, pairs_across_raters, pairs_within_raters
from mecjax.notes import counted
from mecjax.scoring.alignment import in_order_of
from mecjax.scoring.arrays import CellError, checked_masses, checked_positions, first, numbers
from mecjax.scoring.distinct import combined_ranks
from mecjax.scoring.ragged import padded_masses, padded_positions
from mecjax.scoring.scorer import Scorer

FEWEST_ROWS = 4

# Up to this many pairs a judgement, comparing all of them is faster than sorting.
_PAIRS_EACH = 40

# The rank loss takes all pairs of items up to this many, and beyond that a sample of about as many.
_MOST_PAIRS = 100_000

# However many the items, each meets at least this many others over all raters, and 3 within each.
_FEWEST_OFFSETS = 24

# For τ on few items, this many pairs of judgements are worth adding up once.
_MOST_POOLED_ITEMS = 200
_MOST_POOLED_COMPARISONS = 2_000_000

# The time of τ's parts, counted in histograms that NumPy scores meanwhile.
_COST_OF_A_PAIR = 1 / 100
_COST_OF_A_JUDGEMENT = 1 / 3
_COST_OF_A_RATER = 150


class Histograms(NamedTuple):
    """Masses as (rows, bins). If the rows have `lengths`, empty bins fill the shorter ones up."""

    masses: np.ndarray
    positions: np.ndarray
    lengths: np.ndarray | None = None


class Judgements(NamedTuple):
    """For each rating: the row of its histogram, its rater's index among the `names`, its value."""

    row: np.ndarray
    rater: np.ndarray
    rating: np.ndarray
    names: Sequence[object] = ()


class Panel(NamedTuple):
    """The single ratings of a study that knows its raters.

    Attributes:
        rater: Each rating's index among the `names`.
        averaged_into: If the study has mean ratings, the one of them that each rating is part of.
    """

    item: np.ndarray
    rater: np.ndarray
    rating: np.ndarray
    names: Sequence[object]
    averaged_into: np.ndarray | None


@dataclass(frozen=True)
class Study:
    """The items are the distinct histograms. Each judgement has an item, a rater and a rating.

    `positions` has the shape (bins,) or that of the shares. A choice that was made repeatedly
    stands once, and `times` has that count for both of its judgements.
    """

    shares: np.ndarray
    positions: np.ndarray
    item: np.ndarray
    rater: np.ndarray
    rating: np.ndarray
    choices: bool = False
    times: np.ndarray | None = None
    lengths: np.ndarray | None = None
    panel: Panel | None = None

    @cached_property
    def ranks(self) -> np.ndarray:
        return ranks(self.rating)

    @property
    def _times(self) -> np.ndarray:
        return np.ones(len(self.item)) if self.times is None else self.times

    @cached_property
    def _comparisons(self) -> float:
        """Count the pairs of judgements that share a rater."""
        sizes = np.bincount(self.rater).astype(float)
        return float(sizes @ (sizes - 1) / 2)

    @cached_property
    def pairs(self) -> Pairs:
        """Return the pairs that the losses see: all if they are few, and else a sample."""
        if self.all_pairs is not None:
            return self.all_pairs
        items, raters = len(self.shares), int(self.rater.max()) + 1
        item_pairs = math.comb(items, 2)
        fewest_offsets = max(3, _FEWEST_OFFSETS // raters)
        if item_pairs > _MOST_PAIRS and self._comparisons < item_pairs:
            # The raters seldom meet on a pair, so there is nothing to pool.
            offsets = max(fewest_offsets, _MOST_PAIRS // len(self.item))
            return pairs_within_raters(self.item, self.rater, self.ranks, self._times, offsets)
        pooled_order = self.mean_ratings().argsort(kind="stable")
        offsets = max(fewest_offsets, _MOST_PAIRS // items)
        return pairs_across_raters(self.item, self.rater, self.ranks, pooled_order, offsets)

    @cached_property
    def all_pairs(self) -> Pairs | None:
        """Return every pair that a rater judged, if they are few enough to list."""
        few_each = self._comparisons <= _PAIRS_EACH * len(self.item)
        few_items = len(self.shares) <= _MOST_POOLED_ITEMS
        if few_each or (few_items and self._comparisons <= _MOST_POOLED_COMPARISONS):
            return pairs_within_raters(self.item, self.rater, self.ranks, self._times)
        return None

    @property
    def tau_cost(self) -> float:
        """Estimate the time of one τ, counted in histograms that NumPy scores meanwhile."""
        if self.all_pairs is not None:
            return _COST_OF_A_PAIR * len(self.all_pairs.first)
        raters = int(self.rater.max()) + 1
        return _COST_OF_A_JUDGEMENT * len(self.item) + _COST_OF_A_RATER * raters

    @cached_property
    def untied_ratings(self) -> np.float64:
        """Count the pairs of one rater's judgements whose ratings differ."""
        if self.all_pairs is not None:
            return self.all_pairs.differing.sum(dtype=float)
        ties = np.bincount(combined_ranks(self.rater, self.ranks)).astype(float)
        return self._comparisons - ties @ (ties - 1) / 2

    def tau_sums(self, scores: np.ndarray) -> np.ndarray:
        """Return the three sums of τ_B over all raters, for each row of the items' scores."""
        if self.all_pairs is not None:
            return self.all_pairs.tau_sums(scores)
        by_rater = (sums_within(self.rater, ranks(row)[self.item], self.ranks) for row in scores)
        return np.array([sums.sum(axis=0) for sums in by_rater])

    def tau(self, scores: np.ndarray) -> np.ndarray:
        """Return τ_B over the pairs that one rater judged, for each row of the items' scores."""
        return tau_of_sums(self.tau_sums(np.atleast_2d(scores)))

    def scores_at(self, alpha: float, beta: float) -> np.ndarray:
        """Return each item's MEC."""
        return Scorer("mec", alpha, beta)(self.shares, self.positions).scores["mec"]

    def reversed(self) -> "Study":
        """Turn the judgements around, for raters to whom low means polarized."""
        panel = self.panel and self.panel._replace(rating=-self.panel.rating)
        return replace(self, rating=1 - self.rating if self.choices else -self.rating, panel=panel)

    def with_raters_apart(self) -> "Study":
        """Return the study of the single ratings, also if this one has their means."""
        assert self.panel is not None
        item, rater, rating, *_ = self.panel
        return replace(self, item=item, rater=rater, rating=rating)

    def with_raters_drawn(self, times: np.ndarray) -> "Study":
        """Return the study of a panel that has each of the raters so many times."""
        assert self.panel is not None
        item, rater, rating, _, averaged_into = self.panel
        copies = times[rater]
        if averaged_into is not None:
            counts = np.bincount(averaged_into, copies)
            means = np.bincount(averaged_into, copies * rating) / np.maximum(counts, 1)
            kept = counts > 0
            return replace(self, item=self.item[kept], rater=self.rater[kept], rating=means[kept])

        # Each copy of a rater is a rater of its own, as ratings are compared only within one.
        drawn = np.arange(len(item)).repeat(copies)
        copy = np.arange(len(drawn)) - drawn.searchsorted(drawn)
        first_copy = times.cumsum() - times
        new_rater = first_copy[rater[drawn]] + copy
        return replace(self, item=item[drawn], rater=new_rater, rating=rating[drawn])

    def mean_ratings(self) -> np.ndarray:
        """Return each item's mean of the `standardized` ratings."""
        items = len(self.shares)
        totals = np.bincount(self.item, self._times * self.standardized(), items)
        return totals / np.maximum(np.bincount(self.item, self._times, items), 1)

    def standardized(self) -> np.ndarray:
        """Return the ratings. With several raters, each one's get mean 0 and variance 1."""
        if self.choices or not self.rater.any():
            return self.rating
        counts = np.maximum(np.bincount(self.rater), 1)
        means = np.bincount(self.rater, self.rating) / counts
        centred = self.rating - means[self.rater]
        deviations = np.sqrt(np.bincount(self.rater, centred**2) / counts)
        return centred / np.where(deviations > 0, deviations, 1)[self.rater]


def study_of(
    given: Histograms,
    judgements: Judgements,
    *,
    averaged: bool = False,
    choices: bool = False,
    times: np.ndarray | None = None,
) -> Study:
    """Check that there is something to fit. If `averaged`, each row gets its mean rating."""
    masses, positions, lengths = given
    row, rater, rating, names = judgements
    totals = masses.sum(axis=1, keepdims=True, dtype=float)
    if (totals == 0).any():
        raise CellError("histograms", first(totals[:, 0] == 0), "every count is 0")
    shares = masses / totals
    used = np.unique(row)
    if len(used) < FEWEST_ROWS:
        raise ValueError(
            f"too few rows: a fit needs at least {FEWEST_ROWS} histograms, got {len(used)}"
        )

    # Rows with the same histogram become one item.
    keys = _keys_of_histograms(shares, positions)[used]
    _, firsts, item_of_used = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    item = item_of_used.ravel()[np.searchsorted(used, row)]
    rows = used[firsts]
    if positions.ndim > 1:
        positions = positions[rows]
    rating = rating.astype(float)
    averaged_into = np.searchsorted(used, row) if averaged else None
    knows_raters = not choices and len(np.unique(rater)) > 1
    panel = Panel(item, rater, rating, names, averaged_into) if knows_raters else None
    if averaged_into is not None:
        rating = np.bincount(averaged_into, rating) / np.bincount(averaged_into)
        item, rater = item_of_used.ravel(), np.zeros(len(used), int)

    _, rater = np.unique(rater, return_inverse=True)
    lengths = None if lengths is None else lengths[rows]
    study = Study(shares[rows], positions, item, rater, rating, choices, times, lengths, panel)
    if len(rows) == 1:
        raise constant_scores()
    if not study.pairs.differing.any():
        constant = f"(all {rating[0]:g})" if np.ptp(rating) == 0 else "within each rater"
        raise ValueError(f"the ratings are constant {constant}, so there is nothing to fit")
    return study


def histograms(masses: object, positions: object) -> Histograms:
    """Check the masses and positions. Rows of different lengths are filled up with empty bins."""
    if hasattr(positions, "columns"):  # a frame has a row for each histogram
        positions = in_order_of(masses, positions, "positions")
    rows, lengths = padded_masses(masses)
    counts = checked_masses(rows)
    if counts.ndim != 2:
        raise ValueError(f"masses must have the shape (rows, bins), got {counts.shape}")
    bins = counts.shape[1]
    if lengths is not None and positions is None:
        return Histograms(counts, np.arange(bins) / np.maximum(lengths - 1, 1)[:, None], lengths)
    if lengths is not None:
        return Histograms(counts, padded_positions(positions, lengths), lengths)

    places = checked_positions(positions, bins)
    if places.shape == (1, bins):
        return Histograms(counts, places[0])
    if places.shape not in ((bins,), counts.shape):
        raise ValueError(f"positions have shape {places.shape}, but masses have {counts.shape}")
    return Histograms(counts, places)


def _keys_of_histograms(shares: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return a row of numbers for each histogram, which only those that are the same share."""
    keys = shares.astype(np.float32).astype(float)
    if positions.ndim > 1:
        keys = np.hstack([keys, np.where(shares > 0, positions, 0)])
    return keys + 0.0  # the sum turns -0 into 0


def rated(masses: object, ratings: object, positions: object) -> Study:
    """Make a study from a rating for each histogram, or a column for each rater with NaN gaps."""
    in_order = in_order_of(masses, ratings, "ratings")
    given = histograms(masses, positions)
    shape = np.shape(in_order)  # type: ignore[call-overload]
    if len(shape) == 2 and shape[1] > 1:
        table = numbers(in_order, "ratings", gaps=True)
    else:
        table = vector(in_order, "ratings")[:, None]
    if len(table) != len(given.masses):
        raise ValueError(
            f"got {counted(len(given.masses), 'histogram')} but {counted(len(table), 'rating')}. "
            "Give one each."
        )
    row, rater = np.nonzero(~np.isnan(table))
    names = list(getattr(ratings, "columns", range(table.shape[1])))
    return study_of(given, Judgements(row, rater, table[row, rater], names))


def chosen(given: Histograms, pairs: object) -> Study:
    """Make a study from rows of two indices: the more and the less polarized histogram."""
    table = numbers(pairs, "pairs")
    if table.ndim != 2 or table.shape[1] != 2:
        raise ValueError(f"pairs must have the shape (choices, 2), got {table.shape}")
    is_no_index = (table % 1 != 0) | (table < 0) | (table >= len(given.masses))
    if is_no_index.any():
        row, side = first(is_no_index)
        cause = f"{table[row, side]:g} is no index into {counted(len(given.masses), 'histogram')}"
        raise CellError("pairs", (row,), cause)
    more, less = table.T
    if (more == less).any():
        raise CellError("pairs", first(more == less), "a histogram is compared with itself")
    return study_of(given, judgements_of_choices(table.astype(int)), choices=True)


def judgements_of_choices(pairs: np.ndarray) -> Judgements:
    """Turn each pair of rows (more, less) into a rater who gives them the ratings 1 and 0."""
    rater, is_less = np.divmod(np.arange(pairs.size), 2)
    return Judgements(pairs.ravel(), rater, 1 - is_less)


def constant_scores() -> ValueError:
    """Make the error for histograms that no α and β tell apart."""
    return ValueError("MEC is the same for all these histograms, so there is nothing to fit")
