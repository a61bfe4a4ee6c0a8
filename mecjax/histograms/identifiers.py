"""The names by which one table refers to the rows of another."""

import numpy as np
import polars as pl

from mecjax.tables.cells import flat
from mecjax.tables.source import Batch, Source


def identifiers(batch: Batch, column: str) -> pl.Series:
    """Read a column as names. 7.0 is 7, as spreadsheets write either."""
    text = flat(batch.frame[column]).cast(pl.String).str.strip_chars().replace("", None)
    return text.str.replace(r"^(-?\d+)\.0$", "${1}")


def rows_named(source: Source, batch: Batch, column: str, ids: pl.Series, owner: str) -> np.ndarray:
    """Look each name in a column up among the `ids` of the file `owner`, and return its row."""
    names = identifiers(batch, column)
    rows = names.replace_strict(ids, np.arange(len(ids)), default=None, return_dtype=pl.Int64)
    if rows.has_nulls():
        unknown = rows.is_null().arg_true()[0]
        message = f"{names[unknown] or ''!r} is not in column {ids.name!r} of {owner}. Correct it."
        raise source.error_at(batch, unknown, column, message)
    return rows.to_numpy()
