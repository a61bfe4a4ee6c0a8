"""Results as an Excel workbook."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from mecjax.extras import require
from mecjax.scratch import temporary

if TYPE_CHECKING:
    from xlsxwriter.worksheet import Worksheet

SHEET_ROWS = 1_048_576
_SHEET_COLUMNS = 16_384
_CELL_CHARACTERS = 32_767


def write_workbook(frames: Iterable[pl.DataFrame], path: Path) -> None:
    """Write one sheet. Text is always written as text, never as a formula or a link."""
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
                    row += 1
                    _write_row(sheet, row, values)
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None


def check_fits_a_sheet(rows: int, columns: int = 1) -> None:
    """Refuse more rows or columns than a sheet holds under its header."""
    if rows >= SHEET_ROWS or columns > _SHEET_COLUMNS:
        raise ValueError(
            f"the result is too large for a sheet, which holds {SHEET_ROWS - 1:,} rows and "
            f"{_SHEET_COLUMNS:,} columns. Write .parquet or .csv."
        )


def _fits_a_cell(value: object) -> bool:
    """Say whether this is a number that a spreadsheet holds in full. Those keep 15 digits."""
    if isinstance(value, int):
        return abs(value) < 10**15
    return isinstance(value, float) and abs(value) < np.inf


def _write_row(sheet: "Worksheet", row: int, values: Iterable[object]) -> None:
    for place, value in enumerate(values):
        if isinstance(value, bool):
            sheet.write_boolean(row, place, value)
        elif _fits_a_cell(value):
            sheet.write_number(row, place, value)
        elif value is not None:
            text = str(value)
            if len(text) > _CELL_CHARACTERS:
                raise ValueError(f"row {row} has text too long for a cell. Write .parquet or .csv.")
            sheet.write_string(row, place, text)
