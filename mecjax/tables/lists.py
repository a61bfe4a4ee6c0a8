"""Lists in cells: typed as lists, or written as JSON."""

import json
import math

import numpy as np
import polars as pl

from mecjax.tables.answers import key
from mecjax.tables.source import Batch

_WRITTEN_LIST = r"(?s)^\s*\[.*\]\s*$"


def as_lists(series: pl.Series, *, in_text: bool = True, declared: str = "") -> pl.Series | None:
    """Return a column as lists, or None if it holds none. A cell that is no list is one entry.

    So is a cell that stands in the text `declared`, such as the code "[3]".
    """
    if isinstance(series.dtype, pl.Array):
        return series.arr.to_list()
    if isinstance(series.dtype, pl.List):
        return series
    if not in_text or series.dtype != pl.String or not series.str.contains(_WRITTEN_LIST).any():
        return None
    distinct = series.unique()
    codes = key(declared)
    entries = [[text] if _is_among(text, codes) else _entries(text) for text in distinct]
    lists = pl.Series(entries, dtype=pl.List(pl.String))
    return lists.gather(series.replace_strict(distinct, range(len(distinct)))).alias(series.name)


def _is_among(text: str | None, codes: str) -> bool:
    return text is not None and "[" in codes and key(text) in codes


def _entries(text: str | None) -> list[str | None] | None:
    if text is None:
        return None
    try:
        value = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except (ValueError, RecursionError):
        return [text]
    return [json_text(entry) for entry in value] if isinstance(value, list) else [text]


def json_text(value: object) -> str | None:
    """Spell a JSON value as a cell. Text stays as it is, and null is a blank."""
    if value is None or isinstance(value, str):
        return value
    return _as_json(value)


def _as_json(value: object) -> str:
    """Write JSON as Polars does, to which 2020.0 is 2020."""
    if isinstance(value, float) and math.isfinite(value):
        return np.format_float_positional(value, trim="-")
    if isinstance(value, list):
        return f"[{', '.join(map(_as_json, value))}]"
    if isinstance(value, dict):
        members = (f"{_as_json(key)}: {_as_json(member)}" for key, member in value.items())
        return f"{{{', '.join(members)}}}"
    return json.dumps(value, ensure_ascii=False)


def exploded(batch: Batch, lists: pl.Series) -> Batch:
    """Give each entry of a column's `lists` a row of its own. An empty list leaves one blank."""
    lengths = lists.list.len().fill_null(0).to_numpy().clip(min=1)
    repeated = batch.rows(np.repeat(np.arange(len(lists)), lengths))
    entries = lists.explode(empty_as_null=True, keep_nulls=True)
    return repeated._replace(frame=repeated.frame.with_columns(entries))


def spread(batch: Batch, lists: pl.Series, length: int) -> Batch:
    """Return the first entries of the `lists` as columns, named as "counts[1]". Blanks fill up."""
    entries = (lists.list.get(place, null_on_oob=True) for place in range(length))
    columns = [entry.alias(f"{lists.name}[{place}]") for place, entry in enumerate(entries, 1)]
    return Batch(pl.DataFrame(columns), batch.numbers, batch.file)
