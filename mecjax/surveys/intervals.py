"""Bootstrap replicates of each group's scores."""

from collections.abc import Iterator

import numpy as np

from mecjax.scoring.bootstrap import Bootstrap, Entries, resample_counts, resample_units
from mecjax.scoring.scale import score_on_scale
from mecjax.scoring.score import Scorer
from mecjax.surveys.design import Sampling
from mecjax.surveys.tallies import Tally

MOST_GROUP_REPLICATES = 50_000_000

_ENTRIES_AT_ONCE = 4_000_000


def check_size(groups: int, plan: Bootstrap) -> None:
    """Refuse a table of replicates that would not fit in memory."""
    if groups * plan.replicates > MOST_GROUP_REPLICATES:
        raise ValueError(
            f"{groups:,} groups × {plan.replicates:,} replicates is above the limit of "
            f"{MOST_GROUP_REPLICATES:,}. Use fewer --by columns or fewer --replicates."
        )


def replicate_scores(
    tally: Tally, sampling: Sampling | None, scorer: Scorer, plan: Bootstrap
) -> dict[str, np.ndarray]:
    """(replicates, groups) per measure. A group within one unit has no spread to show: NaN."""
    groups, bins = tally.masses.shape
    scores = {name: np.empty((plan.replicates, groups)) for name in scorer.measures}
    if sampling is None:
        parts, units = _by_group(tally, plan, scorer.device), tally.n
    else:
        entries = _entries(tally, sampling)
        parts = _by_replicate(tally, sampling, entries, plan, scorer.device)
        pairs = entries.cell // bins * np.int64(sampling.design.units) + entries.unit
        occupied = np.unique(pairs[entries.mass > 0])
        units = np.bincount(occupied // sampling.design.units, minlength=groups)
    for place, masses in parts:
        scored = score_on_scale(scorer, masses, tally.item.scale.positions)
        for name, values in scored.scores.items():
            scores[name][place] = values
    return {name: np.where(units > 1, values, np.nan) for name, values in scores.items()}


Parts = Iterator[tuple[tuple[slice, slice], np.ndarray]]


def _by_group(tally: Tally, plan: Bootstrap, device: str | None) -> Parts:
    """Without weights or a design, resampling respondents is a multinomial draw."""
    groups, bins = tally.masses.shape
    step = max(1, _ENTRIES_AT_ONCE // (plan.replicates * bins))
    for start in range(0, groups, step):
        some = slice(start, start + step)
        yield (
            (slice(None), some),
            resample_counts(tally.masses[some], np.arange(groups)[some], plan, device),
        )


def _by_replicate(
    tally: Tally, sampling: Sampling, entries: Entries, plan: Bootstrap, device: str | None
) -> Parts:
    step = max(1, _ENTRIES_AT_ONCE // tally.masses.size)
    for start in range(0, plan.replicates, step):
        some = slice(start, start + step)
        replicates = range(plan.replicates)[some]
        masses = resample_units(
            sampling.design, entries, tally.masses.size, replicates, plan.seed, device
        )
        yield (some, slice(None)), masses.reshape(-1, *tally.masses.shape)


def _entries(tally: Tally, sampling: Sampling) -> Entries:
    """Each unit's weight per cell, padded with zeros so that similar items share compiled code."""
    cells = tally.masses.size
    answered = tally.cell_of_row >= 0
    keys, places = np.unique(
        (sampling.unit_of_row * cells + tally.cell_of_row)[answered], return_inverse=True
    )
    masses = np.bincount(
        places, (tally.weights * sampling.factor_of_row)[answered], len(keys)
    ).astype(float)
    grain = 1 << max(len(keys).bit_length() - 3, 6)
    keys, masses = (np.pad(array, (0, grain - len(keys) % grain)) for array in (keys, masses))
    return Entries((keys // cells).astype(np.int32), (keys % cells).astype(np.int32), masses)
