"""Which files of a folder are the parts of its table."""

import json
import os
import re
import zlib
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from mecjax.notes import listing, note, warn
from mecjax.tables.encodings import open_bytes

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
            with open_bytes(path) as file:
                return bool(_NOTHING.fullmatch(file.read()))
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
