"""Columns of any type, in a form that every format can write and every group can be named by."""

import json

import polars as pl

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
