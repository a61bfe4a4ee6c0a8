"""Each respondent's own row, for the options that cannot do with counts.

Those are a joint score, and intervals with weights or a design. Their columns must fit in memory.
"""

from typing import NamedTuple

import numpy as np

from mecjax.intervals.design import Sampling, sampling
from mecjax.surveys.groups import design_ranks
from mecjax.surveys.items import NO_ANSWER
from mecjax.surveys.raw_answers import raw_answers
from mecjax.surveys.request import Request
from mecjax.surveys.selection import selected
from mecjax.surveys.tallies import Survey
from mecjax.surveys.weights import WeightReader, Weights
from mecjax.tables.numbers import settle_numbers
from mecjax.tables.source import Batch, Source, only


class Respondents(NamedTuple):
    """The rows that are kept. Pooled items are one, with each row repeated for each of them.

    Attributes:
        group: Each row's group.
        bins: (items, rows), with `NO_ANSWER` also where a row has no weight.
        replicates: The survey's own weights, as (replicates, rows).
        sampling: None if each group is a simple random sample, or no bootstrap is wanted.
    """

    group: np.ndarray
    bins: np.ndarray
    weights: Weights
    replicates: np.ndarray
    sampling: Sampling | None


def read_respondents(source: Source, request: Request, survey: Survey) -> Respondents:
    """Load the rows of a table whose groups and answers are known."""
    columns = survey.columns
    design_columns = [name for name in (columns.strata, columns.psu) if name is not None]
    table = source.read([*columns.for_counting(source), *columns.replicates, *design_columns])
    table = _one_answer_a_row(source, table, survey)
    kept = selected(source, table, columns.conditions)
    batch = table if kept.all() else table.rows(np.flatnonzero(kept))
    settle_numbers(source, [batch], columns.replicates)

    bins = np.array([item.bins_of(raw_answers(source, batch, item.name)) for item in survey.items])
    if request.pool:
        # Each answer gets a row, as if the table had been written with one column of answers.
        bins = bins.T.reshape(1, -1)
        others = [*columns.by, *columns.weights, *columns.replicates, *design_columns]
        needed = list(dict.fromkeys(others))
        table, batch = (_repeated(own, len(survey.items), needed) for own in (table, batch))
        kept = kept.repeat(len(survey.items))

    reader = WeightReader(source, columns.weight, columns.count)
    weights = reader.read(batch)
    group = survey.groups.of_rows(source, batch)
    bins[:, ~weights.known] = NO_ANSWER
    used = (bins != NO_ANSWER).any(axis=0)
    weights = weights._replace(each=np.where(used, weights.each, 0))
    replicates = np.array([reader.replicate(batch, name, used) for name in columns.replicates])

    design = None
    if request.bootstrap and not columns.replicates and (columns.weight or design_columns):
        strata = _ranks_in(source, table, columns.strata)
        psus = _ranks_in(source, table, columns.psu)
        design = _sampling(strata, psus, kept, group, weights.people)
    return Respondents(group, bins, weights, replicates, design)


def _repeated(batch: Batch, times: int, columns: list[str]) -> Batch:
    """Keep these columns, and repeat each row."""
    typed = None if batch.typed is None else only(batch.typed, columns)
    narrow = batch._replace(frame=only(batch.frame, columns), typed=typed)
    return narrow.rows(np.arange(len(batch.frame)).repeat(times))


def _ranks_in(source: Source, table: Batch, column: str | None) -> np.ndarray | None:
    return None if column is None else design_ranks(source, table.frame[column])


def _one_answer_a_row(source: Source, table: Batch, survey: Survey) -> Batch:
    """Give each entry of a list a row of its own. That takes a survey of a single item."""
    for item in survey.items:
        own = survey.columns.one_answer_a_row(source, table, item.name)
        if own is not table and len(survey.items) > 1:
            raise source.error(
                f"column {item.name!r} holds lists, whose entries belong to no respondent of the "
                "other items. Score it alone."
            )
        table = own
    return table


def _sampling(
    strata: np.ndarray | None,
    psus: np.ndarray | None,
    kept: np.ndarray,
    group_of_kept: np.ndarray,
    people_of_kept: np.ndarray,
) -> Sampling:
    """Find the units. One whose rows are all left out is still drawn, as it might have had some."""
    drawn = kept.copy()
    if psus is not None:
        in_a_kept_stratum = True if strata is None else np.isin(strata, strata[kept])
        drawn |= (psus > 0) & in_a_kept_stratum
    is_kept = kept[drawn]
    group = np.zeros(len(is_kept), np.int64)
    group[is_kept] = group_of_kept
    people = np.ones(len(is_kept))
    people[is_kept] = people_of_kept

    strata = None if strata is None else strata[drawn]
    psus = None if psus is None else psus[drawn]
    found = sampling(strata, psus, group, people)
    return found._replace(unit_of_row=found.unit_of_row[is_kept])
