"""One score for several items, each of which is a dimension.

Each scale is mapped to [0, 1] and divided by √items, so that opposite corners lie 1 apart.
"""

from functools import partial

import numpy as np
import polars as pl

from mecjax.intervals.ends import Scores, largest_scores
from mecjax.notes import counted, note, warn
from mecjax.scoring.distinct import combined_ranks
from mecjax.scoring.scorer import Scorer
from mecjax.scoring.units import on_unit_interval, units_of
from mecjax.surveys.items import NO_ANSWER, Item
from mecjax.surveys.respondents import Respondents
from mecjax.surveys.subjects import Subject
from mecjax.surveys.tallies import Survey, Tally, tally

MOST_PATTERNS = 100_000


# This many people are looked at, to tell whether most have nobody near them.
_PROBED = 200

# There is a warning if more than this part of the respondents left out an item.
_MOST_INCOMPLETE = 0.2


def joint_subject(survey: Survey, people: Respondents, scorer: Scorer) -> Subject:
    """Score the items together. A respondent who left out any item is missing.

    A group's bins are the sets of answers that occur in it.
    """
    items, groups = survey.items, survey.groups.size
    rows = np.flatnonzero((people.bins != NO_ANSWER).all(axis=0))
    if len(rows) == 0:
        raise _nobody_is_complete(items, people)
    group = people.group[rows]
    own_bins = _number_within_groups(group, people.bins[:, rows], groups)
    shape = groups, int(own_bins.max()) + 1
    if shape[1] > MOST_PATTERNS:
        raise ValueError(
            f"a group has {shape[1]:,} different sets of answers, and `joint` takes at most "
            f"{MOST_PATTERNS:,}. Use fewer items, or a sample."
        )

    bin_of_row = np.full(len(people.group), NO_ANSWER)
    bin_of_row[rows] = own_bins
    sums = pl.DataFrame({"people": people.weights.people, "mass": people.weights.masses})
    joint = tally(people.group, bin_of_row, sums, shape)
    places = np.zeros((*shape, len(items)))
    for axis, (item, bins) in enumerate(zip(items, people.bins, strict=True)):
        places[group, own_bins, axis] = on_unit_interval(item.scale.positions)[bins[rows]]
    points = places / len(items) ** 0.5

    radius = float(scorer.parameters["radius"])
    note(f"Scoring {counted(len(items), 'item')} together, with the radius {radius:g}.")
    _warn_of_incomplete_answers(joint)
    unweighted = tally(people.group, bin_of_row, sums.drop("mass"), shape)
    _warn_of_lonely_people(unweighted.masses, points, radius)
    score = partial(_score, items, points)
    largest = partial(_largest, items)
    return Subject(items, joint, score, largest, bin_of_row, places)


def _number_within_groups(group: np.ndarray, bins: np.ndarray, groups: int) -> np.ndarray:
    """Number each group's distinct sets of answers from 0. `bins` is (items, respondents)."""
    numbers = combined_ranks(group, *bins)
    lowest_of_group = np.full(groups, len(group))
    np.minimum.at(lowest_of_group, group, numbers)
    return numbers - lowest_of_group[group]


def _nobody_is_complete(items: list[Item], people: Respondents) -> ValueError:
    skips = (people.bins == NO_ANSWER) @ people.weights.people
    worst = [index for index in np.argsort(-skips, kind="stable")[:5] if skips[index]]
    listed = ", ".join(f"{items[index].name!r} ({skips[index]:,.0f})" for index in worst)
    return ValueError(
        f"`joint` needs respondents who answered every item, and none did. Most often skipped: "
        f"{listed}. Leave those out."
    )


def _warn_of_incomplete_answers(joint: Tally) -> None:
    everyone = max((joint.n + joint.n_missing).sum(), 1)
    incomplete = joint.n_missing.sum() / everyone
    if incomplete > _MOST_INCOMPLETE:
        warn(f"{incomplete:.0%} of the respondents left out an item, and so count as missing.")


def _warn_of_lonely_people(counts: np.ndarray, points: np.ndarray, radius: float) -> None:
    """Warn if most of a sample of the people have nobody else within the radius."""
    people_so_far = counts.ravel().cumsum()
    if people_so_far[-1] == 0:
        return
    evenly_spread = (np.arange(_PROBED) + 0.5) * people_so_far[-1] / _PROBED
    cells = np.searchsorted(people_so_far, evenly_spread)
    groups, bins = np.divmod(cells, counts.shape[1])

    alone = 0
    for group, own_bin in zip(groups, bins, strict=True):
        distances = np.linalg.norm(points[group] - points[group, own_bin], axis=1)
        is_near = (distances < radius - 1e-9) | (distances == 0)
        if counts[group] @ is_near < 2:
            alone += 1
    if alone > _PROBED / 2:
        warn(
            f"about {alone / _PROBED:.0%} of the people have no one within the radius {radius:g}, "
            "so the score depends on the sample's size. Use a larger `radius` or fewer items."
        )


def _largest(items: list[Item], scorer: Scorer) -> Scores:
    """Return the most that each column can be. Opposite corners are like a scale's ends."""
    on_a_line = largest_scores(scorer, np.array([0.0, 1.0]))
    largest: Scores = {}
    for name, measure, _ in scorer.named:
        columns = [f"{name}_{item.name}" for item in items] if measure.located else [name]
        largest |= dict.fromkeys(columns, on_a_line[name])
    return largest


def _score(
    items: list[Item], points: np.ndarray, scorer: Scorer, masses: np.ndarray, groups: slice
) -> Scores:
    """Score (groups, bins) masses, and give a consensus point in each item's own units."""
    in_space = scorer.in_space(masses, points[groups])
    scores = {}
    for name, measure, _ in scorer.named:
        if not measure.located:
            scores[name] = in_space[name]
            continue
        for axis, item in enumerate(items):
            coordinate = in_space[name][..., axis] * len(items) ** 0.5
            on_its_scale = units_of(item.scale.positions).of(coordinate)
            scores[f"{name}_{item.name}"] = np.asarray(on_its_scale)
    return scores
