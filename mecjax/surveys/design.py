"""The sampling design: which units a replicate draws, and from which strata.

All groups and items share the draws, so differences between groups are right even where they share
a unit.
"""

from typing import NamedTuple

import numpy as np

from mecjax.intervals.bootstrap import Design
from mecjax.notes import note
from mecjax.surveys.groups import combined


class Sampling(NamedTuple):
    """The units, and each row's unit."""

    design: Design
    unit_of_row: np.ndarray


def sampling(
    strata: np.ndarray | None, psus: np.ndarray | None, groups: np.ndarray, people: np.ndarray
) -> Sampling:
    """`strata` and `psus` are ranks with 0 for a blank. Without either, each group is a stratum."""
    rows = len(groups)
    for ranks, treatment in (
        (strata, "stratum form one stratum"),
        (psus, "unit are each their own unit"),
    ):
        if ranks is not None and (blank := people[ranks == 0].sum()):
            note(f"{blank:,.0f} respondents with a blank {treatment}.")
    if strata is None:
        strata = groups if psus is None else np.zeros(rows, np.int64)
    alone = np.ones(rows, bool) if psus is None else psus == 0
    clusters = np.zeros(rows, np.int64) if psus is None else psus
    pooled = whole = combined(strata)

    def units() -> Sampling:
        """The people of a row that is `alone` are each a unit."""
        of_row = combined(
            pooled, whole, np.where(alone, rows + clusters.max() + np.arange(rows), clusters)
        )
        first = np.unique(of_row, return_index=True)[1]
        return Sampling(Design(pooled[first], np.where(alone, people, 1)[first]), of_row)

    lonely = np.flatnonzero(np.bincount(*units().design) == 1)
    if len(lonely) > 1:
        note(f"{len(lonely)} strata have one unit each, and are pooled into one stratum.")
        pooled = combined(np.where(np.isin(whole, lonely), lonely[0], whole))
    elif len(lonely) == 1:
        note("1 stratum has one unit; its respondents are resampled one by one.")
        alone = alone | (whole == lonely[0])
    return units()
