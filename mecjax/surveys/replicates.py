"""Intervals from replicates of the respondents: by the bootstrap, or by a survey's own weights."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mecjax.intervals.bootstrap import (
    ENTRIES_AT_ONCE,
    Bootstrap,
    Part,
    resample_counts,
    unit_factors,
)
from mecjax.intervals.ends import BiasWatch, Intervals, large_bias, replicate_scores
from mecjax.intervals.for_counts import Ends
from mecjax.scoring.on_scales import rank_on_scale, with_intervals
from mecjax.scoring.scorer import Scorer
from mecjax.scoring.threads import in_threads
from mecjax.surveys.design import Sampling
from mecjax.surveys.items import NO_ANSWER
from mecjax.surveys.respondents import Respondents
from mecjax.surveys.subjects import Subject

MOST_GROUP_REPLICATES = 50_000_000

_DRAWS_AT_ONCE = 4_000_000


class _Replicates(NamedTuple):
    """The replicates' masses, and which groups can show a spread: one in a single unit cannot."""

    parts: Iterator[Part]
    have_spread: np.ndarray


class _Answers(NamedTuple):
    """The rows that have an answer, and the cell of each in the flattened tally."""

    rows: np.ndarray
    cells: np.ndarray


def replicated_ends(
    subject: Subject,
    people: Respondents,
    scorer: Scorer,
    intervals: Intervals,
    baseline: int | None,
    bias: BiasWatch,
) -> dict[str, Ends]:
    """Return each measure's intervals for all groups."""
    groups = len(subject.tally.n)
    count = len(people.replicates) or intervals.plan.replicates
    if groups * count > MOST_GROUP_REPLICATES:
        raise ValueError(
            f"{groups:,} groups × {count:,} replicates is above the limit of "
            f"{MOST_GROUP_REPLICATES:,}. Use fewer `by` columns or fewer `replicates`."
        )
    scorer = replace(scorer, measures=with_intervals(scorer.measures)).unranked()
    parts, have_spread = _replicates(subject, people, intervals.plan)
    all_drawn = replicate_scores(parts, (count, groups), partial(subject.score, scorer))
    estimates = subject.score(scorer, subject.tally.masses, slice(None))

    ends = {}
    for name, largest in subject.largest(scorer).items():
        estimate = estimates[name]
        drawn = np.where(have_spread, all_drawn[name], np.nan)
        measure = name if name in scorer.measures else "consensus"  # a joint point has several
        rank = partial(rank_on_scale, scorer, name, positions=subject.positions)
        if measure != name:
            rank = partial(np.asarray)
        own = rank(intervals.around(measure, estimate, drawn, float(largest)))
        difference = np.full_like(own, np.nan)
        if baseline is not None:
            difference = intervals.around_difference(measure, estimate, drawn, baseline, rank)
        if intervals.variance_factor is None:
            bias.add(measure, large_bias(measure, estimate, drawn))
        ends[name] = Ends(own, difference)
    return ends


def _replicates(subject: Subject, people: Respondents, plan: Bootstrap) -> _Replicates:
    masses, n, _ = subject.tally
    assert subject.bin_of_row is not None
    rows = np.flatnonzero(subject.bin_of_row != NO_ANSWER)
    answers = _Answers(rows, people.group[rows] * masses.shape[1] + subject.bin_of_row[rows])
    if len(people.replicates):
        return _Replicates(_by_own_weights(answers, people, masses.shape), n > 1)
    if people.sampling is None:
        return _Replicates(resample_counts(masses, np.arange(len(masses)), plan), n > 1)
    return _by_units(answers, people.weights.masses, people.sampling, plan, masses.shape)


def _by_own_weights(
    answers: _Answers, people: Respondents, shape: tuple[int, ...]
) -> Iterator[Part]:
    size = shape[0] * shape[1]
    counts = people.weights.people[answers.rows]
    step = max(1, ENTRIES_AT_ONCE // size)
    for start in range(0, len(people.replicates), step):
        some = slice(start, start + step)
        weights = people.replicates[some, answers.rows]
        masses = [np.bincount(answers.cells, counts * each, size) for each in weights]
        yield (some, slice(None)), np.reshape(masses, (-1, *shape))


def _by_units(
    answers: _Answers,
    row_masses: np.ndarray,
    sampling: Sampling,
    plan: Bootstrap,
    shape: tuple[int, ...],
) -> _Replicates:
    groups, bins = shape
    size = groups * bins

    # What each unit puts into each cell.
    weighs = row_masses[answers.rows] > 0
    rows, cells = answers.rows[weighs], answers.cells[weighs]
    pairs, pair_of_row = np.unique(sampling.unit_of_row[rows] * size + cells, return_inverse=True)
    masses = np.bincount(pair_of_row, row_masses[rows], len(pairs))
    unit, cell = np.divmod(pairs, size)

    def draw(replicates: range) -> list[np.ndarray]:
        factors = unit_factors(sampling.design, plan, replicates)
        return [np.bincount(cell, masses * factor[unit], size) for factor in factors]

    def parts() -> Iterator[Part]:
        step = max(1, ENTRIES_AT_ONCE // size)
        a_thread = max(8, _DRAWS_AT_ONCE // len(sampling.design.people))
        for start in range(0, plan.replicates, step):
            some = range(plan.replicates)[start : start + step]
            shares = (some[first : first + a_thread] for first in range(0, len(some), a_thread))
            drawn = np.array([own for share in in_threads(draw, shares) for own in share], float)
            yield (slice(start, start + step), slice(None)), drawn.reshape(-1, groups, bins)

    unit_in_group, group = np.divmod(np.unique(unit * groups + cell // bins), groups)
    units_a_group = np.bincount(group, sampling.design.people[unit_in_group], groups)
    return _Replicates(parts(), units_a_group > 1)
