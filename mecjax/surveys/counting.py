"""Count a table's rows by group and raw answer, a batch at a time.

Nothing is interpreted here, so the cost of a row is Polars' alone. Memory grows with the distinct
pairs of a group and an answer, and not with the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import polars as pl

from mecjax.surveys.columns import Columns
from mecjax.surveys.keys import raw_keys
from mecjax.surveys.raw_answers import raw_answers
from mecjax.surveys.weights import WeightReader
from mecjax.tables.source import Batch, Source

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
        return all(
            frames[0].schema == other.parts[item][0].schema for item, frames in self.parts.items()
        )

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
            by_answer = columns.one_answer_a_row(source, batch, item)
            beside = (
                shared
                if by_answer is batch
                else _keys_and_sums(source, by_answer, columns, weights)
            )
            counts.add(item, _summed(raw_answers(source, by_answer, item).hstack(beside)))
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
