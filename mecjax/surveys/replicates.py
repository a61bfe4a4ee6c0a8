"""Replicates of each group's masses: by the bootstrap, or by the survey's own weights."""

from collections.abc import Iterator

import numpy as np

from mecjax.intervals.bootstrap import (
    ENTRIES_AT_ONCE,
    Bootstrap,
    Part,
    resample_counts,
    unit_factors,
)
from mecjax.scoring.threads import in_threads
from mecjax.surveys.respondents import Respondents
from mecjax.surveys.tallies import Tally

MOST_GROUP_REPLICATES = 50_000_000

_DRAWS_AT_ONCE = 4_000_000


def count_replicates(people: Respondents, plan: Bootstrap) -> int:
    """Refuse a table of replicates that would not fit in memory."""
    groups, count = len(people.groups.first_rows), len(people.weights.replicates) or plan.replicates
    if groups * count > MOST_GROUP_REPLICATES:
        raise ValueError(
            f"{groups:,} groups × {count:,} replicates is above the limit of "
            f"{MOST_GROUP_REPLICATES:,}. Use fewer --by columns or fewer --replicates."
        )
    return count


def replicated(
    tally: Tally, people: Respondents, plan: Bootstrap
) -> tuple[Iterator[Part], np.ndarray]:
    """The replicates, and which groups can show a spread: one within a single unit cannot."""
    groups, bins = tally.masses.shape
    if len(people.weights.replicates):
        return _by_own_weights(tally, people), tally.n > 1
    if people.sampling is None:
        return resample_counts(tally.masses, np.arange(groups), plan), tally.n > 1

    # What each unit puts into each cell.
    design, used = people.sampling.design, (tally.cell_of_row >= 0) & (people.weights.masses > 0)
    keys = people.sampling.unit_of_row * tally.masses.size + tally.cell_of_row
    keys, places = np.unique(keys[used], return_inverse=True)
    masses = np.bincount(places, people.weights.masses[used], len(keys))
    unit, cell = np.divmod(keys, tally.masses.size)

    def draw(replicates: range) -> list[np.ndarray]:
        factors = unit_factors(design, plan, replicates)
        return [np.bincount(cell, masses * factor[unit], tally.masses.size) for factor in factors]

    def parts() -> Iterator[Part]:
        step = max(1, ENTRIES_AT_ONCE // tally.masses.size)
        for start in range(0, plan.replicates, step):
            some = range(plan.replicates)[start : start + step]
            size = max(8, _DRAWS_AT_ONCE // len(design.people))
            drawn = in_threads(draw, (some[i : i + size] for i in range(0, len(some), size)))
            whole = np.array([cells for part in drawn for cells in part], float)
            yield (slice(start, start + step), slice(None)), whole.reshape(-1, groups, bins)

    unit_in, group = np.divmod(np.unique(unit * groups + cell // bins), groups)
    return parts(), np.bincount(group, design.people[unit_in], groups) > 1


def _by_own_weights(tally: Tally, people: Respondents) -> Iterator[Part]:
    used = tally.cell_of_row >= 0
    cells, counts = tally.cell_of_row[used], people.weights.people[used]
    step = max(1, ENTRIES_AT_ONCE // tally.masses.size)
    for start in range(0, len(people.weights.replicates), step):
        weights = people.weights.replicates[start : start + step]
        masses = [np.bincount(cells, counts * each[used], tally.masses.size) for each in weights]
        yield (
            (slice(start, start + step), slice(None)),
            np.reshape(masses, (-1, *tally.masses.shape)),
        )
