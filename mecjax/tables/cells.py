"""Columns of any type, in a form that every format can write and every group can be named by."""

import json

import polars as pl

_PERIODS = {
    "M": ("mo", "%Y-%m"),
    "D": ("d", "%Y-%m-%d"),
    "Y-DEC": ("y", "%Y"),
    "A-DEC": ("y", "%Y"),
}


def ordinary(series: pl.Series) -> pl.Series:
    """Without the types that Polars can carry and not show: extensions, and unknown time zones."""
    dtype = series.dtype
    if isinstance(dtype, pl.Datetime) and (dtype.time_zone or "").startswith(("+", "-")):
        return series.dt.convert_time_zone("UTC")
    if not isinstance(dtype, pl.BaseExtension):
        return series
    stored = series.ext.storage()
    if dtype.ext_name() != "pandas.period":
        return stored
    frequency = json.loads(dtype.ext_metadata() or "{}").get("freq", "")
    if frequency == "Q-DEC":
        return (1970 + stored // 4).cast(pl.String) + "Q" + (1 + stored % 4).cast(pl.String)
    if frequency not in _PERIODS:
        return stored.cast(pl.String) + f" {frequency} from 1970"
    unit, form = _PERIODS[frequency]
    dates = pl.date(1970, 1, 1).dt.offset_by(pl.lit(stored.cast(pl.String) + unit))
    return pl.select(dates.dt.to_string(form)).to_series().alias(series.name)


def flat(series: pl.Series) -> pl.Series:
    """Bytes as hexadecimal, durations as in ISO 8601, and lists and records as JSON."""
    series = ordinary(series)
    if series.dtype == pl.Binary:
        return series.bin.encode("hex")
    if series.dtype == pl.Duration:
        return series.dt.to_string()
    if not series.dtype.is_nested():
        return series
    texts = (
        None if v is None else json.dumps(v, default=str, ensure_ascii=False)
        for v in series.to_list()
    )
    return pl.Series(series.name, list(texts), pl.String)
