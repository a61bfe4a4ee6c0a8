"""Scores over time: a line for each series, with its band and perhaps its trend."""

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from mecjax.plots.style import (
    short,
)
from mecjax.tables.cells import as_numbers, as_years

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WORD_OF_TIME = re.compile(r"year|wave|round|time|date|month|week|day|period", re.IGNORECASE)
_YEARS = 1800, 2200

# More numbers than this are ids, unless their name or their size says otherwise.
_MOST_PLAIN_NUMBERS = 120

_MOST_MARKED_WAVES = 60


class Time(NamedTuple):
    """The column that runs along the horizontal axis, and each row's place there."""

    name: str
    values: np.ndarray
    is_certain: bool


class Line(NamedTuple):
    """The rows of one series in the order of time, and their times."""

    name: str
    rows: pl.DataFrame
    times: np.ndarray


def find_time(labels: pl.DataFrame) -> Time | None:
    """Find the column that is most likely a time, or else some other numbers to run along."""
    candidates = []
    for column in labels:
        waves = column.drop_nulls().n_unique()
        numbers = as_numbers(column)
        values = as_years(column) if numbers is None else numbers
        if values is None or waves < 2:
            continue
        are_years = _YEARS[0] <= np.nanmin(values) and np.nanmax(values) <= _YEARS[1]
        is_certain = numbers is None or are_years or bool(_WORD_OF_TIME.search(column.name))
        if is_certain or 3 <= waves <= _MOST_PLAIN_NUMBERS:
            candidates.append(((is_certain, waves), Time(column.name, values, bool(is_certain))))
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def time_of(column: pl.Series) -> Time:
    """Take a column for the time. Labels that are no numbers or dates lie evenly."""
    values = as_numbers(column)
    values = as_years(column) if values is None else values
    if values is None:
        places = {label: place for place, label in enumerate(column.unique(maintain_order=True), 1)}
        values = np.array([places[label] for label in column], float)
    return Time(column.name, values, is_certain=True)


def lines_of(table: pl.DataFrame, time: Time, names: list[str]) -> list[Line]:
    """Gather the rows of each name. A row without a time has no place on a line."""
    rows_of_name: dict[str, list[int]] = {name: [] for name in names}
    for row in np.argsort(time.values, kind="stable").tolist():
        if not np.isnan(time.values[row]):
            rows_of_name[names[row]].append(row)
    return [
        Line(name, table[rows], time.values[rows]) for name, rows in rows_of_name.items() if rows
    ]


def draw_line(
    axes: "Axes", line: Line, column: str, colour: str, label: str, *, trend: bool
) -> None:
    """Draw one column of a series. With its `trend`, the waves are dots around that line."""
    scores = line.rows[column].cast(pl.Float64).to_numpy()
    is_scored = ~np.isnan(scores)
    times, scores = line.times[is_scored], scores[is_scored]
    if f"{column}_low" in line.rows.columns:
        ends = (line.rows[f"{column}_{end}"].cast(pl.Float64).to_numpy() for end in ("low", "high"))
        low, high = (end[is_scored] for end in ends)
        axes.fill_between(times, low, high, color=colour, alpha=0.18, linewidth=0)

    size = 3.5 if len(times) <= _MOST_MARKED_WAVES else 1.5
    style = "o" if trend else "o-"
    axes.plot(
        times, scores, style, color=colour, markersize=size, linewidth=0.9, label=short(label, 44)
    )
    if trend and len(np.unique(times)) > 1:
        fitted = np.polynomial.Polynomial.fit(times, scores, 1)
        axes.plot(times[[0, -1]], fitted(times[[0, -1]]), color=colour, linewidth=1.4)


def mark_the_time(axes: "Axes", time: Time, column: pl.Series, most_ticks: int = 8) -> None:
    """Put ticks on the horizontal axis: at round numbers, or at some waves with their labels."""
    axes.grid(axis="y", color="0.92")
    values = time.values[~np.isnan(time.values)]
    span = float(np.ptp(values))
    if as_numbers(column) is not None or span > most_ticks:
        axes.locator_params(axis="x", integer=span >= 1, nbins=most_ticks)
        axes.ticklabel_format(axis="x", useOffset=False)
        return

    # Dates are wider than numbers, so fewer of them fit.
    ticks = min(most_ticks - 2, len(values))
    even_places = np.linspace(values.min(), values.max(), ticks)
    nearest_rows = [np.nanargmin(np.abs(time.values - place)) for place in even_places]
    rows = np.unique(nearest_rows)
    labels = [short(label, 16) for label in column.gather(rows)]
    axes.set_xticks(time.values[rows], labels)
