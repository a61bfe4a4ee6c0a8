"""Columns of any type: in a form that every format can write, and as dates."""

import json
from typing import Literal

import numpy as np
import polars as pl

# Columns of any type, in a form that every format can write and every group can be named by.

# For each frequency of pandas' periods: Polars' name for that step, and how to write a period.
_PERIODS = {
    "M": ("mo", "%Y-%m"),
    "D": ("d", "%Y-%m-%d"),
    "Y-DEC": ("y", "%Y"),
    "A-DEC": ("y", "%Y"),
}


def ordinary(series: pl.Series) -> pl.Series:
    """Replace the types that Polars can carry and not show: extensions, and unknown time zones."""
    dtype = series.dtype
    if isinstance(dtype, pl.Datetime) and (dtype.time_zone or "").startswith(("+", "-")):
        return series.dt.convert_time_zone("UTC")
    if not isinstance(dtype, pl.BaseExtension):
        return series
    stored = series.ext.storage()
    if dtype.ext_name() != "pandas.period":
        return stored
    frequency = json.loads(dtype.ext_metadata() or "{}").get("freq", "")
    return _periods_as_text(stored, frequency).alias(series.name)


def _periods_as_text(since_1970: pl.Series, frequency: str) -> pl.Series:
    if frequency == "Q-DEC":
        years = (1970 + since_1970 // 4).cast(pl.String)
        quarters = (1 + since_1970 % 4).cast(pl.String)
        return years + "Q" + quarters
    if frequency not in _PERIODS:
        return since_1970.cast(pl.String) + f" {frequency} from 1970"
    unit, form = _PERIODS[frequency]
    dates = pl.date(1970, 1, 1).dt.offset_by(pl.lit(since_1970.cast(pl.String) + unit))
    return pl.select(dates.dt.to_string(form)).to_series()


def flat(series: pl.Series) -> pl.Series:
    """Write bytes as hexadecimal, durations as in ISO 8601, and lists and records as JSON."""
    series = ordinary(series)
    if series.dtype == pl.Binary:
        return series.bin.encode("hex")
    if series.dtype == pl.Duration:
        return series.dt.to_string()
    if not series.dtype.is_nested():
        return series
    return pl.Series(series.name, [_as_json(cell) for cell in series.to_list()], pl.String)


def _as_json(cell: object) -> str | None:
    return None if cell is None else json.dumps(cell, default=str, ensure_ascii=False)


# Dates in cells: the period that each lies in, and its place on a line of time.

Period = Literal["year", "quarter", "month", "week", "day"]

_FORMS = {"month": "%Y-%m", "week": "%G-W%V", "day": "%Y-%m-%d"}

_DAYS_A_YEAR = 365.25

# The year comes first, as 03/04/2020 could be in March or in April.
_DATE = r"^(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[ T]|$)"
_PACKED_DATE = r"^((?:19|20)\d\d)(\d\d)(\d\d)$"
_MONTH = r"^(\d{4})-(\d\d)$"
_QUARTER = r"^(\d{4})[- ]?Q([1-4])$"
_WEEK = r"^\d{4}-W\d\d$"
_CLOCK = r"[ T](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?"

# Unix times from 1973 to 2286 lie between these, in seconds or else in milliseconds.
_FIRST_SECOND, _LAST_SECOND = 1e8, 1e10


def dates_of(series: pl.Series) -> pl.Series:
    """Return each cell's day, or null. A time keeps its own zone, and a Unix time is in UTC."""
    if series.dtype in (pl.Date, pl.Datetime):
        return series.cast(pl.Date) if series.dtype == pl.Date else series.dt.date()
    text = pl.col("cell").cast(pl.String).str.strip_chars()
    number = text.cast(pl.Float64, strict=False)
    seconds = pl.when(number >= 1000 * _FIRST_SECOND).then(number / 1000).otherwise(number)
    days = pl.when(seconds.is_between(_FIRST_SECOND, _LAST_SECOND)).then(seconds // 86_400)
    dates = days.cast(pl.Int32).cast(pl.Date)
    if not series.dtype.is_numeric():
        dates = dates.fill_null(_date(text, _DATE))
    found = series.to_frame("cell").select(dates).to_series()
    if found.null_count() > series.null_count():
        packed = series.to_frame("cell").select(_date(text, _PACKED_DATE)).to_series()
        found = found.fill_null(packed)
    return found


def _date(text: pl.Expr, pattern: str) -> pl.Expr:
    """Read the three groups of a pattern as year, month and day."""
    spelled = text.str.replace(f"{pattern}.*", "${1}-${2}-${3}")
    return pl.when(text.str.contains(pattern)).then(spelled).str.to_date("%Y-%m-%d", strict=False)


def periods_of(dates: pl.Series, period: Period) -> pl.Series:
    """Label each date, as 2020, 2020Q1, 2020-01, 2020-W05 or 2020-01-31. Labels sort by time."""
    if period == "year":
        return dates.dt.year().cast(pl.Int64)
    if period == "quarter":
        return dates.dt.strftime("%YQ") + dates.dt.quarter().cast(pl.String)
    return dates.dt.strftime(_FORMS[period])


def as_numbers(series: pl.Series) -> np.ndarray | None:
    """Return a column as numbers, with NaN for a blank, or None if some cell is no number."""
    numbers = series.cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False)
    is_finite = numbers.is_finite().sum() == series.count()
    return numbers.to_numpy() if is_finite else None


def as_years(series: pl.Series) -> np.ndarray | None:
    """Return dates, times or the starts of periods as years with fractions, or None for others."""
    text = pl.col("cell").cast(pl.String).str.strip_chars()
    month_of_quarter = 3 * text.str.extract(_QUARTER, 2).cast(pl.Int32) - 2
    monday = pl.when(text.str.contains(_WEEK)).then(text + "-1")
    dates = pl.coalesce(
        _date(text, _DATE),
        pl.when(text.str.contains(_MONTH)).then(text + "-01").str.to_date("%F", strict=False),
        pl.date(text.str.extract(_QUARTER, 1).cast(pl.Int32), month_of_quarter, 1),
        monday.str.to_date("%G-W%V-%u", strict=False),
    )
    hours, minutes, seconds = (
        text.str.extract(_CLOCK, group).cast(pl.Float64).fill_null(0) for group in (1, 2, 3)
    )
    days = dates.cast(pl.Int32) + (hours + minutes / 60 + seconds / 3600) / 24
    years = series.to_frame("cell").select(1970 + days / _DAYS_A_YEAR).to_series()
    return years.to_numpy() if years.count() == series.count() else None
