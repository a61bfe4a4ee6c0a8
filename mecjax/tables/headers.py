"""Find the header among a table's first rows: titles above it, and survey tools' extra rows."""

import re
from collections import Counter
from itertools import pairwise
from statistics import mode
from typing import NamedTuple

import numpy as np

from mecjax.notes import counted, listing, note
from mecjax.tables.names import plain
from mecjax.tables.read_options import ReadOptions
from mecjax.tables.source import MOST_COLUMNS
from mecjax.tables.summaries import is_summary

SAMPLE_ROWS = 200
_ROWS_LOOKED_AT = 20

# A row of fewer cells than this may be a title, if an empty row follows it.
_FEWEST_CELLS_OF_A_SURE_HEADER = 4

# Numbers that head bins are at most this large, unless they are evenly spaced or are years.
_LARGEST_BIN_NUMBER = 1000
_YEAR = re.compile(r"(19|20)\d\d")

Rows = list[list[str]]

# What the first two rows of a Qualtrics export hold in one of its fixed columns.
_QUALTRICS = {
    ("startdate", "start date"),
    ("enddate", "end date"),
    ("recordeddate", "recorded date"),
    ("responseid", "response id"),
    ("duration (in seconds)", "duration (in seconds)"),
    ("v1", "responseid"),
}
_SURVEYMONKEY = {"response", "open-ended response"}


class Header(NamedTuple):
    """The columns, their other names, how many rows come before the data, and the first of those.

    The columns from `named` on have no header. If the first row of data may be a row of units,
    `units_row` is its number, counted from 1. A header that may well be data is kept in `doubtful`.
    """

    columns: list[str]
    aliases: dict[str, list[str]]
    rows: int
    named: int
    first_row: list[str]
    units_row: int | None = None
    doubtful: list[str] | None = None


def find_header(rows: Rows, name: str, options: ReadOptions) -> Header:
    """Find the header among a table's first rows, which include the empty ones."""
    _check_width(rows, name)
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    start = options.skip_rows
    if start is None:
        start = _first_row_of_data(rows) if options.header_rows == 0 else first_header_row(rows)
    filled = [index for index in range(start, len(rows)) if any(rows[index])]
    if not filled:
        raise ValueError(f"{name}: the table is empty. It needs a header row and data below it.")
    width = len(rows[filled[0]])
    looked_at = filled[: _ROWS_LOOKED_AT + (options.header_rows or 0)]
    top = [with_width(rows[index], width) for index in looked_at]
    has_titles = options.skip_rows is None and any(map(any, rows[:start]))
    if options.header_rows == 0:
        if has_titles:
            note(f"{name}: skipped {counted(start, 'row')} of titles; `skip_rows` changes that.")
        return _without_names(top, filled[0])
    if has_titles:
        _tell_of_skipped_rows(name, start, top[0])

    count = min(options.header_rows or _count_header_rows(top), len(top))
    if count > 1 and options.header_rows is None:
        note(f"{name}: the header has {count} rows; `header_rows` changes that.")
    upper = top[0]
    lower = top[1] if count > 1 else [""] * width
    named = max(place + 1 for place in range(width) if upper[place] or lower[place])
    columns, aliases = _distinct(_names(upper, lower))

    first_row, *later_rows = top[count:] or [[]]
    units_row = None
    if count == 1 and _may_be_units(first_row, later_rows):
        units_row = filled[1] + 1
    is_doubtful = options.header_rows is None and count == 1 and _is_like(upper, top[1:])
    doubtful = upper if is_doubtful else None
    return Header(columns, aliases, filled[count - 1] + 1, named, first_row, units_row, doubtful)


def is_number(cell: str) -> bool:
    """Say whether a cell is a number, in any of the usual ways to write one."""
    return bool(re.fullmatch(r"[-+−–]?[.,]?\d[\d.,' ]*(e[-+]?\d+)? ?%?", cell.strip(), re.I))


def _first_row_of_data(rows: Rows) -> int:
    """Skip the titles of a table without a header. A row of data may be sparse too."""
    end = first_header_row(rows)
    for index, row in enumerate(rows[:end]):
        cells = [cell for cell in row if cell]
        is_as_wide = end < len(rows) and len(row) == len(rows[end])
        is_one_word = len(" ".join(cells).split()) == 1
        if cells and (all(map(is_number, cells)) or (is_as_wide and is_one_word)):
            return index
    return end


