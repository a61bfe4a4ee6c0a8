"""What a survey gives a score to: one item, or several together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mecjax.intervals.ends import Scores, largest_scores
from mecjax.scoring.on_scales import Scoring, score_on_own_points, score_on_scale
from mecjax.scoring.scorer import Scorer
from mecjax.surveys.items import Item
from mecjax.surveys.tallies import Tally
from mecjax.tables.shielding import unshielded


class Subject(NamedTuple):
    """A tally, and how to score it.

    Attributes:
        score: Scores such masses.
        largest: Gives the most that each column of scores can be.
        bin_of_row: Each respondent's bin in the tally or `NO_ANSWER`, if they were loaded.
        points: Unless the bins are a scale's own, each group's as (groups, bins, items) in [0, 1].
    """

    items: list[Item]
    tally: Tally
    score: Scoring
    largest: Callable[[Scorer], Scores]
    bin_of_row: np.ndarray | None
    points: np.ndarray | None = None

    @property
    def name(self) -> str:
        return ",".join(unshielded(item.name) for item in self.items)

    @property
    def positions(self) -> np.ndarray:
        """The positions of the first item's scale."""
        return self.items[0].scale.positions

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
