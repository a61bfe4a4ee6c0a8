"""A folder of Parquet, CSV or JSON Lines files as one table."""

import gzip
import json
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from mecjax.notes import note, warn
from mecjax.tables.names import listing
from mecjax.tables.numbers import in_the_other_mark
from mecjax.tables.source import Batch, Source, only, shielded

# Which files of a folder are the parts of its table.

# The parts are the files of the first of these kinds that the folder holds.
_PARQUET = r"\.(parquet|pq)$"
_KINDS = (
    _PARQUET,
    r"\.(csv|tsv|jsonl|ndjson)(\.gz)?$",
    r"\.json(\.gz)?$",
    r"(\.(dat|data|tab)|^part-[\w-]+)(\.gz)?$",
    r"\.txt(\.gz)?$",
)

# What tools write for a part without rows or columns. None is longer than this, even packed.
_NOTHING = re.compile(rb'(\xef\xbb\xbf)?\s*(""|\[\s*\])?\s*')
_MOST_BYTES_OF_NOTHING = 200

# The formats whose folders keep deleted rows: the path of their log, and how to export them.
_VERSIONED = {
    "Delta": ("_delta_log/*", "polars.scan_delta"),
    "Iceberg": ("metadata/*.metadata.json*", "polars.scan_iceberg"),
    "Hudi": (".hoodie/*", "Spark"),
}


def is_parquet(path: Path) -> bool:
    """Say whether a part is named as a Parquet file."""
    return bool(re.search(_PARQUET, path.name, re.IGNORECASE))


def partitions(folder: Path) -> list[Path]:
    """Return the parts of a folder that need not exist, relative to it. Links are followed."""
    if not folder.is_dir():
        return []
    return [path for path in _parts_among(_files(folder)[0]) if not _is_empty(folder / path)]


def announced_parts(folder: Path) -> list[Path]:
    """Return the `partitions`, and tell of every other file."""
    files, repeats = _files(folder)
    paths = _parts_among(files)
    _refuse_deleted_rows(folder, files, paths)
    others = sorted({*files, *repeats} - {*paths})
    empty = {path: None for path in paths if _is_empty(folder / path)}
    if len(empty) == len(paths):
        kind = "only empty parts" if paths else "no .parquet, .csv or .jsonl file"
        raise ValueError(f"{folder}: the folder holds {kind}. Name a file, or another folder.")

    if empty:
        note(f"{folder}: left out, as empty: {listing([path.as_posix() for path in empty])}.")
    if hidden := [path.as_posix() for path in others if _is_hidden(path)]:
        note(f"{folder}: left out, as hidden: {listing(hidden)}.")
    if visible := [path.as_posix() for path in others if not _is_hidden(path)]:
        warn(f"{folder}: left out, as of another kind, or a repeat: {listing(visible, 1000)}.")
    return [path for path in paths if path not in empty]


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
    """Say so of _SUCCESS and of .checkpoints/a.csv, but not of the partition _year=2020."""
    folders = [name for name in path.parent.parts if name[0] == "." or "=" not in name]
    return any(name[0] in "._" for name in [*folders, path.name])


def _parts_among(files: list[Path]) -> list[Path]:
    visible = [path for path in files if not _is_hidden(path)]
    for kind in _KINDS:
        if parts := [path for path in visible if re.search(kind, path.name, re.IGNORECASE)]:
            return parts
    return []


def _is_empty(path: Path) -> bool:
    with suppress(OSError, EOFError, zlib.error):  # opening it will name the damage
        if not is_parquet(path) and path.stat().st_size <= _MOST_BYTES_OF_NOTHING:
            content = path.read_bytes()
            is_packed = content.startswith(b"\x1f\x8b")
            return bool(_NOTHING.fullmatch(gzip.decompress(content) if is_packed else content))
    return False


def _refuse_deleted_rows(folder: Path, files: list[Path], parts: list[Path]) -> None:
    """Refuse a table whose log, and not its folder, says which rows it has."""
    for kind, (log, reader) in _VERSIONED.items():
        has_a_log = any(path.match(log) for path in files) or _lies_within(folder, log)
        if has_a_log and not (kind == "Delta" and _has_only_grown(folder, parts)):
            raise ValueError(
                f"{folder}: this is part of a table in the {kind} format, whose files may hold "
                f"rows that were deleted or replaced. Read it with {reader}, and write the rows to "
                "Parquet or pass them as a data frame."
            )


def _lies_within(folder: Path, log: str) -> bool:
    """Say whether the folder is a partition of a table with such a log, or is its data."""
    folder = folder.resolve()
    while "=" in folder.name or folder.name == "data":
        folder = folder.parent
        if any(folder.glob(log)):
            return True
    return False


def _has_only_grown(folder: Path, parts: list[Path]) -> bool:
    """Say whether a Delta table's log is whole, adds just these parts, and takes nothing back."""
    commits = sorted(folder.glob("_delta_log/*.json"))
    from_the_start = [f"{version:020}.json" for version in range(len(commits))]
    if [path.name for path in commits] != from_the_start:
        return False
    added = set()
    with suppress(ValueError, LookupError, TypeError):
        for line in (line for path in commits for line in path.read_bytes().splitlines()):
            action = json.loads(line)
            if "remove" in action or b"columnMapping.physicalName" in line:
                return False
            if "add" in action and not action["add"].get("deletionVector"):
                added.add(Path(unquote(action["add"]["path"])))
        return added == set(parts)
    return False


# A folder of Parquet, CSV or JSON Lines files as one table.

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
