"""A result as an aligned table, for a terminal."""

import shutil
from collections.abc import Iterable
from typing import NamedTuple

import polars as pl

from mecjax.notes import note
from mecjax.plots import style
from mecjax.tables.cells import flat
from mecjax.tables.shielding import unshielded

_MOST_SHOWN = 200
_SHOWN_OF_MANY = 20

# The spaces between two columns.
_GAP = 2


def show_table(frames: Iterable[pl.DataFrame]) -> None:
    """Print a short table whole, and of a long one its first rows."""
    head, rows = pl.DataFrame(), 0
    for frame in frames:
        head = head.vstack(frame.head(_MOST_SHOWN - len(head)))
        rows += len(frame)
    if rows <= _MOST_SHOWN:
        _print_table(head)
        return
    _print_table(head.head(_SHOWN_OF_MANY))
    note(f"These are the first {_SHOWN_OF_MANY} of {rows:,} rows. A pipe or -o FILE gets them all.")


class _Column(NamedTuple):
    """A column's header and cells, as they are printed."""

    header: str
    cells: list[str]
    is_numeric: bool

    @property
    def width(self) -> int:
        return max(map(len, [self.header, *self.cells]))


def _print_table(frame: pl.DataFrame) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    columns = {series.name: _written(flat(series)) for series in frame}
    width = sum(column.width + _GAP for column in columns.values()) - _GAP
    if width > shutil.get_terminal_size().columns:
        columns = _with_intervals_beside(columns)

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in columns.values():
        table.add_column(Text(column.header), justify="right" if column.is_numeric else "left")
    for row in zip(*(column.cells for column in columns.values()), strict=True):
        table.add_row(*map(Text, row))
    Console(width=100_000).print(table)  # a number is never cut to fit


def _written(series: pl.Series) -> _Column:
    form = _number_form(series)
    cells = [_cell(value, form) for value in series]
    return _Column(_cell(unshielded(series.name)), cells, series.dtype.is_numeric())


def _with_intervals_beside(columns: dict[str, _Column]) -> dict[str, _Column]:
    """Turn each x, x_low and x_high into one column, such as "0.25 [0.2, 0.3]"."""
    joined = dict(columns)
    for name, column in columns.items():
        ends = [f"{name}_low", f"{name}_high"]
        if name not in joined or not all(end in joined and joined[end].is_numeric for end in ends):
            continue
        lows, highs = (joined.pop(end).cells for end in ends)
        pairs = zip(lows, highs, strict=True)
        intervals = [f" [{low}, {high}]" if low or high else "" for low, high in pairs]
        beside = zip(column.cells, intervals, strict=True)
        # Aligned to the left, an estimate without an interval stays under the others.
        estimates_room = max(map(len, column.cells), default=0)
        cells = [cell.rjust(estimates_room) + interval for cell, interval in beside]
        joined[name] = _Column(column.header, cells, is_numeric=False)
    return joined


def _number_form(series: pl.Series) -> str:
    """Choose six decimals, unless the largest number is too small or too large for them."""
    largest = series.abs().max() if series.dtype.is_float() else None
    if not isinstance(largest, float) or largest == 0 or 1e-4 <= largest < 1e9:
        return ".6f"
    return ".3e"


def _cell(value: object, number_form: str = "") -> str:
    if isinstance(value, float):
        return format(value, number_form)
    return style.short("" if value is None else value, 40)
