"""Read all that a survey needs of a table, and no more."""

from typing import NamedTuple

import numpy as np

from mecjax.surveys.cells import columns_of
from mecjax.surveys.choosing import choose_items, read_items
from mecjax.surveys.design import Sampling, sampling
from mecjax.surveys.groups import Groups, design_ranks, find_baseline, find_groups
from mecjax.surveys.items import NO_ANSWER, Item
from mecjax.surveys.request import Request
from mecjax.surveys.selection import conditions, selected
from mecjax.surveys.weights import Weights, read_weights
from mecjax.tables.numbers import settle_numbers
from mecjax.tables.source import Source


class Respondents(NamedTuple):
    """The rows that are kept. `rows` are their indices in the table.

    There is no `sampling` if each group is a simple random sample, or no bootstrap is wanted.
    """

    rows: np.ndarray
    items: list[Item]
    groups: Groups
    baseline: int | None
    weights: Weights
    sampling: Sampling | None


def read_respondents(source: Source, request: Request) -> Respondents:
    """Only the columns that are named get loaded."""
    choice = choose_items(source, request)
    names = list(choice.readings)
    by, wanted = source.find_all(request.by, "--by"), conditions(source, request.where)
    replicates = source.find_all(request.replicate_weights, "--replicate-weights")
    weight, count, strata, psu = (
        None if (name := getattr(request, option)) is None else source.find(name, f"--{option}")
        for option in ("weight", "count", "strata", "psu")
    )
    if weight in replicates:
        source.note(f"{weight!r} is the weight itself, and so none of the replicates.")
        replicates.remove(weight)
    if request.replicate_weights and len(replicates) < 2:
        raise source.error("--replicate-weights needs two columns or more. Name them all.")
    replicates = replicates if request.bootstrap else []
    numbers = [name for name in (*names, weight, count, *replicates) if name in source.columns]
    answers = [column for name in names for column in columns_of(source, name)]
    others = [*by, *(name for name, _ in wanted), *filter(None, (strata, psu))]
    table = source.read([*answers, *numbers, *others])
    if table.frame.is_empty():
        raise source.error("there are no respondents below the header. Check the file.")

    kept = selected(source, table, wanted)
    batch = table if kept.all() else table.rows(np.flatnonzero(kept))
    settle_numbers(source, [batch], numbers)
    groups = find_groups(source, batch, by)
    base = request.baseline
    baseline = None if base is None else find_baseline(source, batch, groups, base)
    items = read_items(source, batch, choice, request)
    answered = np.any([item.bins != NO_ANSWER for item in items], axis=0)
    weights = read_weights(source, batch, answered, weight, count, replicates)

    design = None
    if request.bootstrap and not replicates and (weight or strata or psu):
        layers, units = (
            None if name is None else design_ranks(source, table.frame[name])
            for name in (strata, psu)
        )
        design = _sampling(layers, units, kept, groups, weights)
    return Respondents(np.flatnonzero(kept), items, groups, baseline, weights, design)


def _sampling(
    strata: np.ndarray | None,
    psus: np.ndarray | None,
    kept: np.ndarray,
    groups: Groups,
    weights: Weights,
) -> Sampling:
    """A unit whose rows are all left out is still drawn, as it might have held some."""
    drawn = kept.copy()
    if psus is not None:
        drawn |= (psus > 0) & (True if strata is None else np.isin(strata, strata[kept]))
    of_row, people = np.zeros(drawn.sum(), np.int64), np.ones(drawn.sum())
    of_row[kept[drawn]], people[kept[drawn]] = groups.of_row, weights.people
    strata, psus = (None if ranks is None else ranks[drawn] for ranks in (strata, psus))
    found = sampling(strata, psus, of_row, people)
    return found._replace(unit_of_row=found.unit_of_row[kept[drawn]])