def _without_names(top: Rows, rows_above: int) -> Header:
    """Number the columns of a table that has no header."""
    columns = [f"column_{place + 1}" for place in range(len(top[0]))]
    named = max(place + 1 for row in top for place, cell in enumerate(row) if cell)
    return Header(columns, {}, rows_above, named, first_row=[])


def _is_like(header: list[str], body: Rows) -> bool:
    """Say whether a header could be one more of the rows below it."""
    if len(header) > 1:
        body = [row for row in body if row != header]  # as where files were joined
    if not body or _are_bin_numbers(_numbers_among(header)):
        return False
    verdicts = []
    for cell, *below in zip(header, *body, strict=True):
        filled = [text for text in below if text]
        if cell and filled:
            verdicts.append(_belongs_among(cell, filled))
    return True in verdicts and False not in verdicts


def _belongs_among(cell: str, column: list[str]) -> bool | None:
    """Say whether a cell is like the others of its column, or return None if nothing tells."""
    if cell in column:
        # A column of ticks repeats its header, and holds nothing else.
        return len(set(column)) > 1 or is_number(cell) or None
    if _are_mostly_numbers(column):
        heads_a_year = _YEAR.fullmatch(cell) and all(len(text) < 3 for text in column)
        return is_number(cell) and not heads_a_year
    have_digits = all(re.search(r"\d", text) for text in column)
    if is_summary(cell) or (have_digits and not re.search(r"\d", cell)):
        return False
    return False if is_number(cell) and not any(map(is_number, column)) else None


def _are_bin_numbers(numbers: list[float]) -> bool:
    """Say whether a header's numbers are those of a scale or of years, in any order."""
    steps = np.diff(sorted(numbers)).round(6)
    if len(steps) == 0 or not steps.all():
        return False
    if all(_YEAR.fullmatch(f"{number:g}") for number in numbers):
        return True
    if len(steps) == 1:
        return bool(steps[0] == 1)
    if np.ptp(steps) == 0:
        return True
    # With a gap or a code such as 99, it takes more numbers to tell a scale from chance.
    are_small = len(steps) > 2 and max(map(abs, numbers)) <= _LARGEST_BIN_NUMBER
    return are_small and (_are_in_order(numbers) or bool(steps.max() <= 2))


def with_width(row: list[str], width: int) -> list[str]:
    """Cut a row to a width, or fill it up with blanks."""
    return row[:width] + [""] * (width - len(row))


def _check_width(rows: Rows, name: str) -> None:
    widest = max(map(len, rows), default=0)
    if widest > MOST_COLUMNS:
        raise ValueError(
            f"{name}: a row has {widest:,} cells, and the limit is {MOST_COLUMNS:,} columns. "
            "Check that the file is a table."
        )


def _tell_of_skipped_rows(name: str, skipped: int, header: list[str]) -> None:
    if _looks_like_data(header):
        raise ValueError(
            f"{name}: the first full row, row {skipped + 1}, looks like data and not like a "
            f"header: {listing(header, 5)}. Give each column a name, or set `skip_rows`. "
            "If the table has no header, add `header_rows=0`."
        )
    note(f"{name}: skipped {counted(skipped, 'row')} above the header; `skip_rows` changes that.")


def _are_mostly_numbers(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells)) > len(cells)


def _may_be_units(first_row: list[str], later_rows: Rows) -> bool:
    """Say whether the first row has words, and no number, above the columns of numbers."""
    above_numbers = []
    for cell, *below in zip(first_row, *later_rows, strict=True):
        if _are_mostly_numbers(below):
            above_numbers.append(cell)
    return any(above_numbers) and not any(map(is_number, above_numbers))


def _looks_like_data(row: list[str]) -> bool:
    """Say whether a row is mostly numbers out of order. A header's, such as years, are in order."""
    numbers = _numbers_among(row)
    return 2 * len(numbers) >= _count_filled(row) and not _are_in_order(numbers)


def _numbers_among(row: list[str]) -> list[float]:
    texts = (re.sub("[−–]", "-", cell).replace(",", ".").rstrip(" %") for cell in row)
    return [float(text) for text in texts if re.fullmatch(r"[-+]?\d*\.?\d+", text)]


def _are_in_order(numbers: list[float]) -> bool:
    steps = np.diff(numbers)
    return len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())


def _count_filled(row: list[str]) -> int:
    return sum(1 for cell in row if cell)


