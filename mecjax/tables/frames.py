"""pandas and Polars frames as tables. Neither direction needs PyArrow."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from mecjax.tables.source import Batch, Source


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
            frame = pl.DataFrame([_series(names[i], table.iloc[:, i]) for i in places])
        else:
            frame = table.lazy().select(pl.nth(places)).collect()
        yield Batch(frame, range(len(frame)))

    return Source(name, names, batches, categories=categories)


def _series(name: str, values: Any) -> pl.Series:
    if getattr(values.dtype, "ordered", False):
        categories = [str(category) for category in values.dtype.categories]
        codes = pl.Series(name, values.cat.codes.to_numpy()).cast(pl.Int64).replace(-1, None)
        return pl.Series(name, categories, pl.Enum(categories)).gather(codes)
    array = values.to_numpy()
    if array.dtype.kind in "iufb":
        return pl.Series(name, array)
    cells = zip(values.isna(), values, strict=True)
    return pl.Series(name, [None if blank else str(value) for blank, value in cells], pl.String)


def to_pandas(result: pl.DataFrame, table: Any, copied: list[str], rows: Any) -> Any:
    """The result, with its columns `copied` taken from these rows of the table, types and all."""
    import pandas

    names = [str(name) for name in table.columns]
    return pandas.DataFrame(
        {
            series.name: table.iloc[rows, names.index(series.name)].reset_index(drop=True)
            if series.name in copied
            else series.to_numpy()
            for series in result
        }
    )
