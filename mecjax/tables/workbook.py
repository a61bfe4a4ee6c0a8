"""Excel workbooks, in and out."""

import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import polars as pl

from mecjax.extras import require
from mecjax.notes import note
from mecjax.scratch import temporary
from mecjax.tables.footnotes import MOST_FOOTNOTE_ROWS, first_footnote, note_footnotes
from mecjax.tables.headers import SAMPLE_ROWS, Rows, find_header
from mecjax.tables.names import listing
from mecjax.tables.source import Batch, ReadOptions, Source
from mecjax.tables.xlsx import Book, Column, Sheet

MOST_UNPACKED_BYTES = 2**30
MOST_BLANK_CELLS = 20_000_000

# What zipfile raises on a damaged or encrypted archive.
ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError)

SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_576, 16_384, 32_767

_AS_CSV = "Save the sheet as CSV, which has no limit."


def open_workbook(path: Path, name: str, options: ReadOptions) -> Source:
    """One sheet, without its empty columns."""
    sheet = _sheet(path, name, options.sheet)
    places = sorted(sheet.columns)
    columns = [_Cells(sheet.columns.pop(place)) for place in places]
    filled = np.unique(np.concatenate([np.empty(0, int), *(column.rows for column in columns)]))
    if len(filled) * len(columns) > MOST_BLANK_CELLS + 20 * sum(len(c.rows) for c in columns):
        raise ValueError(f"{name}: the sheet's cells are too scattered to be a table. {_AS_CSV}")

    def texts(rows: np.ndarray) -> Rows:
        cells = (column.at(rows)["text"].fill_null("").to_list() for column in columns)
        return [list(row) for row in zip(*cells, strict=True)]

    first = filled[0] if len(filled) and options.skip_rows is None else options.skip_rows or 0
    top = texts(np.arange(first, first + SAMPLE_ROWS))
    header = find_header([[]] * int(first) + top, name, options)
    rows = filled[filled >= header.rows]
    if len(columns) == 1 and len(rows):  # here an empty row is a blank answer
        rows = np.arange(header.rows, rows[-1] + 1)
    last = np.arange(-MOST_FOOTNOTE_ROWS, 0) + rows.max(initial=0) + 1
    last = last[last >= header.rows]
    below = texts(last)
    start = first_footnote(below, header.named)
    rows = rows[rows < last[start]] if start < len(last) else rows
    by_name = dict(zip(header.columns, zip(places, columns, strict=True), strict=True))

    def batches(wanted: list[str]) -> Iterator[Batch]:
        parts = {}
        for title in wanted:
            place, column = by_name[title]
            parts[title] = column.at(_unmerged(source, sheet, title, place, rows, header.rows))
        shown, typed = ([part[k].alias(n) for n, part in parts.items()] for k in ("text", "number"))
        yield Batch(pl.DataFrame(shown), rows + 1, typed=pl.DataFrame(typed))

    used = [
        i
        for i, column in enumerate(columns)
        if i < header.named or np.isin(column.rows, rows).any()
    ]
    names = [header.columns[i] for i in used]
    source = Source(name, names, batches, rows=len(rows), aliases=header.aliases)
    source.first_row = header.first_row
    note_footnotes(source, below[start:])
    return source


class _Cells:
    """A column's filled cells. Each has a text, and a number too if it was typed as one."""

    def __init__(self, column: Column) -> None:
        self.rows = np.array(column.rows, np.int64)
        self._order = self.rows.argsort(kind="stable")
        number = pl.Series(np.array(column.numbers, float), nan_to_null=True)
        shown = number.cast(pl.String).str.strip_suffix(".0")
        text = pl.Series(values=column.texts, dtype=pl.String).fill_null(shown)
        self._cells = pl.DataFrame({"text": text, "number": number})

    def at(self, rows: np.ndarray) -> pl.DataFrame:
        found = self._order[np.searchsorted(self.rows, rows, sorter=self._order) % len(self.rows)]
        return self._cells[pl.Series(found).set(pl.Series(self.rows[found] != rows), None)]


def _unmerged(
    source: Source, sheet: Sheet, name: str, place: int, rows: np.ndarray, body: int
) -> np.ndarray:
    """For each row, the one that holds its cell: a cell merged downwards stands for each row."""
    holders = rows.copy()
    for top, left, bottom, right in sheet.merged:
        if top >= body and left <= place <= right:
            covered = slice(*np.searchsorted(rows, [top, bottom + 1]))
            if place > left and len(rows[covered]):
                raise ValueError(
                    f"{source.name}, row {top + 1}, column {name!r}: a merged cell reaches in from "
                    "the left. Unmerge it, or remove the row."
                )
            holders[covered] = top
    if (holders != rows).any():
        source.note(f"in column {name!r}, a merged cell counts for each of its rows.")
    return holders


def _sheet(path: Path, name: str, wanted: str | None) -> Sheet:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(part.file_size for part in archive.infolist())
            book = Book(archive) if size <= MOST_UNPACKED_BYTES else None
            sheets = list(book.sheets) if book else []
            chosen = sheets[0] if sheets and wanted is None else wanted
            if book and chosen in sheets:
                if wanted is None and len(sheets) > 1:
                    first = f"reading the first sheet of {listing(sheets)}"
                    note(f"{name}: {first}; --sheet chooses another.")
                return book.read(chosen)
    except (*ZIP_DAMAGE, ParseError, LookupError, ValueError, OverflowError) as error:
        raise ValueError(
            f"{name}: cannot read the workbook ({error}). Save it again as xlsx."
        ) from None
    if book:
        raise ValueError(f"{name}: there is no sheet {wanted!r}. The sheets are {listing(sheets)}.")
    raise ValueError(
        f"{name}: the workbook unpacks to {size / 2**30:.1f} GiB, and the limit is "
        f"{MOST_UNPACKED_BYTES >> 30} GiB. {_AS_CSV}"
    )


def check_fits_a_sheet(rows: int, columns: int = 1) -> None:
    """The header takes a row too."""
    if rows >= SHEET_ROWS or columns > _SHEET_COLUMNS:
        raise ValueError(
            f"the result is too large for a sheet, which holds {SHEET_ROWS - 1:,} rows and "
            f"{_SHEET_COLUMNS:,} columns. Write .parquet or .csv."
        )


def write_workbook(frames: Iterable[pl.DataFrame], path: Path) -> None:
    """One sheet. Text is always written as text, never as a formula or a link."""
    xlsxwriter = require("xlsxwriter", "formats", "Writing xlsx")
    try:
        with (
            temporary() as folder,
            xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": str(folder)}) as book,
        ):
            sheet, row = book.add_worksheet(), 0
            for frame in frames:
                check_fits_a_sheet(row + len(frame), frame.width)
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
