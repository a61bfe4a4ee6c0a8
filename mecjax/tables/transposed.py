"""A crosstab on its side: its rows become the columns."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from mecjax.tables.cells import flat
from mecjax.tables.source import MOST_COLUMNS, Batch, Source, only

LABEL = "group"


def transposed(source: Source) -> Source:
    """The first column names the new columns, and `LABEL` holds the old columns' names."""
    answers, *groups = source.columns
    count = 0
    for batch in source.batches([answers]):
        if (count := count + len(batch.frame)) > MOST_COLUMNS:
            raise source.error(f"`transpose` takes at most {MOST_COLUMNS:,} rows. Drop it.")
    whole = source.read(source.columns)
    names = flat(whole.frame[answers]).cast(pl.String).str.strip_chars().fill_null("").to_list()
    if not groups or not names:
        raise source.error("`transpose` needs rows of answers, with columns of counts beside them.")
    _check_answers(source, whole, names)

    def turned(frame: pl.DataFrame, label: pl.Series) -> pl.DataFrame:
        return only(frame, groups).transpose(column_names=names).insert_column(0, label)

    frame = pl.DataFrame([flat(series) for series in whole.frame])
    typed = whole.typed
    if not all(frame[name].dtype.is_numeric() for name in groups):
        numbers = (s if s.dtype.is_numeric() else s.clear(len(s)).cast(pl.Null) for s in frame)
        typed = pl.DataFrame([s.cast(pl.Float64) for s in numbers]) if typed is None else typed
        frame = frame.cast(pl.String)
    frame = turned(frame, pl.Series(LABEL, groups))
    if typed is not None:
        typed = turned(typed, pl.Series(LABEL, [None] * len(groups), pl.Float64))

    def batches(columns: list[str]) -> Iterator[Batch]:
        numbers = range(2, len(groups) + 2)
        yield Batch(
            only(frame, columns), numbers, typed=None if typed is None else only(typed, columns)
        )

    result = Source(source.name, frame.columns, batches, "column", len(groups))
    result.decimal, result.usual_decimal = source.decimal, source.usual_decimal
    return result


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
