"""Count a table's rows by group and raw answer, a batch at a time.

Nothing is interpreted here, so the cost of a row is Polars' alone. Memory grows with the distinct
pairs of a group and an answer, and not with the rows.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import counted
from mecjax.surveys.columns import Columns
from mecjax.surveys.items import raw_answers
from mecjax.surveys.keys import raw_keys
from mecjax.tables.numbers import PercentageWatch, numeric
from mecjax.tables.source import Batch, Source

# How many people each row stands for, and what each of them weighs.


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
        whole = (people % 1 == 0) & (people < 2**53)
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


# Count a table's rows by group and raw answer, a batch at a time.

# What is added up. `rows` is always there, and the others where they would differ from it.
SUMS = ("rows", "people", "weighed_people", "mass")

# Merging costs as much as counting, so it waits until the later parts have this many times the rows
# of the first, and at least this many rows.
_GROWTH_TO_MERGE = 3
_FEWEST_ROWS_TO_MERGE = 2_000_000


@dataclass
class RawCounts:
    """Partial counts for each item: frames of the groups' keys, the raw answer and the `SUMS`."""

    rows: int = 0
    kept_rows: int = 0
    parts: dict[str, list[pl.DataFrame]] = field(default_factory=dict)

    def add(self, item: str, part: pl.DataFrame) -> None:
        """Take in more counts of one item."""
        parts = self.parts.setdefault(item, [])
        parts.append(part)
        later_rows = sum(map(len, parts[1:]))
        room = max(_GROWTH_TO_MERGE * len(parts[0]), _FEWEST_ROWS_TO_MERGE / len(self.parts))
        if later_rows > room:
            parts[:] = [_summed(pl.concat(parts))]

    def has_the_types_of(self, other: "RawCounts") -> bool:
        """Say whether the two can be merged."""
        return all(own[0].schema == other.parts[item][0].schema for item, own in self.parts.items())

    def merge(self, other: "RawCounts") -> None:
        """Take in the counts of another table."""
        self.rows += other.rows
        self.kept_rows += other.kept_rows
        for item, parts in other.parts.items():
            for part in parts:
                self.add(item, part)


# Counts a whole table: here, or part by part on a cluster.
CountTable = Callable[[Source, Columns], RawCounts]


def count_rows(source: Source, columns: Columns) -> RawCounts:
    """Count in one pass. The decimal mark of the weights must be settled."""
    counts = RawCounts()
    weights = WeightReader(source, columns.weight, columns.count)
    for whole in source.batches(columns.for_counting(source)):
        batch = columns.kept_rows(source, whole)
        counts.rows += len(whole.frame)
        counts.kept_rows += len(batch.frame)
        shared = _keys_and_sums(source, batch, columns, weights)
        for item in columns.items:
            own = columns.one_answer_a_row(source, batch, item)
            beside = shared if own is batch else _keys_and_sums(source, own, columns, weights)
            counts.add(item, _summed(raw_answers(source, own, item).hstack(beside)))
    return counts


def _keys_and_sums(
    source: Source, batch: Batch, columns: Columns, reader: WeightReader
) -> list[pl.Series]:
    series = raw_keys(source, batch, columns.keys).get_columns()
    if not columns.weights:
        return series
    weights = reader.read(batch)
    series.append(pl.Series("people", weights.people))
    if columns.weight is not None:
        series.append(pl.Series("weighed_people", weights.people * weights.known))
        series.append(pl.Series("mass", weights.masses))
    return series


def _summed(frame: pl.DataFrame) -> pl.DataFrame:
    """Add up the rows that are alike. A frame without `rows` has not been counted yet."""
    keys = [name for name in frame.columns if name not in SUMS]
    sums = [pl.col(name).sum() for name in SUMS if name in frame.columns]
    if "rows" not in frame.columns:
        sums.insert(0, pl.len().cast(pl.Int64).alias("rows"))

    # The streaming engine adds floats in an order that varies, which would change the last bits.
    adds_floats = "mass" in frame.columns
    groups = frame.lazy().group_by(keys, maintain_order=adds_floats)
    return groups.agg(sums).collect(engine="in-memory" if adds_floats else "streaming")
