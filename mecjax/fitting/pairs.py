"""The pairs of items that one rater judged, added up over the raters."""

from typing import NamedTuple

import numpy as np

from mecjax.fitting.kendall import TIE_TOLERANCE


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
        """For each row of the items' scores, as `kendall.tau_sums`."""
        sums = np.full((len(scores), 3), self.differing.sum())
        step = max(1, 200_000 // max(len(self.first), 1))
        for start in range(0, len(scores), step):
            signs = self.signs(scores[start : start + step])
            sums[start : start + step, :2] = np.c_[signs @ self.lead, np.abs(signs) @ self.compared]
        return sums

    def signs(self, scores: np.ndarray) -> np.ndarray:
        """1 where the first scores higher, -1 where the second does, and 0 for a tie."""
        gaps = scores[..., self.first] - scores[..., self.second]
        slack = TIE_TOLERANCE * (
            np.maximum(np.abs(scores[..., self.first]), 1) if scores.max() > 1 else 1
        )
        return np.sign(gaps) * (np.abs(gaps) > slack)

    def sigmas(self, scores: np.ndarray) -> float:
        """By how many standard deviations the scores agree better than a random order would."""
        lead = self.lead * (self.first != self.second)
        nets = np.bincount(np.r_[self.first, self.second], np.r_[lead, -lead])
        return float(self.signs(scores) @ lead / np.sqrt((lead @ lead + nets @ nets) / 3 + 1e-300))


def pairs_within(item: np.ndarray, rater: np.ndarray, rank: np.ndarray, most: int | None) -> Pairs:
    """Each judgement meets those at up to `most` offsets in its rater's order, or else all."""
    order, sizes = np.lexsort((rank, rater)), np.bincount(rater)
    starts, parts = sizes.cumsum() - sizes, [(np.empty(0, int),) * 2 + (np.empty(0),)]
    for size in np.unique(sizes[sizes > 1]):
        places = starts[sizes == size, None] + np.arange(size)
        for offset, count in zip(*_offsets(size, most), strict=True):
            partners = np.roll(places, -offset, axis=1)
            parts.append(
                (order[places].ravel(), order[partners].ravel(), np.full(places.size, count))
            )
    a, b, counts = map(np.concatenate, zip(*parts, strict=True))
    signs = np.sign(rank[a] - rank[b]) * np.where(item[a] <= item[b], 1, -1)
    low, high, items = (
        np.minimum(item[a], item[b]),
        np.maximum(item[a], item[b]),
        item.max(initial=0) + 1,
    )
    keys, index = np.unique(low * items + high, return_inverse=True)
    sums = (np.bincount(index, counts * each, len(keys)) for each in (1, np.abs(signs), signs))
    return Pairs(keys // items, keys % items, *sums)


def _offsets(size: int, most: int | None) -> tuple[np.ndarray, np.ndarray]:
    """How far apart, in the order of the ratings, the pairs are; and how many offsets each is for.

    A sample keeps the close pairs, which decide the last digits, at a cost that is linear.
    """
    half = size // 2
    offsets = np.arange(1, half + 1)
    if most is not None and half > most:
        offsets = np.unique(np.geomspace(1, half, most).round().astype(int))
    borders = np.concatenate([[0.5], (offsets[1:] + offsets[:-1]) / 2, [size / 2]])
    return offsets, np.diff(borders)
