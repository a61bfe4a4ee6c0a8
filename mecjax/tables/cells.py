"""Columns of any type, in a form that every format can write and every group can be named by."""

import json
import os
import re
from datetime import timedelta

import polars as pl

# For each frequency of pandas' periods: Polars' name for that step, and how to write a period.
_PERIODS = {
    "M": ("mo", "%Y-%m"),
    "D": ("d", "%Y-%m-%d"),
    "Y": ("y", "%Y"),
    "A": ("y", "%Y"),
    "h": ("h", "%Y-%m-%d %H:%M"),
    "min": ("m", "%Y-%m-%d %H:%M"),
    "s": ("s", "%Y-%m-%d %H:%M:%S"),
}

# pandas names weeks by their last day, and its week 1 holds the first of these, 1 January 1970.
_WEEKDAYS_FROM_1970 = ["THU", "FRI", "SAT", "SUN", "MON", "TUE", "WED"]


def allow_offsets() -> None:
    """Let Polars carry times at an offset such as +05:30, which it would refuse to load."""
    os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")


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


def on_its_own_clock(series: pl.Series) -> pl.Series:
    """Turn times at an offset such as +05:30, which Polars can only carry, into local ones."""
    zone = series.dtype.time_zone if isinstance(series.dtype, pl.Datetime) else None
    offset = re.fullmatch(r"([-+])(\d\d):?(\d\d)", zone or "")
    if not offset:
        return series
    shift = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
    in_utc = ordinary(series).dt.replace_time_zone(None)
    return in_utc + shift if offset[1] == "+" else in_utc - shift


def _periods_as_text(since_1970: pl.Series, frequency: str) -> pl.Series:
    """Write periods as pandas does."""
    kind, _, end = frequency.partition("-")
    if kind == "Q":
        years = (1970 + since_1970 // 4).cast(pl.String)
        quarters = (1 + since_1970 % 4).cast(pl.String)
        return years + "Q" + quarters
    if kind == "W" and end in _WEEKDAYS_FROM_1970:
        last_days = 7 * (since_1970 - 1) + _WEEKDAYS_FROM_1970.index(end)
        return _periods_as_text(last_days - 6, "D") + "/" + _periods_as_text(last_days, "D")
    if kind not in _PERIODS:
        return since_1970.cast(pl.String) + f" {frequency} from 1970"
    unit, form = _PERIODS[kind]
    times = pl.datetime(1970, 1, 1).dt.offset_by(pl.lit(since_1970.cast(pl.String) + unit))
    return pl.select(times.dt.to_string(form)).to_series()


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
