"""A codebook: a table with a row for each column of a survey, which users review and keep.

Users store these files, so what has been read once must go on reading. docs/surveys.md has the
format.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.surveys import guessing
from mecjax.surveys.guessing import Proposal, Status
from mecjax.surveys.items import interpret, missing_in, raw_answers
from mecjax.surveys.scales import Scale, declared, speaks_of_labels
from mecjax.tables.answers import Answer, Missing, Sense, answer_of
from mecjax.tables.cells import flat
from mecjax.tables.frames import open_frame
from mecjax.tables.names import listing
from mecjax.tables.read import open_table
from mecjax.tables.source import Batch, ReadOptions, Source, unshielded
from mecjax.tables.write import looks_like_a_formula

# An item's scale and non-answers, in the words of the options: a row of a codebook.

NO_LABELS = "it has no value labels to give its scale"


class Entry(NamedTuple):
    """What is known of an item before its answers are counted.

    Attributes:
        scale: None if the item has none.
        scale_text: The scale as `scale` takes it.
        missing_text: The non-answers as `missing` takes them.
    """

    status: Status
    reason: str
    scale: Scale | None = None
    scale_text: str | None = None
    missing_text: str | None = None


class Guesser:
    """Makes entries for the columns of one table."""

    def __init__(self, source: Source) -> None:
        self._source = source

    @cached_property
    def _strays(self) -> frozenset[str]:
        return guessing.stray_labels(self._source.labels.values())

    def entry(self, name: str, answers: Sequence[Answer], missing: Missing) -> Entry:
        """Propose a scale for a column that holds these distinct `answers`."""
        labels = self._source.labels.get(name, {})
        categories = self._source.categories(name)
        if categories:
            are_ordered = name not in self._source.unordered
            proposal = guessing.from_categories(categories, missing, are_ordered=are_ordered)
            return _entry(proposal, {}, missing)
        if not labels:
            return Entry("none", NO_LABELS)
        chosen = {answer.code for answer in answers if answer.code is not None}
        return _entry(guessing.from_labels(labels, chosen, missing, self._strays), labels, missing)


def _entry(proposal: Proposal, labels: guessing.Labels, missing: Missing) -> Entry:
    """Spell a proposal as options. They are what gets scored, so pasting them changes nothing."""
    if proposal.status == "none":
        return Entry("none", proposal.reason)
    points = proposal.points
    if labels:
        non_answers = [answer.code or 0.0 for answer in proposal.non_answers]
        missing_text = "|".join(map(_spelled, non_answers))
        spelled = _by_codes(points)
        declared_too = Missing([missing_text], [], None)
        if _needs_words(points, declared(spelled, None), labels, [missing, declared_too]):
            spelled = _by_words(points, labels)
    else:
        missing_text = "|".join(answer.text for answer in proposal.non_answers)
        spelled = [point.text for point in points]
    try:
        scale = declared(spelled, None)
    except ValueError:
        return Entry("none", "two of its answers have the same words")

    origin = f"{scale.description} from the value labels" if labels else "the ordered categories"
    scale = replace(scale, description=origin, captions=tuple(points))
    scale_text = spelled if isinstance(spelled, str) else "|".join(spelled)
    return Entry(proposal.status, proposal.reason, scale, scale_text, missing_text or None)


def _spelled(code: float) -> str:
    return np.format_float_positional(code, trim="-")


def _by_codes(points: Sequence[Answer]) -> str | list[str]:
    codes = [point.code or 0.0 for point in points]
    if (np.diff(codes) == 1).all() and codes[0].is_integer():
        return f"{_spelled(codes[0])}..{_spelled(codes[-1])}"
    return list(map(_spelled, codes))


def _by_words(points: Sequence[Answer], labels: guessing.Labels) -> list[str]:
    label_of = {answer_of(str(code)).code: label for code, label in labels.items()}
    return [label_of.get(point.code, point.text) for point in points]


def _needs_words(
    points: Sequence[Answer], by_codes: Scale, labels: guessing.Labels, missing: list[Missing]
) -> bool:
    """Say whether a scale of bare codes would be taken for something else than these points."""
    if any(point.sense is Sense.NONE for point in points):
        return True
    if not speaks_of_labels(by_codes, labels, missing):
        return False
    places = [by_codes.place(answer_of(label)) for label in _by_words(points, labels)]
    return places != list(range(len(points)))


# A codebook: a table with a row for each column of a survey, which users review and keep.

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
            question = next((own for own in source.aliases.get(name, []) if own != item), None)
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
