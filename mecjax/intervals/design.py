"""The sampling design: which units a replicate draws, and from which strata.

All groups and items share the draws, so differences between groups are right even where they share
a unit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mecjax.intervals.bootstrap import Bootstrap
from mecjax.notes import counted, note
from mecjax.scoring.distinct import combined_ranks


class Design(NamedTuple):
    """Each unit's stratum, in increasing order, and how many like units it stands for."""

    strata: np.ndarray
    people: np.ndarray


class Sampling(NamedTuple):
    """The units, and each row's unit."""

    design: Design
    unit_of_row: np.ndarray


def sampling(
    strata: np.ndarray | None, psus: np.ndarray | None, groups: np.ndarray, people: np.ndarray
) -> Sampling:
    """Find the units from each row's stratum and primary sampling unit.

    Both are ranks, with 0 for a blank. Without either, each group is a stratum.
    """
    _note_blanks(strata, people, "stratum", "they form one stratum")
    _note_blanks(psus, people, "unit", "each is a unit")
    blanks = np.zeros(len(groups), np.int64)
    if strata is None:
        strata = groups if psus is None else blanks
    strata = combined_ranks(strata)
    psus = blanks if psus is None else psus
    found = _units(strata, strata, psus, people)

    # A stratum of one unit shows no spread.
    lonely = np.flatnonzero(np.bincount(found.design.strata, found.design.people) == 1)
    is_lonely = np.isin(strata, lonely)
    if len(lonely) > 1:
        note(f"{len(lonely)} strata have one unit each, and are pooled into one stratum.")
        pooled = combined_ranks(np.where(is_lonely, lonely[0], strata))
        return _units(pooled, strata, psus, people)
    if len(lonely) == 1:
        note("1 stratum has one unit; its respondents are resampled one by one.")
        return _units(strata, strata, np.where(is_lonely, 0, psus), people)
    return found


def _note_blanks(ranks: np.ndarray | None, people: np.ndarray, what: str, treatment: str) -> None:
    blank = 0 if ranks is None else people[ranks == 0].sum()
    if blank:
        note(f"The {what} is blank for {counted(blank, 'respondent')}, so {treatment}.")


def _units(
    pooled: np.ndarray, strata: np.ndarray, psus: np.ndarray, people: np.ndarray
) -> Sampling:
    """Make the units within the `pooled` strata. In a row without a PSU, each person is one."""
    is_alone = psus == 0
    unused_ranks = psus.max() + 1 + np.arange(len(psus))
    unit_of_row = combined_ranks(pooled, strata, np.where(is_alone, unused_ranks, psus))
    _, first_rows = np.unique(unit_of_row, return_index=True)
    like_units = np.where(is_alone, people, 1)
    return Sampling(Design(pooled[first_rows], like_units[first_rows]), unit_of_row)


def unit_factors(design: Design, bootstrap: Bootstrap, replicates: range) -> Iterator[np.ndarray]:
    """Yield for each replicate the factor on each unit's weight, by Rao and Wu's bootstrap.

    In a stratum of n units it draws n - 1 with replacement, and scales them by n / (n - 1).
    """
    strata, people = design
    sizes = np.bincount(strata, people)
    draws = np.maximum(sizes - 1, 1).astype(np.int64)
    scale = (sizes / draws)[strata] / np.maximum(people, 1)
    generators = map(bootstrap.generator, replicates)
    draw = _draw_single_units if (people == 1).all() else _draw_counted_units
    for times_drawn in draw(design, sizes, draws, generators):
        yield times_drawn * scale


def _draw_single_units(
    design: Design, sizes: np.ndarray, draws: np.ndarray, generators: Iterator[np.random.Generator]
) -> Iterator[np.ndarray]:
    units = np.bincount(design.strata)
    first_unit = np.repeat(units.cumsum() - units, draws)
    choices = np.repeat(sizes, draws)
    for generator in generators:
        drawn = first_unit + (generator.random(len(choices)) * choices).astype(np.int64)
        yield np.bincount(drawn, minlength=len(design.strata))


def _draw_counted_units(
    design: Design, sizes: np.ndarray, draws: np.ndarray, generators: Iterator[np.random.Generator]
) -> Iterator[np.ndarray]:
    """Draw from a table of chances, with a row for each stratum."""
    strata, people = design
    units = np.bincount(strata)
    # The last cell takes what rounding leaves, so a stratum's units are put at the end of its row.
    from_the_end = np.arange(len(strata)) - units.cumsum()[strata]
    chances = np.zeros((len(sizes), units.max()))
    chances[strata, from_the_end] = people / np.maximum(sizes, 1)[strata]
    for generator in generators:
        yield generator.multinomial(draws, chances)[strata, from_the_end]
