"""How many people each row stands for, and what each of them weighs."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mecjax.checks import LARGEST_EXACT_INTEGER
from mecjax.notes import counted
from mecjax.tables.numbers import PercentageWatch, numeric
from mecjax.tables.source import Batch, Source


class Weights(NamedTuple):
    """For each row, its count of people and the weight of each. A blank weight is NaN."""

    people: np.ndarray
    each: np.ndarray

    @property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.each)

    @property
    def masses(self) -> np.ndarray:
        """0 for a blank weight, and NaN for a bad one."""
        each = np.where(self.known, self.each, 0)
        return self.people * np.where(_is_bad(each), np.nan, each)


def _is_bad(values: np.ndarray) -> np.ndarray:
    return (values < 0) | (values == np.inf)


class WeightReader:
    """Reads weights, batch after batch. Those of rows that answered nothing may be bad."""

    def __init__(self, source: Source, weight: str | None, count: str | None) -> None:
        self._source = source
        self._weight = weight
        self._count = count
        self._watches: dict[str, PercentageWatch] = defaultdict(lambda: PercentageWatch(source))
        self._blank_rows = 0
        self._first_blank: Batch | None = None
        self._has_a_weighed_answer = False

    def read(self, batch: Batch) -> Weights:
        """Read the two columns. The counts are checked now, and the weights by `check`."""
        people = self._numbers(batch, self._count)
        self._refuse_bad(batch, people, self._count, "count")
        refuse = self._source.refuse
        refuse(batch, np.isnan(people), "the count is missing. Write 0 for nobody.", self._count)
        whole = (people % 1 == 0) & (people < LARGEST_EXACT_INTEGER)
        message = "`count` needs whole numbers of people. For other numbers, use `weight`."
        refuse(batch, ~whole, message, self._count)
        return Weights(people, self._numbers(batch, self._weight))

    def check(self, batch: Batch, answered: np.ndarray) -> None:
        """Refuse a bad weight in a row that `answered`, and keep count of the blank ones."""
        each = self._numbers(batch, self._weight)
        self._refuse_bad(batch, np.where(answered, each, 0), self._weight, "weight")
        blank = np.flatnonzero(answered & np.isnan(each))
        self._blank_rows += len(blank)
        self._has_a_weighed_answer |= len(blank) < answered.sum()
        if len(blank) and self._first_blank is None:
            self._first_blank = batch.rows(blank[:1])

    def tell_of_blanks(self) -> None:
        """Say what became of the blank weights that `check` has seen."""
        source, first = self._source, self._first_blank
        if first is None:
            return
        if not self._has_a_weighed_answer:
            raise source.error_at(first, 0, self._weight, "no answer has a weight. Name another.")
        rows = counted(self._blank_rows, "row")
        place = source.place(first, 0)
        source.note(f"counted as missing: {rows} without a weight. The first is {place}.")

    def replicate(self, batch: Batch, column: str, used: np.ndarray) -> np.ndarray:
        """Read one of the survey's own replicate weights, which each `used` row must have."""
        values = np.where(used, self._numbers(batch, column), 0)
        self._refuse_bad(batch, values, column, "weight")
        message = "the replicate weight is missing. Write 0 if it is none."
        self._source.refuse(batch, np.isnan(values), message, column)
        return values

    def _numbers(self, batch: Batch, column: str | None) -> np.ndarray:
        if column is None:
            return np.ones(len(batch.frame))
        values = numeric(self._source, batch, [column]).to_series()
        self._watches[column].add(batch, values)
        return values.to_numpy().astype(float)

    def _refuse_bad(self, batch: Batch, values: np.ndarray, column: str | None, what: str) -> None:
        bad = _is_bad(values)
        if bad.any():
            message = f"the {what} {values[bad][0]:g} is negative or not finite. Correct the cell."
            self._source.refuse(batch, bad, message, column)
