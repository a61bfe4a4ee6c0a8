"""Scores over time: a line for each series, with its band and perhaps its trend."""

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from mecjax.plots.style import short
from mecjax.surveys.time_axis import Axis, axis_of
from mecjax.tables.times import OpenOrderError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WORD_OF_TIME = re.compile(
    r"year|wave|(?<!g)round|month|week|quarter|period|sweep"
    r"|(?<![a-z])(time(stamp|point)?|date|day|yr|when|step|t|w)s?(?![a-z])"
)
_WORD_OF_AN_ID = re.compile(r"(?<![a-z])(id|code|zip|no|nr)s?(?![a-z])|id$")

# More fractions than this are no steps of an experiment, as doses are.
_MOST_FRACTIONS = 120

_MOST_MARKED_WAVES = 60


class Time(NamedTuple):
    """The column that runs along the horizontal axis, and each row's place there."""

    name: str
    axis: Axis
    is_certain: bool = True


class Line(NamedTuple):
    """The rows of one series in the order of time, and their times."""

    name: str
    rows: pl.DataFrame
    times: np.ndarray


def find_time(labels: pl.DataFrame) -> Time | None:
    """Find the column that is most likely a time, or else some fractions to run along."""
    candidates = []
    for column in labels:
        waves = column.drop_nulls().n_unique()
        try:
            axis = axis_of(column) if waves > 1 else None
        except OpenOrderError:
            continue
        if axis is None:
            continue
        is_certain = _is_a_time(column, axis)
        has_fractions = axis.kind == "numbers" and (axis.times % 1 > 0).any()
        if is_certain or (has_fractions and 3 <= waves <= _MOST_FRACTIONS):
            candidates.append(((is_certain, waves), Time(column.name, axis, is_certain)))
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def _is_a_time(column: pl.Series, axis: Axis) -> bool:
    """Say whether labels are dates, years or waves. Other whole numbers are likely ids."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name).lower()
    first_label = str(column.drop_nulls()[0]).lower()
    if _WORD_OF_TIME.search(name) or _WORD_OF_TIME.search(first_label):
        return True
    is_an_id = first_label.isdigit() and bool(_WORD_OF_AN_ID.search(name))
    return axis.is_in_years and not is_an_id


def lines_of(table: pl.DataFrame, time: Time, names: list[str]) -> list[Line]:
    """Gather the rows of each name. A row without a time has no place on a line."""
    rows_of_name: dict[str, list[int]] = {name: [] for name in names}
    for row in np.argsort(time.axis.times, kind="stable").tolist():
        if not np.isnan(time.axis.times[row]):
            rows_of_name[names[row]].append(row)
    return [
        Line(name, table[rows], time.axis.times[rows])
        for name, rows in rows_of_name.items()
        if rows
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
    values = time.axis.times[~np.isnan(time.axis.times)]
    span = float(np.ptp(values))
    shows_its_numbers = np.array_equal(time.axis.times, _face_values(column), equal_nan=True)
    if shows_its_numbers or (time.axis.is_in_years and span > most_ticks):
        axes.locator_params(axis="x", integer=span >= 1, nbins=most_ticks)
        axes.ticklabel_format(axis="x", useOffset=False)
        return

    # Dates are wider than numbers, so fewer of them fit.
    ticks = min(most_ticks - 2, len(values))
    even_places = np.linspace(values.min(), values.max(), ticks)
    nearest_rows = [np.nanargmin(np.abs(time.axis.times - place)) for place in even_places]
    rows = np.unique(nearest_rows)
    labels = [short(label, 16) for label in column.gather(rows)]
    axes.set_xticks(time.axis.times[rows], labels)


def _face_values(column: pl.Series) -> np.ndarray:
    return column.cast(pl.String).cast(pl.Float64, strict=False).to_numpy()
