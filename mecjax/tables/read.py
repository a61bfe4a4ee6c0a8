"""One way in for every command. A file's first bytes say what it is, whatever it is called."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from mecjax.tables.delimited import open_delimited
from mecjax.tables.labelled import open_labelled
from mecjax.tables.parquet import open_parquet, partitions
from mecjax.tables.source import Batch, ReadOptions, Source, listing
from mecjax.tables.workbook import open_workbook


@contextmanager
def open_table(path: Path, options: ReadOptions) -> Iterator[Source]:
    """A file, a folder of Parquet files, or "-" for standard input."""
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be '.' or ',', got {options.decimal!r}")
    name = "standard input" if str(path) == "-" else str(path)
    with ExitStack() as stack:
        if str(path) != "-" and not path.exists():
            raise ValueError(f"{name}: there is no such file. Check the path.")
        if str(path) == "-" or not (path.is_file() or path.is_dir()):
            # A pipe can be read only once, and finding the encoding takes a pass of its own.
            pipe = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
            path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "input"
            with path.open("wb") as copy:
                shutil.copyfileobj(pipe, copy)
        source = _open_folder(path) if path.is_dir() else _open_file(path, name, options)
        source.decimal = options.decimal
        yield source


def _open_file(path: Path, name: str, options: ReadOptions) -> Source:
    with path.open("rb") as file:
        start = file.read(16)
    suffix = path.suffix.lower()
    if start.startswith(b"PAR1\x15") or suffix in (".parquet", ".pq"):
        return open_parquet(path, name)
    if start.startswith(b"PK\x03\x04") or suffix == ".xlsx":
        return open_workbook(path, name, options)
    if start.startswith((b"$FL2", b"$FL3")) or suffix in (".sav", ".zsav"):
        return open_labelled(path, name, options, spss=True)
    if start.startswith(b"<stata_dta>") or suffix == ".dta":
        return open_labelled(path, name, options, spss=False)
    return open_delimited(path, name, options)


def parquet_files(folder: Path) -> list[Path]:
    """The partitions of a folder that must have some."""
    if found := partitions(folder):
        return found
    raise ValueError(
        f"{folder}: the folder holds no .parquet file. Name a file, or another folder."
    )


def _open_folder(folder: Path) -> Source:
    """The partitions one after another. Subfolders named key=value become columns.

    A damaged partition stops the reading and not the opening, as the others can be scored alone.
    """
    parts, damaged = {}, []
    for path in parquet_files(folder):
        try:
            parts[path] = open_parquet(folder / path, str(folder / path))
        except ValueError as error:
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

    def batches() -> Iterator[Batch]:
        if damaged:
            raise damaged[0]
        schema = None
        for path, part in parts.items():
            if odd := set(columns) ^ {*part.columns, *keys(path)}:
                raise part.error(
                    f"its columns differ from those of {first} in {listing(sorted(odd))}."
                )
            for frame, numbers, _ in part.batches():
                constants = (pl.lit(value).alias(key) for key, value in keys(path).items())
                frame = frame.with_columns(constants)[columns]
                schema = schema or frame.schema
                if odd := {name for name in columns if frame.schema[name] != schema[name]}:
                    raise part.error(
                        f"the types of {listing(sorted(odd))} differ from those in {first}. "
                        "Give all partitions one schema, or score into a folder."
                    )
                yield Batch(frame, numbers, part.name)

    return Source(str(folder), columns, batches, rows=sum(p.rows or 0 for p in parts.values()))
