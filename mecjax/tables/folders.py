"""A folder of Parquet, CSV or JSON Lines files as one table."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from mecjax.notes import listing
from mecjax.tables.folder_parts import announced_parts
from mecjax.tables.numbers import in_the_other_mark
from mecjax.tables.shielding import shielded
from mecjax.tables.source import Batch, Source, only

# Opens one file, given its path and what to call it.
Opener = Callable[[Path, str], Source]

# What Hive, Spark and PyArrow call a partition whose key is blank.
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def open_folder(folder: Path, open_file: Opener) -> Source:
    """Open the parts, to be read one after another.

    A damaged part stops the reading and not the opening, as the others can be scored alone.
    """
    paths = announced_parts(folder)
    parts, damaged = [], []
    for path in paths:
        try:
            parts.append(open_part(folder, path, open_file))
        except (ValueError, OSError) as error:
            damaged.append(error)
    if not parts:
        raise damaged[0]
    # A part without rows may lack its columns, or their types.
    filled = [part for part in parts if part.rows != 0] or parts[:1]
    first = filled[0]

    def batches(wanted: list[str]) -> Iterator[Batch]:
        if damaged:
            raise damaged[0]
        schema = None
        for part in filled:
            _check_columns(part, source, first.name, wanted)
            part.short_rows = source.short_rows
            for batch in part.batches(wanted):
                schema = schema or batch.frame.schema
                _check_types(part.name, batch.frame.schema, first.name, schema)
                yield in_the_other_mark(part, batch)._replace(file=part.name)

    def categories(name: str) -> list[str] | None:
        found = [part.categories(name) for part in filled]
        return found[0] if found.count(found[0]) == len(found) else None

    columns = _all_columns(first, filled)
    source = Source(str(folder), columns, batches, first.unit, aliases=first.aliases)
    source.fields = list(dict.fromkeys(name for part in filled for name in part.fields))
    if all(part.rows is not None for part in parts):
        source.rows = sum(part.rows or 0 for part in parts)
    source.numeric = frozenset.intersection(*(part.numeric for part in filled))
    source.usual_decimal = "." if all(part.usual_decimal for part in parts) else None
    source.has_header = first.has_header
    source.categories = categories
    source.parts = filled
    return source


def _all_columns(first: Source, parts: list[Source]) -> list[str]:
    """Add to the first part's columns the keys that only other JSON parts have."""
    keys = [name for part in parts if part.is_sparse and first.is_sparse for name in part.columns]
    return list(dict.fromkeys([*first.columns, *keys]))


def open_part(folder: Path, path: Path, open_file: Opener) -> Source:
    """Open one part. The subfolders above it that are named key=value become columns."""
    part = open_file(folder / path, str(folder / path))
    pairs = [name.partition("=") for name in path.parent.parts]
    own_columns, own_batches = part.columns, part.batches
    keys = {
        shielded(unquote(key)): None if value == _NO_VALUE else unquote(value)
        for key, sign, value in pairs
        if sign and shielded(unquote(key)) not in own_columns
    }
    as_written = {unquote(key): [key] for key, _, _ in pairs if unquote(key) in keys and "%" in key}

    def batches(wanted: list[str]) -> Iterator[Batch]:
        part.short_rows = widened.short_rows
        stored = [name for name in wanted if name not in keys]
        for batch in own_batches(stored or own_columns[:1] or wanted[:1]):
            frame = batch.frame.with_columns(
                pl.lit(value, pl.String).alias(key) for key, value in keys.items()
            )
            yield batch._replace(frame=only(frame, wanted))

    # The part's own reader keeps its own columns, by which it judges a line's width.
    widened = replace(part, columns=[*own_columns, *keys], batches=batches)
    widened.aliases = part.aliases | as_written
    return widened if keys else part


def _check_columns(part: Source, folder: Source, first: str, wanted: list[str]) -> None:
    """Refuse a part that lacks a column. One of JSON may, as Spark leaves blank keys out."""
    odd = set(folder.columns) ^ set(part.columns)
    if part.is_sparse and (not part.columns or _shares_a_key(part, folder.parts)):
        odd &= set(part.columns)
    if len(wanted) < len(folder.columns):
        odd &= set(wanted)
    if odd:
        raise part.error(f"its columns differ from those of {first} in {listing(sorted(odd))}.")


def _shares_a_key(part: Source, parts: list[Source]) -> bool:
    """Say so of a part of the table, and not of a description of it that lies among the parts."""
    others = (other for other in parts if other is not part)
    return any(not part.names.own.isdisjoint(other.columns) for other in others)


def _check_types(part: str, schema: pl.Schema, first: str, first_schema: pl.Schema) -> None:
    """Refuse a part whose columns have other types than those of the first."""
    if odd := sorted(name for name, dtype in schema.items() if dtype != first_schema[name]):
        raise ValueError(
            f"{part}: the types of {listing(odd)} differ from those in {first}. "
            "Give all partitions one schema, or score into a folder."
        )
