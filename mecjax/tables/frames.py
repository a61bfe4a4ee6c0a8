"""pandas and Polars frames as tables. Neither direction needs PyArrow."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from mecjax.tables.source import Batch, Source

_BATCH_ROWS = 2_000_000


def is_pandas(table: Any) -> bool:
    """Without importing pandas."""
    return hasattr(table, "iloc") and hasattr(table, "columns")


def open_frame(table: Any, name: str = "table") -> Source:
    """Rows are numbered from 0. Only the columns that are read get converted."""
    lazy = isinstance(table, pl.LazyFrame)
    if not (lazy or is_pandas(table) or isinstance(table, pl.DataFrame)):
        found = type(table).__name__
        raise ValueError(f"{name} must be a pandas or Polars data frame, or a path, got {found}")
    names = [str(name) for name in (table.collect_schema() if lazy else table.columns)]

    def categories(column: str) -> list[str] | None:
        if column not in names:
            return None
        if is_pandas(table):
            dtype = table.dtypes.iloc[names.index(column)]
            return list(map(str, dtype.categories)) if getattr(dtype, "ordered", False) else None
        dtype = table.collect_schema()[column]
        return dtype.categories.to_list() if isinstance(dtype, pl.Enum) else None

    def batches(columns: list[str]) -> Iterator[Batch]:
        places = [names.index(name) for name in columns]
        if is_pandas(table):
            frames = iter([pl.DataFrame([_series(names[i], table.iloc[:, i]) for i in places])])
        else:
            frames = _collected(table.lazy().select(pl.nth(places)))
        start = 0
        for frame in frames:
            yield Batch(frame, range(start, start + len(frame)))
            start += len(frame)

    return Source(name, names, batches, numeric=_numeric_columns(table), categories=categories)


def _collected(table: pl.LazyFrame) -> Iterator[pl.DataFrame]:
    """Run a query a batch at a time. An empty result is one batch too."""
    frames = iter(table.collect_batches(chunk_size=_BATCH_ROWS))
    yield next(frames, pl.DataFrame(schema=table.collect_schema()))
    yield from frames


def _numeric_columns(table: Any) -> frozenset[str]:
    if is_pandas(table):
        return frozenset(str(name) for name, dtype in table.dtypes.items() if dtype in (float, int))
    return frozenset(name for name, dtype in table.collect_schema().items() if dtype.is_numeric())


def _series(name: str, values: Any) -> pl.Series:
    if getattr(values.dtype, "ordered", False):
        categories = [str(category) for category in values.dtype.categories]
        codes = pl.Series(name, values.cat.codes.to_numpy()).cast(pl.Int64).replace(-1, None)
        return pl.Series(name, categories, pl.Enum(categories)).gather(codes)
    array = values.to_numpy()
    if array.dtype.kind in "iufb":
        return pl.Series(name, array)
    cells = zip(values.isna(), values, strict=True)
    return pl.Series(name, [None if blank else _text(value) for blank, value in cells], pl.String)


def _text(value: object) -> str:
    """Spell a cell. A list is spelled as JSON, which is how lists in text are read."""
    if not isinstance(value, list | np.ndarray):
        return str(value)
    entries = (None if entry is None or entry != entry else str(entry) for entry in value)
    return json.dumps(list(entries), ensure_ascii=False)


def to_pandas(result: pl.DataFrame, table: Any, copied: dict[str, str], rows: Any) -> Any:
    """Convert a result. {its column: the table's} are `copied` from these rows, types and all."""
    import pandas

    names = [str(name) for name in table.columns]
    return pandas.DataFrame(
        {
            series.name: table.iloc[rows, names.index(copied[series.name])].reset_index(drop=True)
            if series.name in copied
            else series.to_numpy()
            for series in result
        }
    )
