"""Results to a terminal, a pipe or a file, and progress to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from mecjax.cli.process import note
from mecjax.extras import require
from mecjax.plots import style
from mecjax.tables.write import check_destination, write_csv, write_table

_MOST_SHOWN = 200


def check_outputs(file: Path | None, output: Path | None, plot: Path | None) -> None:
    """Refuse now what would fail after the work."""
    if output:
        check_destination(output, [file])
    if plot:
        check_destination(plot, [file], style.SUFFIXES)
        require("matplotlib", "plot", "--plot")


def emit(frames: Iterable[pl.DataFrame], output: Path | None) -> None:
    """The file asked for; else an aligned table on a terminal, and CSV in a pipe."""
    if output:
        write_table(frames, output)
    elif not sys.stdout.isatty():
        write_csv(frames, sys.stdout.buffer)
    else:
        shown, rows = pl.DataFrame(), 0
        for frame in frames:
            shown, rows = shown.vstack(frame.head(_MOST_SHOWN - len(shown))), rows + len(frame)
        _print_table(shown if rows <= _MOST_SHOWN else shown.head(20))
        if rows > _MOST_SHOWN:
            note(f"These are the first 20 of {rows:,} rows. A pipe or -o FILE gets them all.")


def _print_table(frame: pl.DataFrame) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name, dtype in frame.schema.items():
        table.add_column(Text(_cell(name)), justify="right" if dtype.is_numeric() else "left")
    forms = [_number_form(series) for series in frame]
    for row in frame.rows():
        table.add_row(*map(Text, map(_cell, row, forms)))
    Console(width=100_000).print(table)  # a number is never cut to fit


def _number_form(series: pl.Series) -> str:
    """Six decimals, unless the column's largest number is too small or too large for them."""
    largest: Any = series.abs().max() if series.dtype.is_float() else None
    return ".6f" if not largest or 1e-4 <= largest < 1e9 else ".3e"


def _cell(value: Any, number_form: str = "") -> str:
    if isinstance(value, float):
        return format(value, number_form)
    text = "" if value is None else str(value)
    return style.short("".join(c if c.isprintable() else " " for c in text), 40)


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """A bar that goes away when the work is done. Call the result with each amount finished."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (
        [*Progress.get_default_columns()]
        if total
        else [*Progress.get_default_columns()[:2], TimeElapsedColumn()]
    )
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)


def tracked(frames: Iterable[pl.DataFrame], rows: int | None) -> Iterator[pl.DataFrame]:
    """The same frames, under a progress bar."""
    with progress("Scoring", rows) as advance:
        for frame in frames:
            yield frame
            advance(len(frame))