def first_header_row(rows: Rows) -> int:
    """Return the index of the first row that is no title.

    A title is short, or holds one cell, or is sparse and has an empty row under it.
    """
    filled = [_count_filled(row) for row in rows]
    full = [index for index, count in enumerate(filled) if count > 1]
    if not full:
        return next((index for index, count in enumerate(filled) if count), len(rows))
    usual_width = mode(len(rows[index]) for index in full)
    usual_filled = mode(filled[index] for index in full)

    for index, (row, count) in enumerate(zip(rows, filled, strict=True)):
        has_an_unnamed_index = len(row) == 2 and not row[0]
        is_one_cell = count == 1 and not has_an_unnamed_index
        is_short = 2 * len(row) <= usual_width
        is_set_apart = False
        if index + 2 < len(rows) and filled[index + 1] == 0:
            too_many = min(usual_filled, filled[index + 2], _FEWEST_CELLS_OF_A_SURE_HEADER)
            is_set_apart = count < too_many
        if count and not (is_one_cell or is_short or is_set_apart):
            return index
    return len(rows)


def _count_header_rows(top: Rows) -> int:
    """Count the rows of the header, of which survey tools write two or three."""
    for index in (2, 1):
        if index < len(top) and any(map(_is_an_import_id, top[index])):
            return index + 1
    if len(top) < 2:
        return 1
    upper = [plain(cell) for cell in top[0]]
    lower = [plain(cell) for cell in top[1]]
    is_from_qualtrics = not _QUALTRICS.isdisjoint(zip(upper, lower, strict=True))
    return 2 if is_from_qualtrics or _second_row_names_choices(upper, lower, top) else 1


def _is_an_import_id(cell: str) -> bool:
    """Say whether a cell is from the last header row of a Qualtrics export."""
    return cell.replace("'", '"').startswith('{"ImportId"')


def _second_row_names_choices(upper: list[str], lower: list[str], top: Rows) -> bool:
    """Say whether questions span the blank headers after them, and the next row names each."""
    spans = _spans(upper, lower)
    spanned = {place for span in spans for place in span}
    if any(is_number(cell) for place, cell in enumerate(lower) if place not in spanned):
        return False

    is_from_surveymonkey = not _SURVEYMONKEY.isdisjoint(lower)
    choices = [[lower[place] for place in span] for span in spans]
    are_distinct = bool(spans) and all(
        len(set(choice_names)) == len(choice_names) > 1 for choice_names in choices
    )
    are_words = are_distinct and not any(is_number(lower[place]) for place in spanned)
    answers = [(row[place], top[1][place]) for row in top[2:] for place in spanned if row[place]]

    if lower[0]:  # then the second row could well be a respondent
        stand_above_numbers = _are_mostly_numbers([answer for answer, _ in answers])
        return (is_from_surveymonkey and bool(spans)) or (are_words and stand_above_numbers)
    answers_repeat_them = all(answer == choice for answer, choice in answers)
    is_likely = is_from_surveymonkey or are_words or (are_distinct and answers_repeat_them)
    return bool(upper[0]) and is_likely


def _spans(upper: list[str], lower: list[str]) -> list[list[int]]:
    """For each question that spans several columns, list those that the second row fills."""
    starts = [place for place, cell in enumerate(upper) if cell]
    spans = []
    for start, end in pairwise([*starts, len(upper)]):
        if any(lower[start + 1 : end]):
            spans.append([place for place in range(start, end) if lower[place]])
    return spans


def _names(upper: list[str], lower: list[str]) -> list[list[str]]:
    """List each column's name, and then its aliases. A question above several spans them."""
    uses = Counter(upper + lower)
    names = []
    question = ""
    for place, (top, below) in enumerate(zip(upper, lower, strict=True)):
        question = top or question
        next_is_spanned = place + 1 < len(upper) and not upper[place + 1] and lower[place + 1]
        if below and (not top or next_is_spanned):
            in_full = f"{question} - {below}"
            names.append([below, in_full] if uses[below] == 1 else [in_full, below])
        elif below and plain(below) not in _SURVEYMONKEY:
            names.append([top, below])
        else:
            names.append([top or f"column_{place + 1}"])
    return names


def _distinct(names: list[list[str]]) -> tuple[list[str], dict[str, list[str]]]:
    """Number the columns that share a name. The bare name stays as an ambiguous alias."""
    counts = Counter(first_choice for first_choice, *_ in names)
    seen = Counter[str]()
    aliases: dict[str, list[str]] = {}
    for first_choice, *others in names:
        name = first_choice
        # A numbered name must not be another column's own.
        while counts[name] > 1 or name in aliases or (name != first_choice and counts[name]):
            seen[first_choice] += 1
            name = f"{first_choice} ({seen[first_choice]})"
        aliases[name] = others if name == first_choice else [first_choice, *others]
    return list(aliases), aliases
