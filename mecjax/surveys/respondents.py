"""Each respondent's own row, for the options that cannot do with counts.

Those are a joint score, and intervals with weights or a design. Their columns must fit in memory.
"""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.intervals.design import Sampling, sampling
from mecjax.notes import listing
from mecjax.surveys.groups import design_ranks
from mecjax.surveys.items import NO_ANSWER
from mecjax.surveys.raw_answers import raw_answers
from mecjax.surveys.request import Request
from mecjax.surveys.selection import selected
from mecjax.surveys.tallies import Survey
from mecjax.surveys.weights import WeightReader, Weights
from mecjax.tables.numbers import read_with_numbers
from mecjax.tables.source import Batch, Source, only


class Respondents(NamedTuple):
    """The rows that are kept. Pooled items are one, with each row repeated for each of them.

    Attributes:
        group: Each row's group.
        bins: (items, rows), with `NO_ANSWER` also where a row has no weight. They are numbered
            as in the survey's tallies.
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
    needed = [*columns.for_counting(source), *columns.replicates, *design_columns]
    table = read_with_numbers(source, needed, columns.replicates)
    table = _one_answer_a_row(source, table, survey)
    kept = selected(source, table, columns.conditions)
    batch = table if kept.all() else table.rows(np.flatnonzero(kept))

    replicate_columns = _without_flags(source, table, columns.replicates)
    bins = np.array([item.bins_of(raw_answers(source, batch, item.name)) for item in survey.items])
    if request.pool:
        # Each answer gets a row, as if the table had been written with one column of answers.
        bins = bins.T.reshape(1, -1)
        others = [*columns.by, *columns.weights, *columns.replicates, *design_columns]
        table, batch = (_repeated(rows, len(survey.items), others) for rows in (table, batch))
        kept = kept.repeat(len(survey.items))

    reader = WeightReader(source, columns.weight, columns.count)
    weights = reader.read(batch)
    group = survey.groups.of_rows(source, batch)
    bins[:, ~weights.known] = NO_ANSWER
    if survey.parts is not None:
        cell = survey.parts.cells.of_rows(source, batch)
        widths = (len(item.scale.positions) for item in survey.items)
        bins = np.array(
            [survey.parts.bins(cell, *of_item) for of_item in zip(bins, widths, strict=False)]
        )
    used = (bins != NO_ANSWER).any(axis=0)
    weights = weights._replace(each=np.where(used, weights.each, 0))
    replicates = np.array([reader.replicate(batch, name, used) for name in replicate_columns])

    design = None
    if request.bootstrap and not columns.replicates and (columns.weight or design_columns):
        strata = _ranks_in(source, table, columns.strata)
        psus = _ranks_in(source, table, columns.psu)
        design = _sampling(strata, psus, kept, group, weights.people)
    return Respondents(group, bins, weights, replicates, design)


def _without_flags(source: Source, table: Batch, columns: list[str]) -> list[str]:
    """Leave out a column such as IPUMS's `repwtp`, which only says that there are replicates."""
    if not columns:
        return columns
    distinct = {name: table.frame[name].drop_nulls().unique().head(3) for name in columns}
    are_numbered = [bool(re.search(r"\d", name)) for name in columns]
    flags = []
    for name, is_numbered in zip(columns, are_numbered, strict=True):
        values = set(distinct[name].cast(pl.Float64, strict=False))
        stands_out = not is_numbered and are_numbered.count(False) == 1
        if len(distinct[name]) == 1 or (stands_out and values == {0, 1}):
            flags.append(name)
    if len(columns) - len(flags) < 2:
        return columns
    if flags:
        source.warn(f"left out of `replicate_weights`, as a flag and no weight: {listing(flags)}.")
    return [name for name in columns if name not in flags]


def _repeated(batch: Batch, times: int, columns: list[str]) -> Batch:
    """Keep these columns, and repeat each row."""
    narrow = batch.changed(lambda frame: only(frame, list(dict.fromkeys(columns))))
    return narrow.rows(np.arange(len(batch.frame)).repeat(times))


def _ranks_in(source: Source, table: Batch, column: str | None) -> np.ndarray | None:
    return None if column is None else design_ranks(source, table.frame[column])


def _one_answer_a_row(source: Source, table: Batch, survey: Survey) -> Batch:
    """Give each entry of a list a row of its own. That takes a survey of a single item."""
    for item in survey.items:
        by_answer = survey.columns.one_answer_a_row(source, table, item.name)
        if by_answer is not table and len(survey.items) > 1:
            raise source.error(
                f"column {item.name!r} holds lists, whose entries belong to no respondent of the "
                "other items. Score it alone."
            )
        table = by_answer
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
