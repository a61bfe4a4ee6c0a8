"""A folder of Parquet, CSV or JSON Lines files as one table."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from mecjax.notes import note, warn
from mecjax.tables.names import listing
from mecjax.tables.source import Batch, Source, only

# Opens one file, given its path and what to call it.
Opener = Callable[[Path, str], Source]

# The parts are the files of the first of these kinds that the folder holds.
_PARQUET = r"\.(parquet|pq)$"
_KINDS = (
    _PARQUET,
    r"\.(csv|tsv|jsonl|ndjson)(\.gz)?$",
    r"\.json(\.gz)?$",
    r"(\.(dat|data|tab)|^part-[\w-]+)(\.gz)?$",
    r"\.txt(\.gz)?$",
)


def is_parquet(path: Path) -> bool:
    """Say whether a part is named as a Parquet file."""
    return bool(re.search(_PARQUET, path.name, re.IGNORECASE))


def partitions(folder: Path) -> list[Path]:
    """Return the parts of a folder that need not exist, relative to it. Links are followed."""
    return _parts_among(_files(folder)[0]) if folder.is_dir() else []


def _files(folder: Path) -> tuple[list[Path], list[Path]]:
    """Return all files, with part-2 before part-10, and the subfolders that repeat another."""

    def refuse(error: OSError) -> None:
        raise error

    def order(name: Path) -> tuple[str, str]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(24), str(name)), str(name)

    files: list[Path] = []
    repeats, seen = [], set()
    for top, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        real = os.path.realpath(top)
        if real in seen:  # a second link to it, or a loop
            repeats.append(Path(top).relative_to(folder))
            folders.clear()
            continue
        seen.add(real)
        folders.sort(key=lambda name: (Path(top, name).is_symlink(), name))
        files += [Path(top, name).relative_to(folder) for name in names]
    return sorted(files, key=order), repeats


def _is_hidden(path: Path) -> bool:
    return any(part[0] in "._" for part in path.parts)


def _parts_among(files: list[Path]) -> list[Path]:
    visible = [path for path in files if not _is_hidden(path)]
    for kind in _KINDS:
        if parts := [path for path in visible if re.search(kind, path.name, re.IGNORECASE)]:
            return parts
    return []


def open_folder(folder: Path, open_file: Opener) -> Source:
    """Open the parts, to be read one after another.

    A damaged part stops the reading and not the opening, as the others can be scored alone.
    """
    files, repeats = _files(folder)
    paths = _parts_among(files)
    if not paths:
        raise ValueError(
            f"{folder}: the folder holds no .parquet, .csv or .jsonl file. "
            "Name a file, or another folder."
        )
    _tell_of_others(folder, sorted({*files, *repeats} - {*paths}))
    parts, damaged = [], []
    for path in paths:
        try:
            parts.append(open_part(folder, path, open_file))
        except (ValueError, OSError) as error:
            damaged.append(error)
    if not parts:
        raise damaged[0]
    first = parts[0]

    def batches(wanted: list[str]) -> Iterator[Batch]:
        if damaged:
            raise damaged[0]
        schema = None
        for part in parts:
            _check_columns(part, first, wanted)
            part.short_rows = source.short_rows
            for batch in part.batches(wanted):
                schema = schema or batch.frame.schema
                _check_types(part.name, batch.frame.schema, first.name, schema)
                yield batch._replace(file=part.name)

    def categories(name: str) -> list[str] | None:
        found = [part.categories(name) for part in parts]
        return found[0] if found.count(found[0]) == len(found) else None

    source = Source(str(folder), first.columns, batches, first.unit, aliases=first.aliases)
    if all(part.rows is not None for part in parts):
        source.rows = sum(part.rows or 0 for part in parts)
    source.numeric = frozenset.intersection(*(part.numeric for part in parts))
    source.usual_decimal = "." if all(part.usual_decimal for part in parts) else None
    source.has_header = first.has_header
    source.categories = categories
    source.parts = parts
    return source


def _tell_of_others(folder: Path, others: list[Path]) -> None:
    if hidden := [path.as_posix() for path in others if _is_hidden(path)]:
        note(f"{folder}: left out, as hidden: {listing(hidden)}.")
    if visible := [path.as_posix() for path in others if not _is_hidden(path)]:
        warn(f"{folder}: left out, as of another kind, or a repeat: {listing(visible, 1000)}.")


def open_part(folder: Path, path: Path, open_file: Opener) -> Source:
    """Open one part. The subfolders above it that are named key=value become columns."""
    part = open_file(folder / path, str(folder / path))
    pairs = (name.partition("=") for name in path.parent.parts)
    own_columns, own_batches = part.columns, part.batches
    keys = {key: unquote(value) for key, sign, value in pairs if sign and key not in own_columns}

    def batches(wanted: list[str]) -> Iterator[Batch]:
        part.short_rows = widened.short_rows
        stored = [name for name in wanted if name not in keys]
        for batch in own_batches(stored or own_columns[:1]):
            frame = batch.frame.with_columns(
                pl.lit(value).alias(key) for key, value in keys.items()
            )
            yield batch._replace(frame=only(frame, wanted))

    # The part's own reader keeps its own columns, by which it judges a line's width.
    widened = replace(part, columns=[*own_columns, *keys], batches=batches)
    return widened if keys else part


def _check_columns(part: Source, first: Source, wanted: list[str]) -> None:
    odd = set(first.columns) ^ set(part.columns)
    if len(wanted) < len(first.columns):
        odd &= set(wanted)
    if odd:
        raise part.error(
            f"its columns differ from those of {first.name} in {listing(sorted(odd))}."
        )


def _check_types(part: str, schema: pl.Schema, first: str, first_schema: pl.Schema) -> None:
    """Refuse a part whose columns have other types than those of the first."""
    if odd := sorted(name for name, dtype in schema.items() if dtype != first_schema[name]):
        raise ValueError(
            f"{part}: the types of {listing(odd)} differ from those in {first}. "
            "Give all partitions one schema, or score into a folder."
        )
