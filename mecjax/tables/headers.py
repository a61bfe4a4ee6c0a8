"""Find the header among a table's first rows: titles above it, and survey tools' extra rows."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from mecjax.notes import counted, note
from mecjax.tables.names import listing, plain
from mecjax.tables.source import MOST_COLUMNS, ReadOptions

SAMPLE_ROWS = 200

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
    `units_row` is its number, counted from 1.
    """

    columns: list[str]
    aliases: dict[str, list[str]]
    rows: int
    named: int
    first_row: list[str]
    units_row: int | None


def is_number(cell: str) -> bool:
    """In any of the usual ways to write one."""
    return bool(re.fullmatch(r"[-+−–]?[.,]?\d[\d.,' ]*(e[-+]?\d+)? ?%?", cell.strip(), re.I))


def find_header(rows: Rows, name: str, options: ReadOptions) -> Header:
    """`rows` are the first rows of the table, empty ones included."""
    if (widest := max(map(len, rows), default=0)) > MOST_COLUMNS:
        raise ValueError(
            f"{name}: a row has {widest:,} cells, and the limit is {MOST_COLUMNS:,} columns. "
            "Check that the file is a table."
        )
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    start = first_header_row(rows) if options.skip_rows is None else options.skip_rows
    places = [i for i in range(start, len(rows)) if any(rows[i])]
    if not places:
        raise ValueError(f"{name}: the table is empty. It needs a header row and data below it.")
    width = len(rows[places[0]])
    top = [(rows[p] + [""] * width)[:width] for p in places[: 20 + (options.header_rows or 0)]]
    if options.skip_rows is None and any(map(any, rows[:start])):
        if looks_like_data(top[0]):
            raise ValueError(
                f"{name}: the first full row, row {start + 1}, looks like data and not like a "
                f"header: {listing(top[0], 5)}. Give each column a name, or set `skip_rows`."
            )
        note(f"{name}: skipped {counted(start, 'row')} above the header; `skip_rows` changes that.")

    count = min(options.header_rows or _header_rows(top), len(top))
    if count > 1 and options.header_rows is None:
        note(f"{name}: the header has {count} rows; `header_rows` changes that.")
    lower = top[1] if count > 1 else [""] * width
    named = max(i + 1 for i in range(width) if top[0][i] or lower[i])
    columns, aliases = _distinct(_names(top[0], lower))
    first_row, *later_rows = top[count:] or [[]]
    units_row = places[1] + 1 if count == 1 and _may_be_units(first_row, later_rows) else None
    return Header(columns, aliases, places[count - 1] + 1, named, first_row, units_row)


def _may_be_units(first_row: list[str], later_rows: Rows) -> bool:
    """Say whether the first row has words, and no number, above the columns of numbers."""
    above_numbers = []
    for cell, *below in zip(first_row, *later_rows, strict=True):
        if 2 * sum(map(is_number, below)) > len(below):
            above_numbers.append(cell)
    return any(above_numbers) and not any(map(is_number, above_numbers))


def looks_like_data(row: list[str]) -> bool:
    """Numbers in a header, such as bins or years, come in order."""
    cells = [cell.replace("−", "-").replace("–", "-").replace(",", ".") for cell in row]
    numbers = [float(cell) for cell in cells if re.fullmatch(r"[-+]?\d+(\.\d+)?", cell)]
    steps = {(b > a) - (b < a) for a, b in pairwise(numbers)}
    return 2 * len(numbers) >= sum(map(bool, row)) and steps not in ({1}, {-1})


def first_header_row(rows: Rows) -> int:
    """Pass rows that are short or hold one cell, and sparse ones that an empty row sets apart."""
    filled = [sum(map(bool, row)) for row in rows]
    full = [(len(row), count) for row, count in zip(rows, filled, strict=True) if count > 1]
    if not full:
        return next((i for i, count in enumerate(filled) if count), len(rows))
    width, usual = (Counter(values).most_common(1)[0][0] for values in zip(*full, strict=True))
    for i, (row, count) in enumerate(zip(rows, filled, strict=True)):
        lone = count == 1 and not (len(row) == 2 and not row[0])  # but an index may have no name
        following = filled[i + 1 : i + 3]
        apart = len(following) == 2 and not following[0] and count < min(usual, following[1], 4)
        if count and not (lone or 2 * len(row) <= width or apart):
            return i
    return len(rows)


def _header_rows(top: Rows) -> int:
    for i in (2, 1):
        if len(top) > i and any(
            cell.replace("'", '"').startswith('{"ImportId"') for cell in top[i]
        ):
            return i + 1
    if len(top) < 2:
        return 1
    upper, lower = ([plain(cell) for cell in row] for row in top[:2])
    if _QUALTRICS.intersection(zip(upper, lower, strict=True)):
        return 2

    # A question spans the blank headers after it, and the second row names each of its columns.
    starts = [i for i, cell in enumerate(upper) if cell]
    runs = [range(a, b) for a, b in pairwise([*starts, len(upper)])]
    spans = [[i for i in run if lower[i]] for run in runs if any(lower[i] for i in run[1:])]
    spanned = {i for span in spans for i in span}
    if any(is_number(cell) for i, cell in enumerate(lower) if i not in spanned):
        return 1
    marked = not _SURVEYMONKEY.isdisjoint(lower)
    named = bool(spans) and all(len({lower[i] for i in span}) == len(span) > 1 for span in spans)
    worded = named and not any(is_number(lower[i]) for i in spanned)
    below = [row[i] for row in top[2:] for i in spanned if row[i]]
    above_numbers = 2 * sum(map(is_number, below)) > len(below)
    if lower[0]:
        return 2 if (marked and spans) or (worded and above_numbers) else 1
    repeated = all(row[i] in ("", top[1][i]) for row in top[2:] for i in spanned)
    return 2 if upper[0] and (marked or worded or (named and repeated)) else 1


def _names(upper: list[str], lower: list[str]) -> list[list[str]]:
    """Each column's name, then its aliases. A question above several columns spans them."""
    names, question, uses = [], "", Counter(upper + lower)
    for i, (top, below) in enumerate(zip(upper, lower, strict=True)):
        question = top or question
        spans = not top or (i + 1 < len(upper) and not upper[i + 1] and lower[i + 1])
        if below and spans:
            full = f"{question} - {below}"
            names.append([below, full] if uses[below] == 1 else [full, below])
        else:
            own = top or f"column_{i + 1}"
            names.append([own, below] if below and plain(below) not in _SURVEYMONKEY else [own])
    return names


def _distinct(names: list[list[str]]) -> tuple[list[str], dict[str, list[str]]]:
    """Number the columns that share a name. The bare name stays as an ambiguous alias."""
    counts, seen = Counter(own for own, *_ in names), Counter[str]()
    aliases: dict[str, list[str]] = {}
    for own, *others in names:
        name = own
        while counts[name] > 1 or name in aliases or (name != own and counts[name]):
            seen[own] += 1
            name = f"{own} ({seen[own]})"
        aliases[name] = others if name == own else [own, *others]
    return list(aliases), aliases
