"""Results out, whole or not at all."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import polars as pl

from mecjax.extras import require
from mecjax.tables.parquet import write_parquet
from mecjax.tables.workbook import write_workbook

SUFFIXES = (".csv", ".tsv", ".parquet", ".json", ".xlsx")
UNFINISHED = ".mecjax-unfinished"


def check_destination(
    path: Path, others: Iterable[Path | None], suffixes: tuple[str, ...] = SUFFIXES
) -> None:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    for other in filter(None, others):
        if _is_standard_input(path) if str(other) == "-" else _overlaps(path, other):
            raise ValueError(
                f"{path}: this would write over or into the input. Choose another path."
            )
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{path}: the extension names no format. Use {', '.join(suffixes)}.")
    if path.is_dir() or not path.parent.is_dir():
        cause = "this is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise ValueError(f"{path}: {cause}. Choose another path.")
    if path.suffix.lower() == ".xlsx":
        require("xlsxwriter", "formats", "Writing xlsx")


def _overlaps(path: Path, other: Path) -> bool:
    same = path.exists() and other.exists() and path.samefile(other)
    return same or path.resolve().is_relative_to(other.resolve())


def _is_standard_input(path: Path) -> bool:
    return path.exists() and os.path.samestat(path.stat(), os.fstat(0))


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A hidden path beside `path`, which takes its place if all goes well."""
    target = path.resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex}{UNFINISHED}")
    try:
        yield temporary
        temporary.replace(target)
    except OSError as error:
        if error.filename not in (None, temporary, str(temporary)):
            raise
        raise OSError(f"{path}: cannot write the file ({error.strerror or error}).") from None
    finally:
        temporary.unlink(missing_ok=True)


def write_table(
    frames: Iterable[pl.DataFrame], path: Path, metadata: dict[str, str] | None = None
) -> None:
    """Write in the format that the extension names. Only Parquet keeps the metadata."""
    suffix = path.suffix.lower()
    with atomically(path) as temporary:
        if suffix == ".parquet" or metadata:
            write_parquet(iter(frames), temporary, metadata)
        elif suffix == ".xlsx":
            write_workbook(frames, temporary)
        else:
            with temporary.open("wb") as file:
                if suffix == ".json":
                    _write_json(frames, file)
                else:
                    write_csv(frames, file, "\t" if suffix == ".tsv" else ",")


def write_csv(frames: Iterable[pl.DataFrame], file: IO[bytes], delimiter: str = ",") -> None:
    """UTF-8 at full precision."""
    for i, frame in enumerate(frames):
        file.write(
            _plain(frame, "CSV").write_csv(include_header=i == 0, separator=delimiter).encode()
        )
    file.flush()


def _write_json(frames: Iterable[pl.DataFrame], file: IO[bytes]) -> None:
    """An array with one object per row."""
    file.write(b"[")
    for i, frame in enumerate(frame for frame in frames if len(frame)):
        rows = _plain(frame, "JSON").write_ndjson().rstrip("\n").replace("\n", ",\n")
        file.write(f"{',' if i else ''}\n{rows}".encode())
    file.write(b"\n]\n")


def _plain(frame: pl.DataFrame, kind: str) -> pl.DataFrame:
    for name, dtype in frame.schema.items():
        if dtype == pl.Binary or (kind == "CSV" and (dtype.is_nested() or dtype == pl.Duration)):
            raise ValueError(
                f"{kind} cannot hold column {name!r} of {dtype}. Write .parquet with -o."
            )
    return frame
