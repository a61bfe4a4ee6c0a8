"""One histogram per group."""

from typing import NamedTuple

import numpy as np

from mecjax.scoring.checks import first
from mecjax.surveys.groups import Groups
from mecjax.surveys.items import NO_ANSWER, Item
from mecjax.tables.numbers import numeric
from mecjax.tables.source import Batch, Source

MOST_CELLS = 100_000_000


class Tally(NamedTuple):
    """An item's masses as (groups, bins), its counts of people, and each respondent's part."""

    item: Item
    masses: np.ndarray
    n: np.ndarray
    n_missing: np.ndarray
    cell_of_row: np.ndarray
    weights: np.ndarray


def tally(item: Item, groups: Groups, weights: np.ndarray) -> Tally:
    """Add up the weights. `n` and `n_missing` count people, whatever they weigh."""
    count, bins = len(groups.first_rows), len(item.scale.positions)
    if count * bins > MOST_CELLS:
        raise ValueError(
            f"{count:,} groups × {bins:,} bins is above the limit of {MOST_CELLS:,}. "
            "Use fewer --by columns or fewer --bins."
        )
    answered = item.bins != NO_ANSWER
    cells = np.where(answered, groups.of_row * bins + item.bins, NO_ANSWER)
    masses = np.bincount(cells[answered], weights[answered], count * bins).astype(float)
    n, n_missing = (
        np.bincount(groups.of_row[rows], minlength=count) for rows in (answered, ~answered)
    )
    return Tally(item, masses.reshape(count, bins), n, n_missing, cells, weights)


def read_weights(source: Source, batch: Batch, name: str, items: list[Item]) -> np.ndarray:
    """Only a respondent who answered nothing may lack a weight."""
    weights = numeric(source, batch, [name]).to_series().to_numpy().astype(float)
    answered = np.any([item.bins != NO_ANSWER for item in items], axis=0)
    if (bad := answered & ~((weights >= 0) & (weights < np.inf))).any():
        (row,) = first(bad)
        cause = (
            "is missing"
            if np.isnan(weights[row])
            else f"{weights[row]:g} is negative or not finite"
        )
        raise source.error_at(
            batch, row, name, f"the weight {cause}. Write 0 to leave the row out."
        )
    return np.where(answered, weights, 0)
