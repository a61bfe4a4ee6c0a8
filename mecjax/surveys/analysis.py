"""From a table of respondents to a table of scores."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.intervals.ends import Intervals, Scores, largest_scores, replicate_scores
from mecjax.notes import warn
from mecjax.scoring.scale import rank_on_scale, score_on_scale, with_intervals
from mecjax.scoring.scorer import Scored, Scorer, why_lost
from mecjax.surveys.groups import Groups
from mecjax.surveys.items import Item
from mecjax.surveys.replicates import count_replicates, replicated
from mecjax.surveys.request import Request
from mecjax.surveys.respondents import Respondents, read_respondents
from mecjax.surveys.tallies import Subject, tally
from mecjax.tables.source import Source


class Analysis(NamedTuple):
    """The table has one row per item and group, item by item.

    `first_rows` has the index of each group's first row in the input.
    """

    table: pl.DataFrame
    groups: Groups
    subjects: list[Subject]
    first_rows: np.ndarray


def analyse(source: Source, request: Request) -> Analysis:
    """Tally each item by group, and score the histograms."""
    people = read_respondents(source, request)
    groups = people.groups
    if request.joint:
        from mecjax.surveys.joint import joint_subject  # it alone needs JAX

        subjects = [joint_subject(people, request.scorer)]
    else:
        subjects = [_subject(item, people) for item in people.items]
    copies = count_replicates(people, request.bootstrap) if request.bootstrap else 1
    job_rows = len(subjects) * len(groups.first_rows) * copies
    request = replace(request, scorer=replace(request.scorer, job_rows=job_rows))
    parts = [_scores(subject, people, request) for subject in subjects]
    if taken := set(groups.labels.columns) & set(parts[0].columns):
        raise source.error(
            f"the --by column {taken.pop()!r} has the name of a result column. Rename it."
        )
    table = pl.concat(pl.DataFrame([*groups.labels, *part]) for part in parts)
    return Analysis(table, groups, subjects, people.rows[groups.first_rows])


def _subject(item: Item, people: Respondents) -> Subject:
    one = tally([item], item.bins, len(item.scale.positions), people.groups, people.weights)

    def score(scorer: Scorer, masses: np.ndarray, _: slice) -> Scores:
        return score_on_scale(scorer, masses, item.scale.positions).scores

    return Subject(one, score, lambda scorer: largest_scores(scorer, item.scale.positions))


def _scores(subject: Subject, people: Respondents, request: Request) -> pl.DataFrame:
    one, plan, baseline = subject.tally, request.bootstrap, people.baseline
    compared = replace(request.scorer, measures=with_intervals(request.scorer.measures)).unranked()
    columns = subject.score(request.scorer, one.masses, slice(None))
    for name, count in Scored(one.masses, columns).lost().items():
        why = why_lost(name, request.scorer.precision)
        warn(f"{one.name}: {name} is empty in {count:,} group(s), which hold {why}.")
    largest = subject.largest(compared)
    if plan:
        shape = count_replicates(people, plan), len(one.n)
        parts, spread = replicated(one, people, plan)
        drawn = replicate_scores(parts, shape, compared, subject.score)
        intervals = Intervals(plan, request.variance_factor)
        estimates = columns if compared.ranks else subject.score(compared, one.masses, slice(None))
    for name, most in largest.items():
        rank = partial(rank_on_scale, compared, name, positions=one.items[0].scale.positions)
        if plan:
            own = np.where(spread, drawn[name], np.nan)
            ends = rank(intervals.around(name, estimates[name], own, float(most)))
            columns[f"{name}_low"], columns[f"{name}_high"] = ends
        if baseline is not None:
            columns[f"{name}_diff"] = columns[name] - columns[name][baseline]
        if plan and baseline is not None:
            ends = intervals.around_difference(name, estimates[name], own, baseline, rank)
            columns[f"{name}_diff_low"], columns[f"{name}_diff_high"] = ends
    if plan and (message := intervals.warning("group(s)")):
        warn(f"{'--joint' if request.joint else one.name}: {message}")
    counts = {"item": [one.name] * len(one.n), "n": one.n, "n_missing": one.n_missing}
    return pl.DataFrame(counts | columns, nan_to_null=True)
