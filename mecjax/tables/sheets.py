"""Find the table in a sheet's cells: its header, its rows, and the footnotes under it."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mecjax.tables.footnotes import MOST_FOOTNOTE_ROWS, first_footnote, note_footnotes
from mecjax.tables.headers import SAMPLE_ROWS, Header, Rows, find_header
from mecjax.tables.read_options import ReadOptions
from mecjax.tables.sheet_cells import Column, Grid
from mecjax.tables.source import Batch, Source

MOST_BLANK_CELLS = 20_000_000
_MORE_BLANKS_A_FILLED_CELL = 20

SAVE_AS_CSV = "Save the sheet as CSV, which has no limit."


def open_grid(grid: Grid, name: str, options: ReadOptions) -> Source:
    """Open the table of a sheet. Columns without any cell are no part of it."""
    places = sorted(grid.columns)
    columns = [grid.columns[place] for place in places]
    filled_rows = _filled_rows(columns, name)

    start = options.skip_rows
    if start is None:
        start = int(filled_rows[0]) if len(filled_rows) else 0
    first_rows = _texts(columns, _sample_rows(filled_rows, start))
    header = find_header([[]] * start + first_rows, name, options)
    rows, footnotes = _body(columns, filled_rows, header)
    place_of = dict(zip(header.columns, places, strict=True))

    def batches(wanted: list[str]) -> Iterator[Batch]:
        shown, typed = [], []
        for title in wanted:
            column = grid.columns[place_of[title]]
            if column.doubt:
                remedy = "Open the file in a spreadsheet, and save it."
                source.warn(f"column {title!r} holds {column.doubt}. {remedy}")
            holders = _holders(source, grid, title, place_of[title], rows, header.rows)
            cells = column.at(holders)
            shown.append(cells["text"].alias(title))
            typed.append(cells["number"].alias(title))
        yield Batch(pl.DataFrame(shown), rows + 1, typed=pl.DataFrame(typed))

    # After the last header, a column counts only if a row of the table fills it.
    names = header.columns[: header.named]
    for title, column in list(zip(header.columns, columns, strict=True))[header.named :]:
        if np.isin(column.rows, rows).any():
            names.append(title)
    source = Source(name, names, batches, rows=len(rows), aliases=header.aliases)
    source.first_row, source.units_row = header.first_row, header.units_row
    source.has_header, source.doubtful_header = options.header_rows != 0, header.doubtful
    note_footnotes(source, footnotes)
    return source


def _filled_rows(columns: list[Column], name: str) -> np.ndarray:
    cell_rows = np.concatenate([np.empty(0, int), *(column.rows for column in columns)])
    rows = np.unique(cell_rows)
    if len(rows) * len(columns) > MOST_BLANK_CELLS + _MORE_BLANKS_A_FILLED_CELL * len(cell_rows):
        raise ValueError(
            f"{name}: the sheet's cells are too scattered to be a table. {SAVE_AS_CSV}"
        )
    return rows


def _sample_rows(filled_rows: np.ndarray, start: int) -> np.ndarray:
    """Return the rows among which to look for the header: enough to reach some filled ones."""
    reached = filled_rows[filled_rows >= start][:5].max(initial=start)
    return np.arange(start, min(max(start + SAMPLE_ROWS, reached + 1), start + 10 * SAMPLE_ROWS))


def _texts(columns: list[Column], rows: np.ndarray) -> Rows:
    cells = (column.at(rows)["text"].fill_null("").to_list() for column in columns)
    return [list(row) for row in zip(*cells, strict=True)]


def _body(
    columns: list[Column], filled_rows: np.ndarray, header: Header
) -> tuple[np.ndarray, Rows]:
    """Return the rows that hold data, and the texts of the footnotes under them."""
    rows = filled_rows[filled_rows >= header.rows]
    if len(rows) == 0:
        return rows, []
    if len(columns) == 1:  # here an empty row is a blank answer
        rows = np.arange(header.rows, rows[-1] + 1)
    last_rows = np.arange(max(header.rows, rows[-1] + 1 - MOST_FOOTNOTE_ROWS), rows[-1] + 1)
    last_texts = _texts(columns, last_rows)
    start = first_footnote(last_texts, header.named)
    return rows[rows < last_rows[0] + start], last_texts[start:]


def _holders(
    source: Source, grid: Grid, title: str, place: int, rows: np.ndarray, first_row: int
) -> np.ndarray:
    """Return, for each row, the row that holds its cell.

    A cell that is merged downwards counts for each of its rows. One that is merged sideways counts
    in its first column alone.
    """
    holders = rows.copy()
    sideways = []
    for top, left, bottom, right in grid.merged:
        if top < first_row or not left <= place <= right:
            continue
        covered = slice(*np.searchsorted(rows, [top, bottom + 1]))
        if place == left:
            holders[covered] = top
        elif len(rows[covered]):
            holders[covered] = -1  # a value that the merging hides is no longer in the table
            sideways.append(top)
    if ((holders != rows) & (holders >= 0)).any():
        source.note(f"in column {title!r}, a merged cell counts for each of its rows.")
    if sideways:
        source.warn(
            f"row {min(sideways) + 1}, column {title!r}: a merged cell reaches in from the left, "
            "and leaves this one blank."
        )
    return holders
