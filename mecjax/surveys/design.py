"""The sampling design, for the rescaled bootstrap of Rao and Wu.

In a stratum of n units, a replicate draws n - 1 with replacement and scales their weights by
n / (n - 1). All groups and items share the draws, so differences between groups are right even
where they share a unit.
"""

import logging
from typing import NamedTuple

import numpy as np

from mecjax.scoring.bootstrap import Design
from mecjax.surveys.groups import combined

_log = logging.getLogger("mecjax")


class Sampling(NamedTuple):
    """The draws, each respondent's unit, and the factor on each respondent's weight."""

    design: Design
    unit_of_row: np.ndarray
    factor_of_row: np.ndarray


def sampling(strata: np.ndarray | None, psus: np.ndarray | None, groups: np.ndarray) -> Sampling:
    """`strata` and `psus` are ranks with 0 for a blank. Without either, each group is a stratum."""
    rows = len(groups)
    for ranks, treatment in (
        (strata, "stratum form one stratum"),
        (psus, "unit are each their own unit"),
    ):
        if ranks is not None and (blank := np.count_nonzero(ranks == 0)):
            _log.info(f"{blank:,} respondents with a blank {treatment}.")
    if strata is None:
        strata = groups if psus is None else np.zeros(rows, np.int64)
    own = np.arange(1, rows + 1)
    psus = own if psus is None else np.where(psus == 0, psus.max() + own, psus)
    strata = combined(strata)
    units = combined(strata, psus)

    lonely = np.flatnonzero(_units_per_stratum(strata, units) == 1)
    is_lonely = np.isin(strata, lonely)
    if len(lonely) > 1:
        _log.info(f"{len(lonely)} strata have one unit each, and are pooled into one stratum.")
        strata = combined(np.where(is_lonely, lonely[0], strata))
    elif len(lonely) == 1:
        _log.info("1 stratum has one unit; its respondents are resampled one by one.")
    units = combined(strata, units, own * (is_lonely & (len(lonely) == 1)))

    sizes = _units_per_stratum(strata, units)
    draws = np.maximum(sizes - 1, 1)
    starts = sizes.cumsum() - sizes
    start, size = (np.repeat(values, draws).astype(np.int32) for values in (starts, sizes))
    return Sampling(Design(start, size, int(sizes.sum())), units, (sizes / draws)[strata])


def _units_per_stratum(strata: np.ndarray, units: np.ndarray) -> np.ndarray:
    return np.bincount(strata[np.unique(units, return_index=True)[1]])
