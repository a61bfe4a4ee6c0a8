"""One histogram per group."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mecjax.scoring.scale import Scoring
from mecjax.scoring.scorer import Scorer
from mecjax.surveys.groups import Groups
from mecjax.surveys.items import NO_ANSWER, Item
from mecjax.surveys.weights import Weights

MOST_CELLS = 100_000_000


class Tally(NamedTuple):
    """Masses as (groups, bins), the counts of people, and each row's cell or -1.

    For several items together, a group's bins are the sets of answers that occur in it.
    """

    items: list[Item]
    masses: np.ndarray
    n: np.ndarray
    n_missing: np.ndarray
    cell_of_row: np.ndarray

    @property
    def name(self) -> str:
        return ",".join(item.name for item in self.items)


class Subject(NamedTuple):
    """A tally, how to score such masses, and the largest that each column of scores can be."""

    tally: Tally
    score: Scoring
    largest: Callable[[Scorer], dict[str, np.ndarray]]


def tally(
    items: list[Item], bin_of_row: np.ndarray, bins: int, groups: Groups, weights: Weights
) -> Tally:
    """Add up the weights. `n` and `n_missing` count people, whatever they weigh."""
    count = len(groups.first_rows)
    if count * bins > MOST_CELLS:
        raise ValueError(
            f"{count:,} groups × {bins:,} bins is above the limit of {MOST_CELLS:,}. "
            "Use fewer --by columns or fewer --bins."
        )
    answered = (bin_of_row != NO_ANSWER) & weights.known
    cells = np.where(answered, groups.of_row * bins + bin_of_row, NO_ANSWER)
    masses = np.bincount(cells[answered], weights.masses[answered], count * bins).astype(float)
    n, n_missing = (
        np.bincount(groups.of_row[rows], weights.people[rows], count).astype(np.int64)
        for rows in (answered, ~answered)
    )
    return Tally(items, masses.reshape(count, bins), n, n_missing, cells)
