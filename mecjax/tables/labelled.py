"""SPSS and Stata files, with their value labels."""

from pathlib import Path
from typing import Any

import polars as pl

from mecjax.extras import require
from mecjax.tables.source import Batch, ReadOptions, Source


def open_labelled(path: Path, name: str, options: ReadOptions, *, spss: bool) -> Source:
    """Codes that the file declares as missing become blank, and lose their labels."""
    pyreadstat = require("pyreadstat", "formats", f"Reading {name}")
    read = pyreadstat.read_sav if spss else pyreadstat.read_dta
    try:
        frame, meta = read(
            str(path), user_missing=spss, encoding=options.encoding, output_format="polars"
        )
    except Exception as error:  # on a damaged file the library may raise anything
        kind = "SPSS" if spss else "Stata"
        raise ValueError(
            f"{name}: cannot read the {kind} file ({error}). Export it again, or try --encoding."
        ) from None

    labels = {}
    for series in frame.get_columns():
        ranges = meta.missing_ranges.get(series.name, [])
        for bounds in ranges:
            series = series.set(
                ((series >= bounds["lo"]) & (series <= bounds["hi"])).fill_null(False), None
            )
        frame = frame.with_columns(_whole(series))
        labels[series.name] = {
            code: label
            for code, label in meta.variable_value_labels.get(series.name, {}).items()
            if isinstance(code, str) == (series.dtype == pl.String) and not _within(code, ranges)
        }
    aliases = {column: [text] for column, text in meta.column_names_to_labels.items() if text}
    batch = Batch(frame, range(1, len(frame) + 1))
    return Source(name, frame.columns, lambda: iter([batch]), "case", len(frame), aliases, labels)


def _within(code: Any, ranges: list[dict[str, Any]]) -> bool:
    return any(bounds["lo"] <= code <= bounds["hi"] for bounds in ranges)


def _whole(series: pl.Series) -> pl.Series:
    """These formats store years and codes as floats."""
    if not series.dtype.is_float():
        return series
    series = series.fill_nan(None)
    whole = ((series == series.round()) & (series.abs() < 2**53)).all()
    return series.cast(pl.Int64) if whole else series
