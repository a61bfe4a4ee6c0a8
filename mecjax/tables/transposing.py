"""A crosstab on its side: its rows become the columns."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from mecjax.tables.cells import flat
from mecjax.tables.shielding import unshielded, with_shielded_names
from mecjax.tables.source import MOST_COLUMNS, Batch, Source, only

LABEL = "group"


def transposed(source: Source) -> Source:
    """Turn a table. Its first column names the new columns, and `LABEL` holds the old ones."""
    answer_column, *groups = source.columns
    if source.count_rows(MOST_COLUMNS) > MOST_COLUMNS:
        raise source.error(f"`transpose` takes at most {MOST_COLUMNS:,} rows. Drop it.")
    whole = source.read(source.columns)
    answers = flat(whole.frame[answer_column]).cast(pl.String).str.strip_chars().fill_null("")
    if not groups or answers.is_empty():
        raise source.error("`transpose` needs rows of answers, with columns of counts beside them.")
    _check_answers(source, whole, answers.to_list())

    def turned(cells: pl.DataFrame, labels: pl.Series) -> pl.DataFrame:
        return only(cells, groups).transpose(column_names=answers).insert_column(0, labels)

    frame, typed = _in_one_type(whole, groups)
    frame = turned(frame, pl.Series(LABEL, list(map(unshielded, groups))))
    if typed is not None:
        typed = turned(typed, pl.Series(LABEL, [None] * len(groups), pl.Float64))

    rows = Batch(frame, range(2, len(groups) + 2), typed=typed)

    def batches(columns: list[str]) -> Iterator[Batch]:
        yield rows.changed(lambda cells: only(cells, columns))

    result = Source(source.name, frame.columns, batches, "column", len(groups))
    result.decimal, result.usual_decimal = source.decimal, source.usual_decimal
    return with_shielded_names(result)


def _in_one_type(whole: Batch, groups: list[str]) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """Return all cells as numbers, or else as text with the typed numbers beside them."""
    frame = pl.DataFrame([flat(series) for series in whole.frame])
    if all(frame[name].dtype.is_numeric() for name in groups):
        return frame, whole.typed
    typed = whole.typed
    if typed is None:
        typed = pl.DataFrame([_typed_numbers(series) for series in frame])
    return frame.cast(pl.String), typed


def _typed_numbers(series: pl.Series) -> pl.Series:
    if series.dtype.is_numeric():
        return series.cast(pl.Float64)
    return pl.Series(series.name, [None] * len(series), pl.Float64)


def _check_answers(source: Source, whole: Batch, names: list[str]) -> None:
    """Refuse a first column that does not name each row, and say so if questions are stacked."""
    uses = Counter([LABEL, *names])
    unusable = np.array([not name or uses[name] > 1 for name in names])
    filled_cells = whole.frame.select(pl.sum_horizontal(pl.all().is_not_null())).to_series()
    headings = (filled_cells == 1).sum()
    message = "with `transpose`, each row needs an answer of its own in the first column."
    if headings > 1 or any(uses[name] > 1 for name in names if name not in ("", LABEL)):
        message += " The table seems to hold more than one question. Give each a file of its own."
    source.refuse(whole, unusable, message, source.columns[0])
