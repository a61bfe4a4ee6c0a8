"""The waves of a trend, their times, and the series that they form.

A *wave* is a group at one time, and a *series* is the waves that differ in their time alone.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import note, warn
from mecjax.surveys.groups import Groups
from mecjax.surveys.keys import Key, check_can_be_times, times_in
from mecjax.surveys.time_axis import Axis, axis_of
from mecjax.tables.numbers import labels_as_numbers, readings
from mecjax.tables.senses import is_non_answer
from mecjax.tables.source import Source
from mecjax.tables.time_codes import spelled_out
from mecjax.tables.times import OpenOrderError, are_dates


class WaveSeries(NamedTuple):
    """The series, and each wave's series, its place on the axis of time, and its label there."""

    groups: Groups
    of_wave: np.ndarray
    axis: Axis
    labels: pl.Series

    @property
    def starts(self) -> np.ndarray:
        """Each series' first wave."""
        return np.flatnonzero(np.diff(self.of_wave, prepend=-1))

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Add up each series' waves, along the first axis."""
        return np.add.reduceat(values, self.starts, axis=0)

    def any(self, flags: np.ndarray) -> np.ndarray:
        """Say which series have a wave that is flagged."""
        return np.logical_or.reduceat(flags, self.starts)

    def factors(self, is_used: np.ndarray) -> np.ndarray:
        """Return each wave's factor in its series' slope. It is NaN without two times to go by."""
        times = np.where(is_used, self.axis.times, 0)
        used_waves = self.totals(is_used.astype(int))
        means = self.totals(times) / np.maximum(used_waves, 1)
        centred = np.where(is_used, times - means[self.of_wave], 0)

        # By least squares, the slope is Σ centred · score / Σ centred².
        squares = self.totals(centred**2)
        divisors = np.where(squares > 0, squares, np.nan)
        return centred / divisors[self.of_wave]


def find_series(source: Source, waves: Groups) -> WaveSeries:
    """Take the groups' last column for their time: its labels, or else their codes."""
    key = waves.keys[waves.labels.width - 1]
    labels, codes = waves.labels[:, -1], waves.codes[:, -1]
    check_can_be_times(source, codes)
    has_labels = not labels.equals(codes)
    if key.period is None:
        codes = spelled_out(codes, source.formats.get(key.column, "")).alias(codes.name)
    shown = labels if has_labels else codes

    axis = _axis(source, key, shown)
    if axis is not None:
        _tell_of_the_axis(axis, shown)
    elif has_labels and (axis := _axis(source, key, codes)) is not None:
        _tell_of_the_axis(axis, codes, "the codes of ")
        _warn_of_unused_labels(labels)
    else:
        raise source.error(
            f"`trend` needs numbers or dates, and column {labels.name!r} has {_odd_times(codes)}. "
            "Write its waves as 2020 or as 2020-01-31, or leave odd ones out with `missing`."
        )
    groups, of_wave = waves.without_the_last_column()
    return WaveSeries(groups, of_wave, axis, shown)


def _axis(source: Source, key: Key, labels: pl.Series) -> Axis | None:
    whole_column = () if key.period else times_in(source, key.column)
    with source.blamed(OpenOrderError, f"column {key.column!r}: "):
        return axis_of(labels, labels_as_numbers(source, labels), whole_column)


def _tell_of_the_axis(axis: Axis, labels: pl.Series, part: str = "") -> None:
    """Name what the table does not show: the unit of the slopes, and the first and last wave."""
    if np.isnan(axis.times).all():
        return
    first, last = (labels[int(find(axis.times))] for find in (np.nanargmin, np.nanargmax))
    unit = "year" if axis.is_in_years else "unit"
    part = "the number in " if axis.kind == "words" else part
    as_dates = ", read as dates" if axis.kind == "dates" and str(first).isdigit() else ""
    note(f"The trends are per {unit} of {part}{labels.name!r}, from {first} to {last}{as_dates}.")
    if axis.doubt:
        warn(f"{labels.name}: {axis.doubt}")


def _warn_of_unused_labels(labels: pl.Series) -> None:
    """Warn if the codes stand in for value labels of which most are times."""
    distinct = labels.drop_nulls().unique(maintain_order=True)
    is_a_time = are_dates(distinct) | distinct.str.contains(r"\b(19|20)\d\d\b")
    if 2 * is_a_time.sum() < len(distinct):
        return
    odd = next(iter(distinct.filter(~are_dates(distinct))), distinct[0])
    remedy = "Leave it out with `missing`" if is_non_answer(odd) else "Relabel it"
    warn(
        f"{labels.name}: the trends go by the codes, and not by the times in their value labels, "
        f"as the label {odd!r} is no plain time. {remedy}, or name a column of years."
    )


def _odd_times(column: pl.Series) -> str:
    """Name a cell that is neither a number nor a date, or else the kinds that are mixed."""
    distinct = column.drop_nulls().unique(maintain_order=True).cast(pl.String)
    numbers, dates = [], []
    for text, is_a_date in zip(distinct, are_dates(distinct), strict=True):
        if readings(pl.Series([text])):
            numbers.append(text)
        elif is_a_date:
            dates.append(text)
        else:
            return repr(_oddest(distinct, text))
    if not dates:
        return "numbers with different decimal marks"
    if not numbers:
        return "dates that are written in different ways"
    return f"both the number {numbers[0]!r} and the date {dates[0]!r}"


def _oddest(texts: pl.Series, default: str) -> str:
    """Among waves such as "Wave 1", name the one that has no number."""
    return next(iter(texts.filter(~texts.str.contains(r"\d"))), default)
