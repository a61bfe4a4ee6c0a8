"""pandas and Polars frames as tables. Neither direction needs PyArrow."""

import json
from collections.abc import Iterator
from importlib.util import find_spec
from typing import TYPE_CHECKING, TypeGuard, TypeVar

import numpy as np
import polars as pl

from mecjax.tables.cells import allow_offsets
from mecjax.tables.shielding import with_shielded_names
from mecjax.tables.source import Batch, Source

if TYPE_CHECKING:
    import pandas as pd

_BATCH_ROWS = 2_000_000

_Table = TypeVar("_Table")


def open_frame(table: object, name: str = "table") -> Source:
    """Open a frame, whose rows count from 0. Only the columns that are read are converted."""
    table = from_arrow(table)
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return with_shielded_names(_open_polars(table.lazy(), name))
    if is_pandas(table):
        return with_shielded_names(_open_pandas(table, name))
    kind = type(table).__name__
    raise ValueError(
        f"{name} must be a pandas or Polars data frame, an Arrow table, or a path, got {kind}"
    )


def is_pandas(table: object) -> TypeGuard["pd.DataFrame"]:
    """Say whether this is a pandas frame, without importing pandas."""
    return hasattr(table, "iloc") and hasattr(table, "columns")


def from_arrow(table: _Table) -> _Table | pl.DataFrame:
    """Convert a frame of another library that offers an Arrow stream. Leave all else as it is."""
    if hasattr(type(table), "npartitions") and hasattr(table, "columns"):
        raise ValueError(
            "this is a Dask frame. Pass frame.compute(), or write it with frame.to_parquet() and "
            "pass that folder, which need not fit into memory."
        )
    is_known = (
        is_pandas(table) or isinstance(table, pl.DataFrame) or type(table).__name__ == "Series"
    )
    if is_known or not hasattr(table, "__arrow_c_stream__"):
        return table
    allow_offsets()
    if find_spec("pyarrow") is None:
        return pl.DataFrame(table)

    # Polars alone would forget the order of an ordered dictionary.
    import pyarrow as pa

    arrow = pa.table(table).unify_dictionaries()
    frame = pl.DataFrame(arrow)
    for place, column in enumerate(arrow.columns):
        if getattr(column.type, "ordered", False) and column.num_chunks:
            categories = pl.Series(column.chunk(0).dictionary).cast(pl.String)
            ordered = frame.to_series(place).cast(pl.String).cast(pl.Enum(categories))
            frame.replace_column(place, ordered)
    return frame


def with_column(table: object, name: str, values: object) -> object:
    """Return a frame with one more column, whose values are in the order of its rows."""
    rows = len(table) if is_pandas(table) else table.lazy().select(pl.len()).collect().item()  # type: ignore[attr-defined]
    shape = np.shape(values)  # type: ignore[call-overload]
    if shape != (rows,):
        raise ValueError(f"the table has {rows:,} rows, but {name!r} has the shape {shape}")

    if is_pandas(table):
        if isinstance(values, pl.Series):
            values = values.to_pandas() if values.dtype == pl.Enum else values.to_numpy()
        return table.assign(**{name: getattr(values, "array", values)})
    if hasattr(values, "iloc"):
        values = _from_pandas(values)
    elif not isinstance(values, pl.Series):
        array = np.asarray(values)
        is_mixed = array.dtype == object
        values = pl.Series(array.tolist(), strict=False) if is_mixed else pl.Series(array)
    return table.with_columns(pl.Series(name, values))  # type: ignore[attr-defined]


def _open_polars(table: pl.LazyFrame, name: str) -> Source:
    schema = table.collect_schema()
    names = list(schema)

    def batches(columns: list[str]) -> Iterator[Batch]:
        wanted = table.select(pl.nth([names.index(column) for column in columns]))
        start = 0
        for frame in _collected(wanted):
            yield Batch(frame, range(start, start + len(frame)))
            start += len(frame)

    def categories(column: str) -> list[str] | None:
        dtype = schema.get(column)
        return dtype.categories.to_list() if isinstance(dtype, pl.Enum) else None

    numeric = frozenset(column for column, dtype in schema.items() if dtype.is_numeric())
    return Source(name, names, batches, numeric=numeric, categories=categories)


def _collected(table: pl.LazyFrame) -> Iterator[pl.DataFrame]:
    """Run a query a batch at a time. An empty result is one batch too."""
    frames = iter(table.collect_batches(chunk_size=_BATCH_ROWS))
    yield next(frames, pl.DataFrame(schema=table.collect_schema()))
    yield from frames


def _open_pandas(table: "pd.DataFrame", name: str) -> Source:
    names = [str(column) for column in table.columns]

    def batches(columns: list[str]) -> Iterator[Batch]:
        series = {column: _from_pandas(table.iloc[:, names.index(column)]) for column in columns}
        frame = pl.DataFrame(series)
        yield Batch(frame, range(len(frame)))

    def categories(column: str) -> list[str] | None:
        if column not in names:
            return None
        return _ordered_categories(table.iloc[:, names.index(column)])

    dtypes = zip(names, table.dtypes, strict=True)
    numeric = frozenset(column for column, dtype in dtypes if dtype in (float, int))
    return Source(name, names, batches, numeric=numeric, categories=categories)


def _ordered_categories(values: "pd.Series") -> list[str] | None:
    if not getattr(values.dtype, "ordered", False):
        return None
    return [str(category) for category in values.dtype.categories]


def _from_pandas(values: "pd.Series") -> pl.Series:
    """Convert a column. NumPy would turn whole numbers with a blank among them into floats."""
    if values.dtype.name == "category":
        codes = pl.Series(values.cat.codes.to_numpy()).cast(pl.Int64).replace(-1, None)
        if (texts := _ordered_categories(values)) is not None:
            return pl.Series(texts, dtype=pl.Enum(texts)).gather(codes)
        return _from_pandas(values.cat.categories.to_series()).gather(codes)
    if values.dtype.kind in "iu" and values.hasnans:
        numbers = values.to_numpy(np.dtype(f"{values.dtype.kind}8"), na_value=0)
        return pl.Series(numbers).set(pl.Series(values.isna().to_numpy()), None)
    array = values.to_numpy()
    if array.dtype.kind in "iufb":
        return pl.Series(array)
    if array.dtype.kind == "M" and not values.dt.microsecond.any():
        return pl.Series(array.astype("M8[ms]")).dt.strftime("%F %T")  # as `str` would, but sooner
    cells = zip(values.isna(), values, strict=True)
    return pl.Series([None if blank else _text(value) for blank, value in cells], dtype=pl.String)


def _text(value: object) -> str:
    """Spell a cell. A list is spelled as JSON, which is how lists in text are read."""
    if isinstance(value, float) and value.is_integer():  # to pandas, 2020.0 and 2020 are one label
        return str(int(value))
    if not isinstance(value, list | np.ndarray):
        return str(value)
    import pandas as pd

    entries = [None if pd.isna(entry) is True else str(entry) for entry in value]
    return json.dumps(entries, ensure_ascii=False)


def to_pandas(result: pl.DataFrame) -> "pd.DataFrame":
    """Convert a result."""
    import pandas as pd

    return pd.DataFrame({series.name: series.to_numpy() for series in result})
