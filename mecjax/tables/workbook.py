"""Excel workbooks, in and out."""

import logging
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mecjax.extras import require
from mecjax.tables.headers import find_header
from mecjax.tables.source import Batch, ReadOptions, Source, listing

_log = logging.getLogger("mecjax")

MOST_UNPACKED_BYTES = 2**30
MOST_CELLS = 200_000_000

# What zipfile raises on a damaged or encrypted archive.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError)

_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_576, 16_384, 32_767


def open_workbook(path: Path, name: str, options: ReadOptions) -> Source:
    """One sheet, with every cell as text."""
    fastexcel = require("fastexcel", "formats", f"Reading {name}")
    try:
        _check_size(path, name)
        book = fastexcel.read_excel(path.read_bytes())
        cells = _cells(book, _sheet(book.sheet_names, name, options.sheet))
    except (*_DAMAGE, fastexcel.FastExcelError) as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(
            f"{name}: cannot read the workbook ({cause}). Save it again as xlsx."
        ) from None

    top = cells.head(200 + (options.skip_rows or 0)).fill_null("").rows()
    header = find_header([list(row) for row in top], name, options)
    body = cells.slice(header.rows)
    filled = body.select(pl.all().str.strip_chars().fill_null("") != "").to_numpy()
    width = max(len(header.columns), np.flatnonzero(filled.any(axis=0)).max(initial=0) + 1)
    columns = header.columns + [f"column_{i + 1}" for i in range(len(header.columns), width)]
    keep = np.asarray(filled.any(axis=1) | (width == 1))
    frame = body[:, :width].filter(keep)
    frame.columns = columns
    batch = Batch(frame, np.flatnonzero(keep) + header.rows + 1)
    return Source(name, columns, lambda: iter([batch]), rows=len(frame), aliases=header.aliases)


def _check_size(path: Path, name: str) -> None:
    remedy = "Save the sheet as CSV, which has no limit."
    with zipfile.ZipFile(path) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > MOST_UNPACKED_BYTES:
            raise ValueError(
                f"{name}: the workbook unpacks to {size / 2**30:.1f} GiB, and the limit is "
                f"{MOST_UNPACKED_BYTES >> 30} GiB. {remedy}"
            )
        for part in archive.infolist():
            with archive.open(part) as file:
                extent = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', file.read(4096))
            if extent:
                width = sum((c - 64) * 26**i for i, c in enumerate(reversed(extent[1])))
                if width * int(extent[2]) > MOST_CELLS:
                    raise ValueError(
                        f"{name}: a sheet spans more than {MOST_CELLS:,} cells. {remedy}"
                    )


def _sheet(sheets: list[str], name: str, wanted: str | None) -> str:
    if not sheets or (wanted is not None and wanted not in sheets):
        raise ValueError(f"{name}: there is no sheet {wanted!r}. The sheets are {listing(sheets)}.")
    if wanted is None and len(sheets) > 1:
        _log.info(f"{name}: reading the first sheet of {listing(sheets)}; --sheet chooses another.")
    return wanted or sheets[0]


def _cells(book: Any, sheet: str) -> pl.DataFrame:
    """The reader rounds numbers that it turns into text, so those come from a second reading."""
    texts, floats = (
        pl.DataFrame(book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype))
        for dtype in ("string", "float")
    )
    return pl.DataFrame(
        [
            number.cast(pl.String).zip_with(rounded.fill_null(False), text).alias(text.name)
            for text, number in zip(texts, floats, strict=True)
            for rounded in [text.cast(pl.Float64, strict=False) != number]
        ]
    )


def write_workbook(frames: Iterable[pl.DataFrame], path: Path) -> None:
    """One sheet. Text is always written as text, never as a formula or a link."""
    xlsxwriter = require("xlsxwriter", "formats", "Writing xlsx")
    try:
        with xlsxwriter.Workbook(path, {"constant_memory": True}) as book:
            sheet, row = book.add_worksheet(), 0
            for frame in frames:
                if row + len(frame) >= _SHEET_ROWS or frame.width > _SHEET_COLUMNS:
                    raise ValueError("the result is too large for a sheet. Write .parquet or .csv.")
                if row == 0:
                    sheet.freeze_panes(1, 0)
                    sheet.set_column(0, frame.width - 1, 16)
                    _write_row(sheet, 0, frame.columns)
                for values in frame.iter_rows():
                    _write_row(sheet, row := row + 1, values)
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None


def _fits_a_cell(value: Any) -> bool:
    """Whether it is a number that a spreadsheet holds in full. Those keep 15 digits."""
    if isinstance(value, int):
        return abs(value) < 10**15
    return isinstance(value, float) and abs(value) < np.inf


def _write_row(sheet: Any, row: int, values: Iterable[Any]) -> None:
    for place, value in enumerate(values):
        if isinstance(value, bool):
            sheet.write_boolean(row, place, value)
        elif _fits_a_cell(value):
            sheet.write_number(row, place, value)
        elif value is not None:
            if len(text := str(value)) > _CELL_CHARACTERS:
                raise ValueError(f"row {row} has text too long for a cell. Write .parquet or .csv.")
            sheet.write_string(row, place, text)
