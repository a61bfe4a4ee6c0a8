"""How many people each row stands for, and what each of them weighs."""

from typing import NamedTuple

import numpy as np

from mecjax.scoring.checks import first
from mecjax.tables.numbers import numeric, refuse_mixed_percentages
from mecjax.tables.source import Batch, Source


class Weights(NamedTuple):
    """For each row. `replicates` are the survey's own weights, as (replicates, rows)."""

    people: np.ndarray
    each: np.ndarray
    known: np.ndarray
    replicates: np.ndarray

    @property
    def masses(self) -> np.ndarray:
        return self.people * self.each


def read_weights(
    source: Source,
    batch: Batch,
    answered: np.ndarray,
    weight: str | None,
    count: str | None,
    replicates: list[str],
) -> Weights:
    """A row without a weight is left out. The weights of rows that answered nothing may be bad."""

    def column(name: str | None, what: str, needed: np.ndarray) -> np.ndarray:
        if name is None:
            return np.ones(len(answered))
        frame = numeric(source, batch, [name])
        refuse_mixed_percentages(source, batch, frame)
        values = frame.to_series().to_numpy().astype(float)
        if (bad := needed & ((values < 0) | (values == np.inf))).any():
            message = f"the {what} {values[bad][0]:g} is negative or not finite. Correct the cell."
            raise source.error_at(batch, first(bad)[0], name, message)
        return values

    def refuse(bad: np.ndarray, name: str | None, message: str) -> None:
        if bad.any():
            raise source.error_at(batch, first(bad)[0], name, message)

    people = column(count, "count", np.ones_like(answered))
    refuse(np.isnan(people), count, "the count is missing. Write 0 for nobody.")
    whole = (people % 1 == 0) & (people < 2**53)
    refuse(~whole, count, "--count needs whole numbers of people. For other numbers, use --weight.")
    each = column(weight, "weight", answered)
    known = ~np.isnan(each)
    if (blank := answered & ~known).any():
        refuse(blank & ~(answered & known).any(), weight, "no answer has a weight. Name another.")
        place = f"{source.unit} {batch.numbers[first(blank)[0]]}"
        source.note(
            f"{blank.sum():,} row(s) without a weight count as missing; the first is {place}."
        )
    used, own = answered & known, np.empty((len(replicates), len(answered)))
    for row, name in zip(own, replicates, strict=True):
        row[:] = np.where(used, column(name, "weight", used), 0)
        refuse(np.isnan(row), name, "the replicate weight is missing. Write 0 if it is none.")
    return Weights(people, np.where(used, each, 0), known, own)
