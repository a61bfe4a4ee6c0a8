"""A folder of Parquet files as one table."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from mecjax.notes import note, warn
from mecjax.tables.names import listing
from mecjax.tables.parquet import open_parquet
from mecjax.tables.source import Batch, Source, only


def _files(folder: Path) -> tuple[list[Path], list[Path]]:
    """The Parquet files and all others, relative to the folder, with part-2 before part-10."""

    def refuse(error: OSError) -> None:
        raise error

    def order(name: object) -> tuple[str, str]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(24), str(name)), str(name)

    parts: list[Path] = []
    others, seen = [], set()
    for top, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(top)) in seen:  # a second link to it, or a loop
            others.append(Path(top).relative_to(folder))
            folders.clear()
            continue
        seen.add(real)
        folders.sort(key=lambda name: (Path(top, name).is_symlink(), name))
        for path in (Path(top, name).relative_to(folder) for name in names):
            wanted = path.suffix.lower() in (".parquet", ".pq") and not _is_hidden(path)
            (parts if wanted else others).append(path)
    return sorted(parts, key=order), sorted(others, key=order)


def _is_hidden(path: Path) -> bool:
    return any(part[0] in "._" for part in path.parts)


def partitions(folder: Path) -> list[Path]:
    """The Parquet files under a folder that need not exist. Links are followed."""
    return _files(folder)[0] if folder.is_dir() else []


def open_folder(folder: Path) -> Source:
    """The partitions one after another. Subfolders named key=value become columns.

    A damaged partition stops the reading and not the opening, as the others can be scored alone.
    """
    paths, others = _files(folder)
    if not paths:
        raise ValueError(
            f"{folder}: the folder holds no .parquet file. Name a file, or another folder."
        )
    for hidden, tell, why in (
        (True, note, "hidden"),
        (False, warn, "no .parquet file, or a repeat"),
    ):
        if names := [path.as_posix() for path in others if _is_hidden(path) == hidden]:
            tell(f"{folder}: left out, as {why}: {listing(names, 20 if hidden else 1000)}.")
    parts, damaged = {}, []
    for path in paths:
        try:
            parts[path] = open_parquet(folder / path, str(folder / path))
        except (ValueError, OSError) as error:
            damaged.append(error)
    if not parts:
        raise damaged[0]

    def keys(path: Path) -> dict[str, str]:
        pairs = (part.partition("=") for part in path.parent.parts)
        return {
            k: unquote(value) for k, sign, value in pairs if sign and k not in parts[path].columns
        }

    first = next(iter(parts))
    columns = [*parts[first].columns, *keys(first)]

    def batches(wanted: list[str]) -> Iterator[Batch]:
        if damaged:
            raise damaged[0]
        schema = None
        for path, part in parts.items():
            constants = keys(path)
            odd = set(columns) ^ {*part.columns, *constants}
            if odd := odd if len(wanted) == len(columns) else odd.intersection(wanted):
                raise part.error(
                    f"its columns differ from those of {first} in {listing(sorted(odd))}."
                )
            for batch in part.batches(
                [n for n in wanted if n not in constants] or part.columns[:1]
            ):
                frame = batch.frame.with_columns(pl.lit(v).alias(k) for k, v in constants.items())
                frame = only(frame, wanted)
                schema = schema or frame.schema
                if odd := {name for name, dtype in frame.schema.items() if dtype != schema[name]}:
                    raise part.error(
                        f"the types of {listing(sorted(odd))} differ from those in {first}. "
                        "Give all partitions one schema, or score into a folder."
                    )
                yield Batch(frame, batch.numbers, part.name)

    def categories(name: str) -> list[str] | None:
        found = [part.categories(name) for part in parts.values()]
        return found[0] if found.count(found[0]) == len(found) else None

    source = Source(str(folder), columns, batches, rows=sum(p.rows or 0 for p in parts.values()))
    source.numeric = frozenset.intersection(*(part.numeric for part in parts.values()))
    source.categories, source.parts = categories, list(parts.values())
    return source
