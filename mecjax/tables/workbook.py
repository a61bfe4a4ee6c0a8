"""Open a workbook and choose its sheet. fastexcel reads the formats other than xlsx."""

import zipfile
import zlib
from pathlib import Path
from xml.etree.ElementTree import ParseError

import polars as pl

from mecjax.extras import require
from mecjax.notes import listing, note
from mecjax.tables.read_options import ReadOptions
from mecjax.tables.sheet_cells import Grid
from mecjax.tables.sheets import SAVE_AS_CSV, open_grid
from mecjax.tables.source import Source
from mecjax.tables.xlsx import XlsxBook, is_xlsx

MOST_UNPACKED_BYTES = 2**30

# What zipfile raises on a damaged or encrypted archive.
ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError)


class _RefusalError(ValueError):
    """The workbook is sound, and yet cannot be read as asked."""


def open_workbook(path: Path, name: str, options: ReadOptions) -> Source:
    """Open one sheet of an xlsx, xlsm, xlsb or ods file."""
    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(archive)
            book = XlsxBook(archive) if is_xlsx(archive) else _OtherBook(path, name)
            grid = book.read(_chosen_sheet(book, name, options.sheet))
    except _RefusalError as error:
        raise ValueError(f"{name}: {error}") from None
    except (*ZIP_DAMAGE, ParseError, LookupError, ValueError, OverflowError) as error:
        raise ValueError(
            f"{name}: cannot read the workbook ({error}). Save it again as xlsx."
        ) from None
    return open_grid(grid, name, options)


def _check_size(archive: zipfile.ZipFile) -> None:
    size = sum(part.file_size for part in archive.infolist())
    if size > MOST_UNPACKED_BYTES:
        raise _RefusalError(
            f"the workbook unpacks to {size / 2**30:.1f} GiB, and the limit is "
            f"{MOST_UNPACKED_BYTES >> 30} GiB. {SAVE_AS_CSV}"
        )


def _chosen_sheet(book: "XlsxBook | _OtherBook", name: str, wanted: str | None) -> str:
    """Return the sheet that was asked for, or else the first that a user would see."""
    if wanted is not None:
        if wanted not in book.sheets:
            raise _RefusalError(
                f"there is no sheet {wanted!r}. The sheets are {listing(book.sheets)}."
            )
        return wanted
    if not book.sheets:
        raise _RefusalError("it has no sheet of cells. Check that it is a workbook.")
    visible = [sheet for sheet in book.sheets if sheet not in book.hidden]
    chosen = (visible or book.sheets)[0]
    if len(book.sheets) > 1:
        which = (
            "first sheet" if chosen == book.sheets[0] else f"first sheet not hidden, {chosen!r},"
        )
        note(f"{name}: reading the {which} of {listing(book.sheets)}; `sheet` chooses another.")
    return chosen


class _OtherBook:
    """An OpenDocument or binary Excel workbook."""

    def __init__(self, path: Path, name: str) -> None:
        purpose = f"Reading {name}, as an OpenDocument or xlsb workbook,"
        self._library = require("fastexcel", "formats", purpose)
        try:
            self._book = self._library.read_excel(path.read_bytes())
            self.sheets: list[str] = self._book.sheet_names
            self.hidden = {sheet for sheet in self.sheets if self._is_hidden(sheet)}
        except self._library.FastExcelError as error:
            raise ValueError(str(error).partition("\n")[0]) from None
        note(
            f"{name}: in this format, error cells and the covered part of a merged cell are blank."
        )

    def _is_hidden(self, sheet: str) -> bool:
        return self._book.load_sheet(sheet, header_row=None, n_rows=1).visible != "visible"

    def _cells(self, sheet: str, dtype: str) -> pl.DataFrame:
        try:
            cells = self._book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)
            return pl.DataFrame(cells)
        except self._library.FastExcelError as error:
            raise ValueError(str(error).partition("\n")[0]) from None

    def read(self, sheet: str) -> Grid:
        """Read the cells as text. The library rounds a number on the way, so those come again."""
        grid = Grid()
        columns = zip(self._cells(sheet, "string"), self._cells(sheet, "float"), strict=True)
        for place, (texts, numbers) in enumerate(columns):
            rounded = (texts.cast(pl.Float64, strict=False) != numbers).fill_null(False)
            for row in texts.is_not_null().arg_true():
                grid.add(row, place, numbers[row] if rounded[row] else texts[row])
        return grid
