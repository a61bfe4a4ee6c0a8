"""What a survey gives a score to: one item, or several together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mecjax.intervals.ends import Scores, largest_scores
from mecjax.intervals.weighted import Answers
from mecjax.measures.table import SHARES_BETWEEN
from mecjax.scoring.between import shares_between
from mecjax.scoring.on_scales import Scoring, score_on_own_points, score_on_scale
from mecjax.scoring.scorer import Scorer
from mecjax.scoring.units import on_unit_interval
from mecjax.surveys.items import NO_ANSWER, Item
from mecjax.surveys.tallies import Tally
from mecjax.tables.shielding import unshielded


class Subject(NamedTuple):
    """A tally, and how to score it.

    Attributes:
        score: Scores such masses.
        largest: Gives the most that each column of scores can be.
        bin_of_row: Each respondent's bin in the tally or `NO_ANSWER`, if they were loaded.
        points: Unless the bins are a scale's own, each group's as (groups, bins, items) in [0, 1].
        split: With `between`, the subject whose scores are the shares between each group's parts.
    """

    items: list[Item]
    tally: Tally
    score: Scoring
    largest: Callable[[Scorer], Scores]
    bin_of_row: np.ndarray | None
    points: np.ndarray | None = None
    split: "Subject | None" = None

    @property
    def name(self) -> str:
        return ",".join(unshielded(item.name) for item in self.items)

    @property
    def positions(self) -> np.ndarray:
        """The positions of the first item's scale."""
        return self.items[0].scale.positions

    def answers(self, group_of_row: np.ndarray) -> Answers:
        """Find each respondent's cell in the tally. The respondents must have been loaded."""
        assert self.bin_of_row is not None
        groups, bins = self.tally.stored.shape
        rows = np.flatnonzero(self.bin_of_row != NO_ANSWER)
        cells = group_of_row[rows] * bins + self.bin_of_row[rows]
        return Answers(rows, cells, groups, bins)

    def scores_of_a_slider(self, scorer: Scorer) -> Scores | None:
        """Score each group on the points that it has chosen, or return None for another item."""
        masses = self.tally.stored
        if isinstance(masses, np.ndarray):
            return None
        return score_on_own_points(scorer, masses, self.positions)


def item_subject(item: Item, tally: Tally, bin_of_row: np.ndarray | None) -> Subject:
    """Score one item on its scale."""
    positions = item.scale.positions

    def score(scorer: Scorer, masses: np.ndarray, _groups: slice) -> Scores:
        return score_on_scale(scorer, masses, positions).scores

    def largest(scorer: Scorer) -> Scores:
        return largest_scores(scorer, positions)

    return Subject([item], tally, score, largest, bin_of_row)


def subject_in_parts(item: Item, tally: Tally, bin_of_row: np.ndarray | None) -> Subject:
    """Score an item whose tally has the bins of several parts, both as a whole and split."""
    positions = on_unit_interval(item.scale.positions)
    width = len(positions)

    def by_part(masses: np.ndarray) -> np.ndarray:
        return masses.reshape(*masses.shape[:-1], -1, width)

    def score(scorer: Scorer, masses: np.ndarray, _groups: slice) -> Scores:
        return shares_between(scorer, by_part(masses), positions)

    def largest(_scorer: Scorer) -> Scores:
        return dict.fromkeys(SHARES_BETWEEN, np.array(1))

    split = Subject([item], tally, score, largest, bin_of_row)
    if bin_of_row is not None:
        bin_of_row = np.where(bin_of_row == NO_ANSWER, NO_ANSWER, bin_of_row % width)
    whole = tally._replace(stored=by_part(tally.masses).sum(axis=1))
    return item_subject(item, whole, bin_of_row)._replace(split=split)
