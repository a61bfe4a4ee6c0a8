"""Pairs of items, and what the raters who judged both made of them."""

from typing import NamedTuple

import numpy as np

from mecjax.fitting.kendall import ranks, tau_of_sums

# These bound the memory of temporary arrays.
_SIGNS_AT_ONCE = 200_000
_LOOKUPS_AT_ONCE = 500_000


class Pairs(NamedTuple):
    """For each two items: how often they were compared, and how often the ratings differed.

    `lead` is how many more times the first was rated higher than the second.
    """

    first: np.ndarray
    second: np.ndarray
    compared: np.ndarray
    differing: np.ndarray
    lead: np.ndarray

    def tau_sums(self, scores: np.ndarray) -> np.ndarray:
        """Return the three sums of τ_B for each row of the items' scores."""
        step = max(1, _SIGNS_AT_ONCE // max(len(self.first), 1))
        blocks = (scores[start : start + step] for start in range(0, len(scores), step))
        return np.concatenate([self._sums(self.signs(block)) for block in blocks])

    def _sums(self, signs: np.ndarray) -> np.ndarray:
        sums = signs @ self.lead, np.abs(signs) @ self.compared, self.differing.sum()
        return np.stack(np.broadcast_arrays(*sums), axis=-1)

    def tau(self, signs: np.ndarray) -> float:
        """Return τ_B between the ratings and an order that is given by each pair's sign."""
        return float(tau_of_sums(self._sums(signs)))

    def signs(self, scores: np.ndarray) -> np.ndarray:
        """Return 1 where the first scores higher, -1 where the second does, and 0 for a tie."""
        ranked = ranks(scores)
        gaps = ranked.take(self.first, axis=-1) - ranked.take(self.second, axis=-1)
        return np.sign(gaps).astype(float)

    def sigmas(self, scores: np.ndarray) -> float:
        """Say by how many standard deviations the scores agree better than a random order would."""
        lead = np.where(self.first != self.second, self.lead, 0)
        agreement = self.signs(scores) @ lead

        # In a random order each sign has the variance 1, and the signs of two pairs that share
        # an item have the covariance ±1/3. Each item's net lead gathers those covariances.
        items = np.concatenate([self.first, self.second])
        net_leads = np.bincount(items, weights=np.concatenate([lead, -lead]))
        variance = (lead @ lead + net_leads @ net_leads) / 3
        if variance == 0:
            return 0.0
        return float(agreement / np.sqrt(variance))


def pairs_within_raters(
    item: np.ndarray,
    rater: np.ndarray,
    rank: np.ndarray,
    times: np.ndarray,
    most_offsets: int | None = None,
) -> Pairs:
    """Pair each judgement with the others of its rater, and add up the pairs of the same items.

    A pair counts as many `times` as its judgements do. With `most_offsets`, the pairs are a sample.
    """
    # Raters with equally many judgements are paired together, each as one row of `rankings`.
    order = np.lexsort((rank, rater))
    sizes = np.bincount(rater)
    starts = sizes.cumsum() - sizes
    parts = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for size in np.unique(sizes[sizes > 1]):
        rankings = order[starts[sizes == size, None] + np.arange(size)]
        parts.append(_pairs_in_rankings(rankings, most_offsets))
    one, other, counts = map(np.concatenate, zip(*parts, strict=True))
    counts = counts * times[one]

    # Turn each pair so that its lower item comes first, and add up the pairs that are the same.
    signs = np.sign(rank[one] - rank[other])
    signs = np.where(item[one] <= item[other], signs, -signs)
    first = np.minimum(item[one], item[other])
    second = np.maximum(item[one], item[other])
    items = item.max(initial=0) + 1
    keys, pair = np.unique(first * items + second, return_inverse=True)
    return Pairs(
        first=keys // items,
        second=keys % items,
        compared=np.bincount(pair, counts, len(keys)),
        differing=np.bincount(pair, counts * np.abs(signs), len(keys)),
        lead=np.bincount(pair, counts * signs, len(keys)),
    )


def pairs_across_raters(
    item: np.ndarray,
    rater: np.ndarray,
    rank: np.ndarray,
    pooled_order: np.ndarray,
    most_offsets: int | None,
) -> Pairs:
    """Choose pairs of items from their pooled order, and count what every rater made of each.

    With `most_offsets`, the pairs are a sample. Unlike a sample within raters, it loses none of
    the judgements of a pair.
    """
    first, second, counts = _pairs_in_rankings(pooled_order[None], most_offsets)
    judgements = _SortedJudgements(item, rater, rank, len(pooled_order))
    step = max(1, _LOOKUPS_AT_ONCE // judgements.sizes.max())
    parts = [
        judgements.compare(first[start : start + step], second[start : start + step])
        for start in range(0, len(first), step)
    ]
    compared, wins, defeats = counts * np.hstack(parts)
    return Pairs(first, second, compared, wins + defeats, wins - defeats)


class _SortedJudgements:
    """Judgements in the order of item, rater and rank. A rater may judge an item repeatedly.

    A *grade* numbers each distinct (rater, rank), in that order. So one rater's grades are a run of
    numbers, and a judgement sorts by the single key item · grades + grade.
    """

    def __init__(self, item: np.ndarray, rater: np.ndarray, rank: np.ndarray, items: int) -> None:
        ranks = int(rank.max()) + 1
        distinct, grade = np.unique(rater.astype(np.int64) * ranks + rank, return_inverse=True)
        self.grades = len(distinct)
        self.keys = np.sort(item.astype(np.int64) * self.grades + grade)
        self.sizes = np.bincount(item, minlength=items)

        # For each grade, where the run of its rater's grades starts and ends.
        rater_of_grade = distinct // ranks
        self.lowest_grade = np.searchsorted(rater_of_grade, rater_of_grade)
        self.beyond_grade = np.searchsorted(rater_of_grade, rater_of_grade, side="right")

    def compare(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Count, for each pair of items, the comparisons and the first one's wins and defeats."""
        # List every judgement of each pair's first item.
        sizes = self.sizes[first]
        pair = np.repeat(np.arange(len(first)), sizes)
        pair_starts = sizes.cumsum() - sizes
        place_in_item = np.arange(len(pair)) - pair_starts[pair]
        item_starts = np.searchsorted(self.keys, first * self.grades)
        judgement = item_starts[pair] + place_in_item
        grade = self.keys[judgement] % self.grades

        # Among the second item's judgements, find this rater's, and where this grade would go.
        base = second[pair] * self.grades
        start = np.searchsorted(self.keys, base + self.lowest_grade[grade])
        end = np.searchsorted(self.keys, base + self.beyond_grade[grade])
        ties_start = np.searchsorted(self.keys, base + grade)
        ties_end = np.searchsorted(self.keys, base + grade + 1)

        compared = end - start
        wins = ties_start - start
        defeats = end - ties_end
        by_pair = [np.bincount(pair, n, len(first)) for n in (compared, wins, defeats)]
        return np.array(by_pair)


def _pairs_in_rankings(
    rankings: np.ndarray, most_offsets: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair the entries of each row. Return both sides, and how many pairs each one stands for.

    A row is read as a ring, and each entry meets those that lie some offsets further on. A sample
    keeps the short offsets, which decide a fit's last digits, and ever fewer of the long ones.
    """
    size = rankings.shape[1]
    offsets = np.arange(1, size // 2 + 1)
    if most_offsets is not None and len(offsets) > most_offsets:
        offsets = _spread_offsets(size // 2, most_offsets)

    # An offset stands for those that are nearer to it than to any other one that was kept.
    midpoints = (offsets[1:] + offsets[:-1]) / 2
    borders = np.concatenate([[0.5], midpoints, [size / 2]])
    stands_for = np.diff(borders)

    turned = [np.roll(rankings, -offset, axis=1) for offset in offsets]
    partners = np.concatenate(turned, axis=None)
    entries = np.tile(rankings.ravel(), len(offsets))
    counts = np.repeat(stands_for, rankings.size)
    return entries, partners, counts


def _spread_offsets(longest: int, count: int) -> np.ndarray:
    """Return `count` whole numbers from 1 to `longest`, with gaps that grow geometrically."""
    extra = np.geomspace(1, longest - count + 1, count).round().astype(int)
    return np.arange(count) + extra
