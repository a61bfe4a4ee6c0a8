"""A codebook: a table with a row for each column of a survey, which users review and keep.

Users store these files, so what has been read once must go on reading. docs/surveys.md has the
format.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import polars as pl

from mecjax.notes import listing
from mecjax.surveys.codebook_entries import NO_LABELS, Entry, Guesser
from mecjax.surveys.items import missing_in
from mecjax.surveys.raw_answers import interpret, raw_answers
from mecjax.surveys.scales import Scale, declared
from mecjax.tables.cells import flat
from mecjax.tables.frames import open_frame
from mecjax.tables.read import open_table
from mecjax.tables.read_options import ReadOptions
from mecjax.tables.shielding import unshielded
from mecjax.tables.source import Batch, Source
from mecjax.tables.write import looks_like_a_formula

COLUMNS = ("item", "question", "scale", "missing", "status", "reason")

_MOST_SHOWN_ANSWERS = 12
_COLUMNS_AT_ONCE = 200


class Row(NamedTuple):
    """What a codebook says of an item that has a scale."""

    scale: Scale
    missing_text: str | None
    to_check: bool


def make_codebook(source: Source) -> pl.DataFrame:
    """Propose a scale for each column of a table."""
    guesser = Guesser(source)
    rows = []
    for start in range(0, len(source.columns), _COLUMNS_AT_ONCE):
        names = source.columns[start : start + _COLUMNS_AT_ONCE]
        batch = source.read(names)
        for name in names:
            entry = _entry_of_column(source, batch, name, guesser)
            item = unshielded(name)
            question = next(
                (alias for alias in source.aliases.get(name, []) if alias != item), None
            )
            reason = _reason_with_labels(entry)
            rows.append(
                (item, question, entry.scale_text, entry.missing_text, entry.status, reason)
            )
    return pl.DataFrame(rows, dict.fromkeys(COLUMNS, pl.String), orient="row")


def _entry_of_column(source: Source, batch: Batch, name: str, guesser: Guesser) -> Entry:
    if not source.may_have_a_scale(name):
        return Entry("none", _without_labels(batch.frame[name]))
    distinct = raw_answers(source, batch, name).unique()
    cells = interpret(source, name, distinct)
    none_declared = missing_in(source, name, cells, (), None)
    entry = guesser.entry(name, cells.answers, none_declared)
    if entry.scale is not None and any("|" in point.text for point in entry.scale.points):
        return Entry("none", "an answer holds a bar, which a list of answers cannot spell")
    return entry


def _without_labels(series: pl.Series) -> str:
    """Show the answers if they are few, for the user to write a scale from."""
    distinct = flat(series).drop_nulls().unique()
    if not 0 < len(distinct) <= _MOST_SHOWN_ANSWERS:
        return NO_LABELS
    return f"{NO_LABELS}; its answers are {listing(distinct.sort().cast(pl.String).to_list())}"


def _reason_with_labels(entry: Entry) -> str:
    if entry.scale is None:
        return entry.reason
    worded = [point.text for point in entry.scale.captions if point.label is not None]
    return f"{entry.reason}: {' | '.join(worded)}" if worded else entry.reason


def guarded(book: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before each cell of a CSV file that a spreadsheet would run."""
    columns = {}
    for cells in book:
        with_apostrophes = "'" + cells
        columns[cells.name] = with_apostrophes.zip_with(_needs_a_guard(cells), cells)
    return pl.DataFrame(columns)


def _needs_a_guard(cells: pl.Series) -> pl.Series:
    """Flag the formulas.

    One that looks guarded gets a guard too, so reading takes off just ours.
    """
    return looks_like_a_formula(cells.str.strip_chars_start("'")).fill_null(False)


def read_codebook(book: object, survey: Source) -> dict[str, Row]:
    """Return {the survey's column: its row}, for the rows of a file or frame that have a scale."""
    with _opened(book) as source:
        item = source.find("item", "codebook")
        scale = source.find("scale", "codebook")
        missing = _optional_column(source, "missing")
        status = _optional_column(source, "status")
        columns = [item, scale, missing, status]
        batch = source.read([column for column in columns if column is not None])
        texts = [_texts(batch, column) for column in columns]

        rows: dict[str, Row] = {}
        for index, cells in enumerate(zip(*texts, strict=True)):
            name, scale_text, missing_text, status_text = cells
            if scale_text is None:
                continue
            column = _column_of(survey, name)
            if column is None:
                message = (
                    f"{survey.name} has no column {name or ''!r}. Correct it, or clear its scale."
                )
                raise source.error_at(batch, index, item, message)
            if column in rows:
                raise source.error_at(batch, index, item, f"{name!r} has two rows. Keep one.")
            try:
                rows[column] = Row(declared(scale_text, None), missing_text, status_text == "check")
            except ValueError as error:
                raise source.error_at(batch, index, scale, str(error)) from None
    return rows


@contextmanager
def _opened(book: object) -> Iterator[Source]:
    if isinstance(book, str | PathLike):
        with open_table(Path(book), ReadOptions(header_rows=1)) as source:
            yield source
    else:
        yield open_frame(book, "codebook")


def _optional_column(source: Source, name: str) -> str | None:
    found = source.names.matches(name)
    return found[0] if found else None


def _texts(batch: Batch, column: str | None) -> list[str | None]:
    """Read a column as text, without the apostrophes of `guarded`. One that is absent is blank."""
    if column is None:
        return [None] * len(batch.frame)
    cells = flat(batch.frame[column])
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
    cells = cells.cast(pl.String).str.strip_chars().replace("", None)
    unguarded = cells.str.strip_prefix("'").zip_with(_needs_a_guard(cells), cells)
    return unguarded.to_list()


def _column_of(survey: Source, item: str | None) -> str | None:
    """Find an item's column, or the question that has a column for each choice."""
    if item is None:
        return None
    if survey.names.matches(item):
        return survey.find(item, "codebook")
    return item if survey.names.under(item) else None
