"""Results to a terminal, a pipe or a file, and progress to standard error."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl

from mecjax.cli.terminal import show_table
from mecjax.extras import require
from mecjax.plots import style
from mecjax.tables.source import Source
from mecjax.tables.write import check_destination, write_csv, write_table
from mecjax.tables.write_xlsx import SHEET_ROWS, check_fits_a_sheet


def emit(frames: Iterable[pl.DataFrame], output: Path | None) -> None:
    """Write the file asked for, or else a table on a terminal and CSV in a pipe."""
    if output:
        write_table(frames, output)
    elif sys.stdout is None:
        raise ValueError("standard output is closed")
    elif not sys.stdout.isatty():
        try:
            write_csv(frames, sys.stdout.buffer)
        except OSError:  # or Python would try to write the rest again as it ends
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise
    else:
        show_table(frames)


def check_outputs(file: Path | None, output: Path | None, plot: Path | None) -> None:
    """Refuse now what would fail after the work."""
    if output:
        check_destination(output, [file])
    elif sys.stdout is None:
        raise ValueError("standard output is closed. Name a file with -o.")
    if plot:
        check_destination(plot, [file], style.SUFFIXES)
        require("matplotlib", "plot", "--plot")


def check_rows(rows: Source | int, output: Path | None) -> None:
    """Refuse now a table or a count of rows that is to go into a sheet, and is too long for one."""
    if output is not None and output.suffix.lower() == ".xlsx":
        check_fits_a_sheet(rows if isinstance(rows, int) else rows.count_rows(SHEET_ROWS))


def writes_delimited_text(output: Path | None) -> bool:
    """Say whether `emit` would write CSV or TSV."""
    if output is None:
        return not sys.stdout.isatty()
    return output.suffix.lower() in (".csv", ".tsv")


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Show a bar that goes away when the work is done.

    Call the result with each amount finished.
    """
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = list(Progress.get_default_columns())
    if not total:  # only the description and the bar say anything then
        columns = [*columns[:2], TimeElapsedColumn()]
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)


def tracked(frames: Iterable[pl.DataFrame], rows: int | None) -> Iterator[pl.DataFrame]:
    """Yield the same frames, under a progress bar."""
    with progress("Scoring", rows) as advance:
        for frame in frames:
            yield frame
            advance(len(frame))
