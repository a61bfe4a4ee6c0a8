"""The counts in a table's bins, checked."""

from itertools import chain
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.histograms.bins import Bins
from mecjax.scoring.arrays import first
from mecjax.tables.lists import as_lists, spread
from mecjax.tables.numbers import is_percentage, numeric, settle_numbers, written
from mecjax.tables.source import Batch, Source


class Counts(NamedTuple):
    """Shape (rows, bins). If the rows are ragged, `lengths` has each one's count of bins."""

    masses: np.ndarray
    lengths: np.ndarray | None = None

    def rows(self, which: slice | np.ndarray) -> "Counts":
        return Counts(self.masses[which], None if self.lengths is None else self.lengths[which])

    def followed_by(self, other: "Counts") -> "Counts":
        masses = np.concatenate([self.masses, other.masses])
        if self.lengths is None or other.lengths is None:
            return Counts(masses)
        return Counts(masses, np.concatenate([self.lengths, other.lengths]))


def settle_counts(source: Source, bins: Bins) -> bool:
    """Find the decimal mark, and say whether text holds whole numbers alone. That takes a pass."""
    if source.numeric.issuperset(bins.columns):
        return False
    batches = (_one_column_a_bin(batch, bins) for batch in source.batches(bins.columns))
    first_batch = next(batches)
    return settle_numbers(source, chain([first_batch], batches), first_batch.frame.columns)


def _one_column_a_bin(batch: Batch, bins: Bins) -> Batch:
    if not bins.listed:
        return batch
    cells = batch.frame[bins.columns[0]]
    lists = as_lists(cells)
    if lists is None:
        lists = cells.to_frame().select(pl.concat_list(pl.nth(0))).to_series()
    return spread(batch, lists, len(bins.positions))


def read_counts(source: Source, batch: Batch, bins: Bins, whole: bool = False) -> Counts:
    """Read and check the counts of a batch.

    Typed columns give the narrowest dtype that they share. Text gives integers if it is `whole`.
    """
    batch = _one_column_a_bin(batch, bins)
    columns = batch.frame.columns if bins.listed else bins.columns
    frame = numeric(source, batch, columns)
    lengths = None
    if bins.ragged or any(series.has_nulls() for series in frame):
        lengths = _lengths_of_rows(source, batch, frame, ragged=bins.ragged)
        frame = frame.fill_null(0)

    counts = frame.to_numpy()
    _refuse_bad_counts(source, batch, counts, columns)
    if not bins.listed:
        _refuse_second_header(source, batch, counts, bins)
    if all(written(batch, name) is None for name in columns):
        return Counts(counts, lengths)
    if counts.dtype.kind == "f" and not whole:
        _refuse_some_percentages(source, batch, counts, columns)
    return Counts(counts.astype(np.int64 if whole else float, copy=False), lengths)


def _lengths_of_rows(
    source: Source, batch: Batch, frame: pl.DataFrame, *, ragged: bool
) -> np.ndarray:
    """Count each row's bins. Refuse a blank, unless it is among those that end a ragged row."""
    is_blank = np.column_stack([series.is_null() for series in frame])
    is_blank_to_the_end = np.logical_and.accumulate(is_blank[:, ::-1], axis=1)[:, ::-1]
    is_beyond_the_scale = is_blank_to_the_end & ~is_blank[:, :1]
    is_missing = is_blank & ~is_beyond_the_scale if ragged else is_blank
    if is_missing.any():
        row, place = first(is_missing)
        message = "the count is missing. Write 0 if nobody chose it"
        if is_beyond_the_scale[row, place]:
            message += ", or use `ragged` if the row's scale is shorter"
        raise source.error_at(batch, row, frame.columns[place], f"{message}.")
    return frame.width - is_beyond_the_scale.sum(axis=1)


def _refuse_bad_counts(
    source: Source, batch: Batch, counts: np.ndarray, columns: list[str]
) -> None:
    """Raise an error about the first count that is negative or infinite, if there is one."""
    if counts.size == 0:
        return
    if counts.min() >= 0 and counts.max() < np.inf:  # this test needs no array of flags
        return
    is_bad = (counts < 0) | (counts == np.inf)
    row, place = first(is_bad)
    count = counts[row, place]
    cause = "negative" if count < 0 else "not finite"
    message = f"the count {count:g} is {cause}. Correct the cell."
    raise source.error_at(batch, row, columns[place], message)


def _refuse_some_percentages(
    source: Source, batch: Batch, counts: np.ndarray, columns: list[str]
) -> None:
    are_percentages = np.column_stack([is_percentage(batch.frame[name]) for name in columns])
    are_plain = (counts > 0) & ~are_percentages
    is_mixed = are_percentages.any(axis=1) & are_plain.any(axis=1)
    message = "some counts are percentages and some are not. Write them all one way."
    source.refuse(batch, is_mixed, message)


def _refuse_second_header(source: Source, batch: Batch, counts: np.ndarray, bins: Bins) -> None:
    """Refuse a header such as id,1,2,3 where two files were joined. It would pass for counts."""
    bin_names = set(bins.columns)
    texts = (s for s in batch.frame if s.dtype == pl.String and s.name not in bin_names)
    if (labels := next(texts, None)) is None:
        return
    numbers = pl.Series(bins.columns).cast(pl.Float64, strict=False).to_numpy()
    for row in (labels == labels.name).arg_true():
        if np.array_equal(counts[row], numbers):
            raise source.error_at(batch, row, None, "this row repeats the header. Remove it.")


class TotalFinder:
    """Watches batches of counts go by, for a spreadsheet's row of totals at the top or bottom."""

    def __init__(self) -> None:
        self._rows = 0
        self._sums: np.ndarray | float = 0.0
        self._ends: dict[str, np.ndarray] = {}

    def add(self, counts: np.ndarray) -> None:
        if len(counts):
            self._rows += len(counts)
            self._sums = self._sums + counts.sum(axis=0, dtype=float)
            self._ends.setdefault("first", counts[0].astype(float))
            self._ends["last"] = counts[-1].astype(float)

    def warn(self, source: Source) -> None:
        """Warn if the first or the last row is the sum of all the others."""
        for which, row in self._ends.items():
            others = self._sums - row
            if self._rows > 2 and row.any() and np.allclose(others, row, rtol=1e-9, atol=0):
                source.warn(f"the {which} row is the sum of the others, and is used too.")


def warn_of_a_total(source: Source, counts: np.ndarray) -> None:
    """Look for a row of totals in a table that is at hand."""
    finder = TotalFinder()
    finder.add(counts)
    finder.warn(source)
