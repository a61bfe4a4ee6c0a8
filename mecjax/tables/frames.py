"""pandas and Polars frames as tables. Neither direction needs PyArrow."""

from typing import Any

import polars as pl

from mecjax.tables.source import Batch, Source


def is_pandas(table: Any) -> bool:
    """Without importing pandas."""
    return hasattr(table, "iloc") and hasattr(table, "columns")


def open_frame(table: Any, wanted: list[str]) -> Source:
    """Rows are numbered from 0. Of a pandas frame, only the columns `wanted` are converted."""
    if isinstance(table, pl.LazyFrame):
        table = table.collect()
    if not (is_pandas(table) or isinstance(table, pl.DataFrame)):
        raise ValueError(f"table must be a pandas or Polars data frame, got {type(table).__name__}")
    names = [str(name) for name in table.columns]

    def batches() -> Any:
        frame = table
        if is_pandas(table):
            used = dict.fromkeys(
                name for text in wanted for name in source.find_all([text], "the call")
            )
            frame = pl.DataFrame([_series(name, table.iloc[:, names.index(name)]) for name in used])
        yield Batch(frame, range(len(frame)))

    source = Source("table", names, batches)
    return source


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
