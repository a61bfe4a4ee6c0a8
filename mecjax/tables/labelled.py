"""SPSS, Stata and SAS files, with their value labels."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from mecjax.checks import LARGEST_EXACT_INTEGER
from mecjax.extras import require
from mecjax.notes import note
from mecjax.tables.encodings import encoding_of_texts
from mecjax.tables.read_options import ReadOptions
from mecjax.tables.source import Batch, Source
from mecjax.tables.spss_weight import weight_switched_on

if TYPE_CHECKING:
    from pyreadstat import metadata_container as Metadata


_PROGRAMS = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS"}

# Stata's formats up to this one do not name their encoding.
_LAST_FORMAT_BEFORE_STATA_14 = 117

# It turns each byte into one character, and so loses none.
_ANY_BYTES = "iso-8859-1"

_Labels = dict[float | str, str]


class _File:
    """A file that pyreadstat reads."""

    def __init__(self, path: Path, name: str, kind: str, encoding: str | None) -> None:
        self._library = require("pyreadstat", "formats", f"Reading {name}")
        self.path, self.name, self.kind, self.encoding = path, name, kind, encoding

    def metadata(self) -> "Metadata":
        return self._read(self.kind, self.path, metadataonly=True)[1]

    def cells(self, columns: list[str]) -> dict[str, Sequence[object]]:
        return self._read(self.kind, self.path, usecols=columns)[0]

    def formats_in(self, catalog: Path) -> dict[str, _Labels]:
        return self._read("sas7bcat", catalog)[1].value_labels

    def _read(
        self, kind: str, path: Path, **options: object
    ) -> tuple[dict[str, Sequence[object]], "Metadata"]:
        if kind != "por":
            options["encoding"] = self.encoding
        if kind == "sav":
            options["user_missing"] = True
        try:
            read = getattr(self._library, f"read_{kind}")
            return read(str(path), output_format="dict", **options)
        except Exception as error:  # on a damaged file the library may raise anything
            raise ValueError(
                f"{self.name}: cannot read the {_PROGRAMS[self.kind]} file ({error}). "
                "Export it again, or try `encoding`."
            ) from None


def open_labelled(path: Path, name: str, options: ReadOptions, kind: str) -> Source:
    """Open such a file. Codes that it declares as missing become blank, and lose their labels."""
    file = _File(path, name, kind, options.encoding)
    if kind == "dta" and options.encoding is None and _is_before_stata_14(path):
        file.encoding = _ANY_BYTES
        file.encoding = encoding_of_texts(_all_texts(file).encode(_ANY_BYTES), name)
    metadata = file.metadata()
    names = metadata.column_names
    if not all(names) or len(set(names)) < len(names):
        raise ValueError(f"{name}: the names of its variables are damaged. Export it again.")
    text_columns = set(_text_columns(metadata))

    def batches(columns: list[str]) -> Iterator[Batch]:
        cells = file.cells(columns)
        series = []
        for column in columns:
            dtype = pl.String if column in text_columns else None
            values = pl.Series("cells", list(cells.pop(column, [])), dtype, strict=False)
            series.append(tidied(values, _missing_ranges(metadata, column)).alias(column))
        frame = pl.DataFrame(series)
        yield Batch(frame, range(1, len(frame) + 1))

    labels = {}
    for column, stored in _stored_labels(file, metadata).items():
        missing = _missing_ranges(metadata, column)
        labels[column] = labels_of_answers(stored, column in text_columns, missing)
    questions = metadata.column_names_to_labels
    aliases = {column: [question] for column, question in questions.items() if question}
    numeric = frozenset(names) - text_columns
    source = Source(name, names, batches, "case", aliases=aliases, labels=labels, numeric=numeric)
    source.formats = {
        column: shown_as
        for column, shown_as in metadata.original_variable_types.items()
        if shown_as
    }
    if kind == "sav":
        source.weight = weight_switched_on(path, [column for column in names if column in numeric])
    return source


def _text_columns(metadata: "Metadata") -> list[str]:
    return [column for column, kind in metadata.readstat_variable_types.items() if kind == "string"]


def _missing_ranges(metadata: "Metadata", column: str) -> list[tuple[float, float]]:
    return [(ends["lo"], ends["hi"]) for ends in metadata.missing_ranges.get(column, [])]


def _stored_labels(file: _File, metadata: "Metadata") -> dict[str, _Labels]:
    """Return each column's value labels. SAS keeps them in a catalog beside the file."""
    catalogs = [file.path.with_suffix(".sas7bcat"), file.path.with_name("formats.sas7bcat")]
    catalog = next(filter(Path.is_file, catalogs), None)
    if file.kind != "sas7bdat" or catalog is None:
        return dict(metadata.variable_value_labels)
    note(f"{file.name}: taking the value labels from {catalog.name}.")
    formats = file.formats_in(catalog)
    return {column: formats.get(form, {}) for column, form in metadata.variable_to_label.items()}


def labels_of_answers(
    labels: _Labels, is_text: bool, missing: list[tuple[float, float]]
) -> _Labels:
    """Keep the labels whose codes have the column's type, and are not declared as missing."""
    kept = {}
    for code, label in labels.items():
        if isinstance(code, str) != is_text:
            continue
        if not any(low <= code <= high for low, high in missing):  # type: ignore[operator]
            kept[code] = label
    return kept


def _is_before_stata_14(path: Path) -> bool:
    with path.open("rb") as file:
        release = re.match(rb"<stata_dta><header><release>(\d+)", file.read(40))
    return release is None or int(release[1]) <= _LAST_FORMAT_BEFORE_STATA_14


def _all_texts(file: _File) -> str:
    """Return the distinct labels and cells of text in a file, one to a line."""
    metadata = file.metadata()
    texts = [label for labels in metadata.value_labels.values() for label in labels.values()]
    texts += [*metadata.column_labels, *metadata.column_names]
    if text_columns := _text_columns(metadata):
        for cells in file.cells(text_columns).values():
            texts += dict.fromkeys(cells)
    return "\n".join(text for text in dict.fromkeys(texts) if isinstance(text, str))


def tidied(series: pl.Series, missing: list[tuple[float, float]]) -> pl.Series:
    """Blank the missing codes. Whole numbers, which these formats store as floats, become ints."""
    if series.dtype == pl.Null:
        return series.cast(pl.Int64)
    if series.dtype == pl.String or series.dtype.is_numeric():
        for low, high in missing:
            is_missing = (series >= low) & (series <= high)
            series = series.set(is_missing.fill_null(False), None)
    if not series.dtype.is_float():
        return series
    series = series.fill_nan(None)
    is_whole = (series == series.round()) & (series.abs() < LARGEST_EXACT_INTEGER)
    return series.cast(pl.Int64) if is_whole.all() else series
