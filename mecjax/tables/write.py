"""Results out, whole or not at all."""

import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import polars as pl

from mecjax.extras import require
from mecjax.notes import warn
from mecjax.scratch import UNFINISHED, clear_leftovers, temporary
from mecjax.tables.cells import flat
from mecjax.tables.numbers import TEXT
from mecjax.tables.parquet import write_parquet
from mecjax.tables.shielding import with_own_names
from mecjax.tables.write_xlsx import write_workbook

SUFFIXES = (".csv", ".tsv", ".parquet", ".json", ".xlsx")

# What a spreadsheet takes for a formula, unless it is a plain number, or a range or list of them.
_FORMULA = r"^\s*[=+@-]."
_NUMBERS = r"^\s*[+-][\d.,]+([eE][+-]?\d+)?%?((\||\.\.)-?[\d.]+)*\s*$"


def write_table(
    frames: Iterable[pl.DataFrame], path: Path, metadata: dict[str, str] | None = None
) -> None:
    """Write in the format that the extension names. Only Parquet keeps the metadata."""
    suffix = path.suffix.lower()
    with atomically(path) as draft:
        if suffix == ".parquet" or metadata:
            write_parquet(map(with_own_names, frames), draft, metadata)
        elif suffix == ".xlsx":
            write_workbook(map(_plain, frames), draft)
        else:
            with draft.open("wb") as file:
                if suffix == ".json":
                    _write_json(frames, file)
                else:
                    write_csv(frames, file, "\t" if suffix == ".tsv" else ",")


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
    clear_leftovers(real_path(path).parent)


def real_path(path: Path) -> Path:
    """Follow all links."""
    real = Path(os.path.realpath(path))
    if any(part.is_symlink() for part in (real, *real.parents)):
        raise ValueError(f"{path}: its links go round in a loop. Name another path.")
    return real


def _overlaps(path: Path, other: Path) -> bool:
    same = path.exists() and other.exists() and path.samefile(other)
    return same or real_path(path).is_relative_to(real_path(other))


def _is_standard_input(path: Path) -> bool:
    return path.exists() and os.path.samestat(path.stat(), os.fstat(0))


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Give a hidden path beside `path`, which takes its place and its mode if all goes well.

    A pipe or a device stays what it is, and gets the whole result at the end.
    """
    target, draft = real_path(path), path
    try:
        before = path.stat() if path.exists() else None
        is_a_pipe = before is not None and not stat.S_ISREG(before.st_mode)
        with _into_a_pipe(path) if is_a_pipe else _in_place_of(target, before) as draft:
            yield draft
    except OSError as error:
        if error.filename and not str(error.filename).endswith((UNFINISHED, draft.name)):
            raise  # it is about another file
        raise OSError(f"{path}: cannot write the file ({error.strerror or error}).") from None


@contextmanager
def _into_a_pipe(path: Path) -> Iterator[Path]:
    with temporary() as folder:
        draft = folder / "result"
        yield draft
        with draft.open("rb") as result, path.open("wb") as pipe:
            shutil.copyfileobj(result, pipe)


@contextmanager
def _in_place_of(target: Path, before: os.stat_result | None) -> Iterator[Path]:
    with temporary(target.parent, 0o600 if before else 0o666) as draft:
        yield draft
        if before:
            with suppress(OSError, AttributeError):
                os.chown(draft, -1, before.st_gid)
                os.chown(draft, before.st_uid, -1)
            draft.chmod(stat.S_IMODE(before.st_mode))
        draft.replace(target)


def write_csv(frames: Iterable[pl.DataFrame], file: IO[bytes], delimiter: str = ",") -> None:
    """Write UTF-8 at full precision, and warn of a label that a spreadsheet would run."""
    formula = None
    for i, frame in enumerate(map(_plain, frames)):
        formula = formula or _first_formula(frame)
        file.write(frame.write_csv(include_header=i == 0, separator=delimiter).encode())
    file.flush()
    if formula:
        warn(
            f"a spreadsheet would run the label {formula[:40]!r} as a formula. "
            "To open the result in one, write .xlsx with -o."
        )


def looks_like_a_formula(texts: pl.Series) -> pl.Series:
    """Say which cells a spreadsheet would run, if it read them from a CSV file."""
    return texts.str.contains(_FORMULA) & ~texts.str.contains(_NUMBERS)


def _first_formula(frame: pl.DataFrame) -> str | None:
    texts = [series.alias("text").cast(pl.String) for series in frame if series.dtype in TEXT]
    for text in [pl.Series(frame.columns), *texts]:
        if len(found := text.filter(looks_like_a_formula(text))):
            return found[0]
    return None


def _write_json(frames: Iterable[pl.DataFrame], file: IO[bytes]) -> None:
    """Write an array with one object per row."""
    file.write(b"[")
    separator = "\n"
    for frame in frames:
        if frame.is_empty():
            continue
        one_object_a_line = _plain(frame, nested=True).write_ndjson().rstrip("\n")
        with_commas = one_object_a_line.replace("\n", ",\n")
        file.write((separator + with_commas).encode())
        separator = ",\n"
    file.write(b"\n]\n")


def _plain(frame: pl.DataFrame, *, nested: bool = False) -> pl.DataFrame:
    """Put text in place of the types that the format lacks."""
    kept = (series if nested and _is_json(series.dtype) else flat(series) for series in frame)
    return with_own_names(pl.DataFrame(list(kept)))


def _is_json(dtype: object) -> bool:
    if isinstance(dtype, pl.Struct):
        return all(_is_json(field.dtype) for field in dtype.fields)
    if isinstance(dtype, pl.List | pl.Array):
        return _is_json(dtype.inner)
    return not isinstance(dtype, pl.Binary | pl.BaseExtension | pl.Datetime)
