"""Replicates of a table of histograms whose people have weights, or come in units."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mecjax.devices.threads import in_threads
from mecjax.intervals.bootstrap import ENTRIES_AT_ONCE, Bootstrap, Part
from mecjax.intervals.design import Sampling, unit_factors

# A thread draws about this many units at a time, and at least this many replicates.
_DRAWS_A_TASK = 4_000_000
_FEWEST_REPLICATES_A_TASK = 8


class Answers(NamedTuple):
    """The rows that have an answer, and the cell of each in the flattened (groups, bins) table."""

    rows: np.ndarray
    cells: np.ndarray
    groups: int
    bins: int

    @property
    def table_size(self) -> int:
        """The count of cells."""
        return self.groups * self.bins


class Replicates(NamedTuple):
    """The replicates' masses, and which groups can show a spread: one in a single unit cannot."""

    parts: Iterator[Part]
    have_spread: np.ndarray


def by_own_weights(answers: Answers, people: np.ndarray, weights: np.ndarray) -> Iterator[Part]:
    """Tally the rows under each of a survey's own (replicates, rows) weights."""
    counts = people[answers.rows]
    for some in _runs_of_replicates(len(weights), answers):
        own_weights = weights[some, answers.rows]
        tables = [np.bincount(answers.cells, counts * w, answers.table_size) for w in own_weights]
        yield _part(some, tables, answers)


def by_units(
    answers: Answers, row_masses: np.ndarray, sampling: Sampling, bootstrap: Bootstrap
) -> Replicates:
    """Tally the rows under the bootstrap of their units."""
    size, design = answers.table_size, sampling.design

    # Add up what each unit puts into each cell.
    has_mass = row_masses[answers.rows] > 0
    rows, cells = answers.rows[has_mass], answers.cells[has_mass]
    pairs, pair_of_row = np.unique(sampling.unit_of_row[rows] * size + cells, return_inverse=True)
    masses = np.bincount(pair_of_row, row_masses[rows], len(pairs))
    unit, cell = np.divmod(pairs, size)

    def draw(replicates: range) -> list[np.ndarray]:
        all_factors = unit_factors(design, bootstrap, replicates)
        return [np.bincount(cell, masses * factors[unit], size) for factors in all_factors]

    def parts() -> Iterator[Part]:
        a_task = max(_FEWEST_REPLICATES_A_TASK, _DRAWS_A_TASK // len(design.people))
        for some in _runs_of_replicates(bootstrap.replicates, answers):
            replicates = range(bootstrap.replicates)[some]
            tasks = [replicates[at : at + a_task] for at in range(0, len(replicates), a_task)]
            tables = [table for drawn in in_threads(draw, tasks) for table in drawn]
            yield _part(some, tables, answers)

    units_in_groups = np.unique(unit * answers.groups + cell // answers.bins)
    own_unit, group = np.divmod(units_in_groups, answers.groups)
    units_a_group = np.bincount(group, design.people[own_unit], answers.groups)
    return Replicates(parts(), units_a_group > 1)


def _runs_of_replicates(count: int, answers: Answers) -> Iterator[slice]:
    at_once = max(1, ENTRIES_AT_ONCE // answers.table_size)
    return (slice(start, start + at_once) for start in range(0, count, at_once))


def _part(replicates: slice, tables: list[np.ndarray], answers: Answers) -> Part:
    all_groups = slice(None)
    masses = np.array(tables, float).reshape(-1, answers.groups, answers.bins)
    return (replicates, all_groups), masses
