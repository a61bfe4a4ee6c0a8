"""SPSS, Stata and SAS files, with their value labels."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import polars as pl

from mecjax.extras import require
from mecjax.notes import note
from mecjax.tables.encodings import encoding_of_texts
from mecjax.tables.source import Batch, ReadOptions, Source

_PROGRAMS = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS"}


def open_labelled(path: Path, name: str, options: ReadOptions, kind: str) -> Source:
    """Codes that the file declares as missing become blank, and lose their labels."""
    pyreadstat = require("pyreadstat", "formats", f"Reading {name}")
    settings: dict[str, Any] = {} if kind == "por" else {"encoding": options.encoding}
    settings |= {"user_missing": True} if kind == "sav" else {}
    catalogs = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    catalog = next(filter(Path.is_file, catalogs), None) if kind == "sas7bdat" else None

    def read(form: str = kind, file: Path = path, **which: Any) -> Any:
        try:
            reader = getattr(pyreadstat, f"read_{form}")
            return reader(str(file), output_format="dict", **settings, **which)
        except Exception as error:  # on a damaged file the library may raise anything
            raise ValueError(
                f"{name}: cannot read the {_PROGRAMS[kind]} file ({error}). "
                "Export it again, or try `encoding`."
            ) from None

    if kind == "dta" and options.encoding is None and _is_before_stata_14(path):
        settings["encoding"] = "iso-8859-1"  # it turns each byte into one character
        settings["encoding"] = encoding_of_texts(_all_texts(read).encode("iso-8859-1"), name)
    meta = read(metadataonly=True)[1]
    if not all(meta.column_names) or len(set(meta.column_names)) < len(meta.column_names):
        raise ValueError(f"{name}: the names of its variables are damaged. Export it again.")
    texts = {column for column, t in meta.readstat_variable_types.items() if t == "string"}
    labels = dict(meta.variable_value_labels)
    if catalog:
        note(f"{name}: taking the value labels from {catalog.name}.")
        formats = read("sas7bcat", catalog)[1].value_labels
        labels = {column: formats.get(form, {}) for column, form in meta.variable_to_label.items()}
    for column, coded in labels.items():
        ranges = meta.missing_ranges.get(column, [])
        fitting = {c: text for c, text in coded.items() if isinstance(c, str) == (column in texts)}
        labels[column] = {c: text for c, text in fitting.items() if not _within(c, ranges)}

    def batches(columns: list[str]) -> Iterator[Batch]:
        values = read(usecols=columns)[0]
        frame = pl.DataFrame(
            [
                _series(c, values.pop(c, []), c in texts, meta.missing_ranges.get(c, []))
                for c in columns
            ]
        )
        yield Batch(frame, range(1, len(frame) + 1))

    aliases = {column: [text] for column, text in meta.column_names_to_labels.items() if text}
    numeric = frozenset(meta.column_names) - texts
    return Source(name, meta.column_names, batches, "case", None, aliases, labels, numeric)


def _is_before_stata_14(path: Path) -> bool:
    """Say whether a Stata file has a format up to 117, which does not name its encoding."""
    with path.open("rb") as file:
        release = re.match(rb"<stata_dta><header><release>(\d+)", file.read(40))
    return release is None or int(release[1]) <= 117


def _all_texts(read: Callable[..., Any]) -> str:
    """Return the distinct labels and cells of text in a file, one to a line."""
    meta = read(metadataonly=True)[1]
    texts = [label for labels in meta.value_labels.values() for label in labels.values()]
    texts += [*meta.column_labels, *meta.column_names]
    types = meta.readstat_variable_types
    if text_columns := [column for column in types if types[column] == "string"]:
        for cells in read(usecols=text_columns)[0].values():
            texts += dict.fromkeys(cells)
    return "\n".join(text for text in dict.fromkeys(texts) if isinstance(text, str))


def _within(code: Any, ranges: list[dict[str, Any]]) -> bool:
    return any(bounds["lo"] <= code <= bounds["hi"] for bounds in ranges)


def _series(name: str, values: Any, text: bool, missing: list[dict[str, Any]]) -> pl.Series:
    """These formats store years and codes as floats."""
    series = pl.Series(name, list(values), pl.String if text else None, strict=False)
    if series.dtype == pl.Null:
        return series.cast(pl.Int64)
    for bounds in missing if text or series.dtype.is_numeric() else []:
        within = (series >= bounds["lo"]) & (series <= bounds["hi"])
        series = series.set(within.fill_null(False), None)
    if not series.dtype.is_float():
        return series
    series = series.fill_nan(None)
    whole = ((series == series.round()) & (series.abs() < 2**53)).all()
    return series.cast(pl.Int64) if whole else series
