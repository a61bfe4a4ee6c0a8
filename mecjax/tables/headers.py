"""Find the header among a table's first rows: titles above it, and survey tools' extra rows."""

import logging
from collections import Counter
from typing import NamedTuple

from mecjax.tables.source import ReadOptions, plain

_log = logging.getLogger("mecjax")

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
    """The columns, their other names, and how many rows come before the data."""

    columns: list[str]
    aliases: dict[str, list[str]]
    rows: int


def find_header(rows: Rows, name: str, options: ReadOptions) -> Header:
    """`rows` are the first rows of the table, empty ones included."""
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    start = _first_header_row(rows) if options.skip_rows is None else options.skip_rows
    places = [i for i in range(start, len(rows)) if any(rows[i])]
    if not places:
        raise ValueError(f"{name}: the table is empty. It needs a header row and data below it.")
    if options.skip_rows is None and any(map(any, rows[:start])):
        _log.info(f"{name}: skipped {start} row(s) above the header; --skip-rows changes that.")

    width = max(max((i + 1 for i, cell in enumerate(rows[p]) if cell), default=0) for p in places)
    width = min(width, len(rows[places[0]]))
    top = [(rows[p] + [""] * width)[:width] for p in places[: max(3, options.header_rows or 0)]]
    count = min(options.header_rows or _header_rows(top), len(top))
    if count > 1 and options.header_rows is None:
        _log.info(f"{name}: the header has {count} rows; --header-rows changes that.")
    names = _names(top[0], top[1] if count > 1 else [""] * width)
    return Header(*_distinct(names), places[count - 1] + 1)


def _first_header_row(rows: Rows) -> int:
    """Pass rows that hold a lone cell, and sparse rows that an empty row sets apart."""
    filled = [sum(map(bool, row)) for row in rows]
    usual = Counter(count for count in filled if count).most_common(1)
    widest = max(filled, default=0)
    for i, row in enumerate(rows):
        unnamed_index = widest == 2 and row[:1] == [""] and len(row) == 2
        lone = filled[i] == 1 and widest > 1 and not unnamed_index
        apart = (
            i + 2 < len(rows) and filled[i + 1] == 0 and filled[i] < usual[0][0] if usual else False
        )
        short = 2 * len(row) <= widest
        if filled[i] and not (
            lone or short or (apart and filled[i] < filled[i + 2] and filled[i] < 4)
        ):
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
    pairs = [(plain(upper), plain(lower)) for upper, lower in zip(*top[:2], strict=True)]
    if _QUALTRICS.intersection(pairs):
        return 2
    matrix = any(not upper and any(map(str.isalpha, lower)) for upper, lower in pairs[1:])
    marked = any(lower in _SURVEYMONKEY for _, lower in pairs)
    return 2 if (marked and (matrix or not pairs[0][1])) or (matrix and not pairs[0][1]) else 1


def _names(upper: list[str], lower: list[str]) -> list[list[str]]:
    """Each column's name, then its aliases. A question above several columns spans them."""
    names, question = [], ""
    for i, (top, below) in enumerate(zip(upper, lower, strict=True)):
        question = top or question
        spans = not top or (i + 1 < len(upper) and not upper[i + 1] and lower[i + 1])
        if below and spans:
            full = f"{question} - {below}"
            names.append([below, full] if (upper + lower).count(below) == 1 else [full, below])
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
