"""One way in for every command. A file's first bytes say what it is, whatever it is called."""

import shutil
import sys
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from mecjax.notes import listing, note
from mecjax.scratch import temporary
from mecjax.tables import json_records, r_frames
from mecjax.tables.delimited import open_delimited
from mecjax.tables.folders import open_folder
from mecjax.tables.labelled import open_labelled
from mecjax.tables.parquet import open_parquet
from mecjax.tables.read_options import ReadOptions
from mecjax.tables.shielding import with_shielded_names
from mecjax.tables.source import Source
from mecjax.tables.workbook import ZIP_DAMAGE, open_workbook

# Each format's first bytes and suffixes.
_FORMATS = {
    "parquet": ((b"PAR1\x15",), (".parquet", ".pq")),
    "zip": ((b"PK\x03\x04",), (".xlsx", ".xlsm", ".xlsb", ".ods", ".zip")),
    "sav": ((b"$FL2", b"$FL3"), (".sav", ".zsav")),
    "dta": ((b"<stata_dta>",), (".dta",)),
    "por": ((), (".por",)),
    "sas7bdat": ((bytes(12) + b"\xc2\xea\x81\x60",), (".sas7bdat",)),
    "xport": ((b"HEADER RECORD*******LIB",), (".xpt",)),
    "r": ((), r_frames.SUFFIXES),
    "text": ((), (".csv", ".tsv", ".tab", ".gz", *json_records.SUFFIXES)),
}


@contextmanager
def open_table(path: Path, options: ReadOptions) -> Iterator[Source]:
    """Open a file, a folder of files, or "-" for standard input."""
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"`decimal` must be '.' or ',', got {options.decimal!r}")
    is_standard_input = str(path) == "-"
    name = "standard input" if is_standard_input else str(path)
    if is_standard_input and sys.stdin is None:
        raise ValueError("standard input is closed. Name a file.")
    if not is_standard_input and not path.exists():
        raise ValueError(f"{name}: there is no such file. Check the path.")

    with ExitStack() as stack:
        if is_standard_input:
            path = _copy_of(sys.stdin.buffer, stack.enter_context(temporary()))
        elif not (path.is_file() or path.is_dir()):
            pipe = stack.enter_context(path.open("rb"))
            path = _copy_of(pipe, stack.enter_context(temporary()))
        if path.is_file() and _format_of(path) == "zip" and _is_archive(path):
            path = _unpacked(path, name, stack.enter_context(temporary()))

        if path.is_dir():
            source = open_folder(path, partial(open_one_file, options=options))
        else:
            source = open_one_file(path, name, options)
        if not source.columns:
            raise source.error('the table is empty. It needs records such as {"id": 1}.')
        source.decimal = options.decimal
        _warn_of_a_missing_header(source)
        yield source


def _warn_of_a_missing_header(source: Source) -> None:
    """Warn once, also for a folder of a thousand such files."""
    for table in source.parts or [source]:
        if table.doubtful_header:
            table.warn(
                f"the header, {listing(table.doubtful_header, 5)}, looks like a row of data. If "
                "there is no header, add `header_rows=0`; in Python, pass a data frame."
            )
            return


def _copy_of(stream: IO[bytes], folder: Path, name: str = "input") -> Path:
    """Save a stream, which can be read only once. Finding the encoding takes a pass of its own."""
    path = folder / name
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return path


def _format_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(600)
    for kind, (marks, _) in _FORMATS.items():
        if start.startswith(marks):
            return kind
    if r_frames.is_from_r(path):
        return "r"
    if b"SPSSPORT" in start[400:].replace(b"\r", b"").replace(b"\n", b""):
        return "por"  # its mark follows a table of characters, and may be broken over two lines
    for kind, (_, suffixes) in _FORMATS.items():
        if path.suffix.lower() in suffixes:
            return kind
    return "text"


def open_one_file(path: Path, name: str, options: ReadOptions) -> Source:
    """Open a file that is no archive and no pipe."""
    source = with_shielded_names(_open_by_format(path, name, options))
    source.decimal = options.decimal
    return source


def _open_by_format(path: Path, name: str, options: ReadOptions) -> Source:
    match kind := _format_of(path):
        case "parquet":
            return open_parquet(path, name)
        case "zip":
            return open_workbook(path, name, options)
        case "r":
            return r_frames.open_r_frame(path, name, options)
        case "text" if json_records.is_json(path):
            return json_records.open_json(path, name, options)
        case "text":
            return open_delimited(path, name, options)
    return open_labelled(path, name, options, kind)


def _is_archive(path: Path) -> bool:
    """Say whether a zip file is a plain archive, and no Office document."""
    with suppress(*ZIP_DAMAGE), zipfile.ZipFile(path) as archive:
        parts = [part.lower().replace("\\", "/").lstrip("/") for part in archive.namelist()]
        marks = ("[content_types].xml", "mimetype")
        return not any(part in marks or part.startswith("xl/") for part in parts)
    return path.suffix.lower() == ".zip"


def _unpacked(path: Path, name: str, folder: Path) -> Path:
    """Unpack the one table of a zip file into a folder."""
    try:
        with zipfile.ZipFile(path) as archive:
            files = list(filter(_is_a_visible_file, archive.namelist()))
            table = _the_one_table(files, name)
            if archive.getinfo(table).file_size > shutil.disk_usage(folder).free / 2:
                raise ValueError(f"{name}: it unpacks to more than {folder.parent} has room for.")
            others = [file for file in files if file != table]
            left_out = f", and not {listing(others)}" if others else ""
            note(f"{name}: reading {table!r}{left_out}.")
            with archive.open(table) as packed:
                return _copy_of(packed, folder, f"table{PurePosixPath(table).suffix[:12]}")
    except ZIP_DAMAGE as error:
        raise ValueError(f"{name}: cannot read the zip file ({error}). Fetch it again.") from None


def _is_a_visible_file(entry: str) -> bool:
    is_hidden = "__MACOSX" in entry or PurePosixPath(entry).name.startswith(".")
    return not is_hidden and not entry.endswith("/")


def _the_one_table(files: list[str], name: str) -> str:
    """Pick the table among a zip file's entries, and refuse several or none."""
    known = {suffix for _, suffixes in _FORMATS.values() for suffix in suffixes}
    known.discard(".zip")
    named_as_tables = [file for file in files if PurePosixPath(file).suffix.lower() in known]
    candidates = named_as_tables or files

    # Beside a table, a JSON file is likely its description.
    not_json = [file for file in candidates if not file.lower().endswith(json_records.SUFFIXES)]
    tables = not_json or candidates
    if len(tables) == 1:
        return tables[0]
    found = f"{len(tables)}: {listing(tables)}" if tables else "none"
    raise ValueError(f"{name}: a zip file must hold one table, and this holds {found}. Unpack it.")
