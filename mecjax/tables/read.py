"""One way in for every command. A file's first bytes say what it is, whatever it is called."""

import shutil
import sys
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path, PurePosixPath

from mecjax.notes import note
from mecjax.scratch import temporary
from mecjax.tables import json_records
from mecjax.tables.delimited import open_delimited
from mecjax.tables.folders import open_folder
from mecjax.tables.labelled import open_labelled
from mecjax.tables.names import listing
from mecjax.tables.parquet import open_parquet
from mecjax.tables.source import ReadOptions, Source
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
    "text": ((), (".csv", ".tsv", ".tab", ".gz", *json_records.SUFFIXES)),
}


@contextmanager
def open_table(path: Path, options: ReadOptions) -> Iterator[Source]:
    """A file, a folder of files, or "-" for standard input."""
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"`decimal` must be '.' or ',', got {options.decimal!r}")
    name = "standard input" if str(path) == "-" else str(path)
    if str(path) == "-" and sys.stdin is None:
        raise ValueError("standard input is closed. Name a file.")
    with ExitStack() as stack:
        if str(path) != "-" and not path.exists():
            raise ValueError(f"{name}: there is no such file. Check the path.")

        def scratch() -> Path:
            return stack.enter_context(temporary())

        if str(path) == "-" or not (path.is_file() or path.is_dir()):
            # A pipe can be read only once, and finding the encoding takes a pass of its own.
            pipe = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
            with (path := scratch() / "input").open("wb") as copy:
                shutil.copyfileobj(pipe, copy)
        if path.is_file() and _format_of(path) == "zip" and _is_archive(path):
            path = _unpacked(path, name, scratch())
        if path.is_dir():
            source = open_folder(path, partial(open_one_file, options=options))
        else:
            source = open_one_file(path, name, options)
        source.decimal = options.decimal
        yield source


def _format_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(600)
    portable = b"SPSSPORT" in start[400:].replace(b"\r", b"").replace(b"\n", b"")
    by_bytes = (kind for kind, (marks, _) in _FORMATS.items() if start.startswith(marks))
    by_name = (kind for kind, (_, ends) in _FORMATS.items() if path.suffix.lower() in ends)
    return next(by_bytes, None) or ("por" if portable else next(by_name, "text"))


def open_one_file(path: Path, name: str, options: ReadOptions) -> Source:
    """Open a file that is no archive and no pipe."""
    match kind := _format_of(path):
        case "parquet":
            return open_parquet(path, name)
        case "zip":
            return open_workbook(path, name, options)
        case "text" if json_records.is_json(path):
            return json_records.open_json(path, name, options)
        case "text":
            return open_delimited(path, name, options)
    return open_labelled(path, name, options, kind)


def _is_archive(path: Path) -> bool:
    """Office documents are zip files too."""
    with suppress(*ZIP_DAMAGE), zipfile.ZipFile(path) as archive:
        parts = [part.lower().replace("\\", "/").lstrip("/") for part in archive.namelist()]
        marks = ("[content_types].xml", "mimetype")
        return not any(part in marks or part.startswith("xl/") for part in parts)
    return path.suffix.lower() == ".zip"


def _unpacked(path: Path, name: str, folder: Path) -> Path:
    """The one table in a zip file."""
    suffixes = {suffix for _, ends in _FORMATS.values() for suffix in ends} - {".zip"}
    try:
        with zipfile.ZipFile(path) as archive:
            files = [n for n in archive.namelist() if n[-1:] != "/" and "__MACOSX" not in n]
            files = [n for n in files if not PurePosixPath(n).name.startswith(".")]
            tables = [n for n in files if PurePosixPath(n).suffix.lower() in suffixes] or files
            # Beside a table, a JSON file is likely its description.
            tables = [n for n in tables if not n.lower().endswith(json_records.SUFFIXES)] or tables
            if len(tables) != 1:
                found = f"{len(tables)}: {listing(tables)}" if tables else "none"
                raise ValueError(
                    f"{name}: a zip file must hold one table, and this holds {found}. Unpack it."
                )
            if archive.getinfo(tables[0]).file_size > shutil.disk_usage(folder).free / 2:
                raise ValueError(f"{name}: it unpacks to more than {folder.parent} has room for.")
            others = [n for n in files if n != tables[0]]
            left_out = f", and not {listing(others)}" if others else ""
            note(f"{name}: reading {tables[0]!r}{left_out}.")
            table = folder / f"table{PurePosixPath(tables[0]).suffix[:12]}"
            with archive.open(tables[0]) as packed, table.open("wb") as copy:
                shutil.copyfileobj(packed, copy)
            return table
    except ZIP_DAMAGE as error:
        raise ValueError(f"{name}: cannot read the zip file ({error}). Fetch it again.") from None
