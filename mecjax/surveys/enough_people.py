"""From how many people on the intervals of trends and of shares between groups hold.

A bootstrap never draws an answer that nobody gave. So a wave or a group whose few people agree adds
a difference and no doubt. The limits here come from `python -m experiments.false_alarms`.
"""

import numpy as np

from mecjax.surveys.respondents import Respondents
from mecjax.surveys.subjects import Subject

# On two camps, a trend from a wave of 30 to a large one has 11% of false alarms.
FEWEST_IN_A_WAVE = 40
_FEWEST_IN_A_GROUP = 10

# So many must differ from the commonest answer, unless the people are as many as `SURELY_ENOUGH`.
FEWEST_DISSENTERS_IN_A_WAVE = 3
_FEWEST_DISSENTERS_IN_A_GROUP = 1
SURELY_ENOUGH = 100

WHAT_SHARES_NEED = (
    f"Most groups of `between`, and at least two, need {_FEWEST_IN_A_GROUP} people who do not all "
    "agree."
)


def head_counts(subject: Subject, people: Respondents | None) -> np.ndarray:
    """Count the people as (groups, bins), whatever they weigh."""
    if people is None or subject.bin_of_row is None:
        return subject.tally.people_of(slice(None))
    rows, cells, groups, bins = subject.answers(people.group)
    people_by_row = people.weights.people[rows]
    people_by_cell = np.bincount(cells, people_by_row, groups * bins)
    return people_by_cell.reshape(groups, bins)


def dissenters(counts: np.ndarray) -> np.ndarray:
    """Count those who differ from the commonest answer, along the last axis."""
    return (counts.sum(axis=-1) - counts.max(axis=-1)).round()


def bear_a_trend(counts: np.ndarray) -> np.ndarray:
    """Say which waves of (waves, bins) head counts may be part of a trend's interval."""
    return _are_enough(counts, FEWEST_IN_A_WAVE, FEWEST_DISSENTERS_IN_A_WAVE)


def bear_shares(split: Subject, people: Respondents | None) -> np.ndarray:
    """Say which rows get intervals for their shares between groups."""
    counts = head_counts(split, people)
    by_group = counts.reshape(len(counts), -1, len(split.positions))
    is_large = _are_enough(by_group, _FEWEST_IN_A_GROUP, _FEWEST_DISSENTERS_IN_A_GROUP)
    has_people = by_group.any(axis=2)
    large = is_large.sum(axis=1)
    small = has_people.sum(axis=1) - large

    # Each small group adds a bias, and k large ones add the noise of χ², which is √(2k) times that.
    return (large >= 2) & (small <= np.sqrt(2 * large))


def _are_enough(counts: np.ndarray, fewest: int, fewest_dissenters: int) -> np.ndarray:
    people = counts.sum(axis=-1).round()
    differ = dissenters(counts) >= fewest_dissenters
    return (people >= SURELY_ENOUGH) | ((people >= fewest) & differ)
