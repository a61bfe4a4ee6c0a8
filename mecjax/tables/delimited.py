"""CSV and TSV, read a block at a time."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from mecjax.notes import counted
from mecjax.tables import records
from mecjax.tables.encodings import encoding_of
from mecjax.tables.footnotes import first_footnote, note_footnotes
from mecjax.tables.headers import SAMPLE_ROWS, Rows, find_header, first_header_row, is_number
from mecjax.tables.lines import MOST_LINE_CHARACTERS, Text, unpacking
from mecjax.tables.source import Batch, ReadOptions, Source

_DELIMITERS = "\t;,|"  # the first wins a tie
_SAMPLE_LINES = 10 * SAMPLE_ROWS
_NO_DELIMITER = "\x1f"

# A table that was copied from a chat or a README may stand between two such lines.
_FENCE = re.compile(r"\s*(```+|~~~+)\w*\s*")
_MOST_LINES_ABOVE_A_FENCE = 5


def open_delimited(path: Path, name: str, options: ReadOptions) -> Source:
    """Work out the file's form from its first rows."""
    csv.field_size_limit(max(csv.field_size_limit(), MOST_LINE_CHARACTERS))
    with unpacking(name):
        text = Text(path, name, encoding_of(path, name, options.encoding))
    skipped = options.skip_rows or 0
    lines = _first_lines(text, skipped)
    fenced = _blank_opening_fence(lines)
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    if declared:
        lines[0] = "\n"
    delimiter = (
        _given_delimiter(options) or (declared and declared[1]) or _delimiter(lines[skipped:])
    )
    rows, ends = _sample(lines, delimiter, skipped)
    header = find_header(rows, name, options)
    above, width = ends[header.rows - 1], len(header.columns)

    def without_footnotes(last: list[str]) -> int:
        fences = [i for i, line in enumerate(last) if fenced and _FENCE.fullmatch(line)]
        if fences:
            after = [[line] for line in last[fences[-1] + 1 :]]
            source.note("reading the table inside its Markdown fence.")
            note_footnotes(source, after)
            last = last[: fences[-1]]
        # A line with an odd count of quotes ends a cell of several lines.
        cut = max((i + 1 for i, line in enumerate(last) if line.count('"') % 2), default=0)
        rows = list(records.reader(last[cut:], delimiter))
        start = first_footnote(rows, header.named)
        note_footnotes(source, rows[start:])
        return cut + start

    def whole_rows() -> Iterator[Batch]:
        with text.open() as file:
            for _ in range(above):
                file.line()
            file.cut_end(without_footnotes)
            found = records.blocks(file, source, width, delimiter, above + 1)
            yield from _without_empty_rows(source, found) if width > 1 else _to_last_answer(found)

    def batches(columns: list[str]) -> Iterator[Batch]:
        index = {name: i for i, name in enumerate(header.columns)}
        for i, batch in enumerate(whole_rows()):
            if i == 0 or len(batch.frame):
                series = [batch.frame.to_series(index[name]).alias(name) for name in columns]
                yield batch._replace(frame=pl.DataFrame(series))

    source = Source(name, header.columns[: header.named], batches, "line", aliases=header.aliases)
    source.first_row = header.first_row
    if header.units_row is not None:
        source.units_row = ends[header.units_row - 2] + 1
    for start, end in zip([0, *ends], ends[: header.rows], strict=False):
        if end > start + 1:
            records.check_quotes(lines[start:end], delimiter, source, start + 1)
    commas = delimiter == "," or (delimiter == _NO_DELIMITER and "," not in "".join(lines[above:]))
    source.usual_decimal = "." if commas else None
    if header.named < width:  # a last column without a name counts if any row fills it
        source.short_rows = True
        filled = (s.name for batch in whole_rows() for s in batch.frame if _filled(s).any())
        source.columns = header.columns[: max([header.named, *(int(i) + 1 for i in filled)])]
        source.short_rows = False
    return source


def _blank_opening_fence(lines: list[str]) -> bool:
    """Turn a Markdown fence among the first lines into an empty line, and say if there was one."""
    for index, line in enumerate(lines[:_MOST_LINES_ABOVE_A_FENCE]):
        if _FENCE.fullmatch(line):
            within_a_cell = "".join(lines[:index]).count('"') % 2 == 1
            if not within_a_cell:
                lines[index] = "\n"
            return not within_a_cell
    return False


def _first_lines(text: Text, skipped: int) -> list[str]:
    lines, size = [], 0
    with text.open() as file:
        for line in islice(iter(file.line, ""), _SAMPLE_LINES + skipped):
            lines.append(line)
            size += len(line) * (len(lines) > skipped)
            if size > MOST_LINE_CHARACTERS and len(lines) > skipped + 4:
                break
    return lines


def _given_delimiter(options: ReadOptions) -> str | None:
    delimiter = "\t" if options.delimiter in ("tab", "\\t") else options.delimiter
    if delimiter is not None and (len(delimiter.encode()) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"`delimiter` must be one plain character or 'tab', got {delimiter!r}")
    return delimiter


def _sample(lines: list[str], delimiter: str, skipped: int = 0) -> tuple[Rows, list[int]]:
    """The first rows, and the line on which each ends."""
    reader = records.reader(lines, delimiter)
    rows, ends = [], []
    try:
        for row in islice(reader, SAMPLE_ROWS + skipped):
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:  # reading the data will name the place
        pass
    return rows, ends


def _delimiter(lines: list[str]) -> str:
    """Choose the delimiter that cuts the rows into the same number of cells.

    One that does so for every row beats one that does so for more rows: a wrong delimiter takes
    each line of a quoted cell for a row.
    """

    def agreement(delimiter: str) -> tuple[bool, int]:
        rows = [row for row in _sample(lines, delimiter)[0] if row]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths or (len(rows[0]) == 1 and _is_one_column(rows)):
            return False, 0
        agreeing = widths.most_common(1)[0][1]
        # The sample may end within a quoted cell, which cuts its last row short.
        was_cut = len(lines) >= _SAMPLE_LINES
        return agreeing >= len(rows) - was_cut, agreeing

    best = max(_DELIMITERS, key=agreement)
    return best if agreement(best)[1] else _NO_DELIMITER


def _is_one_column(rows: Rows) -> bool:
    """Is the lone first cell a title, or the header of answers such as 0,5 or "No, never"?"""
    start = min(first_header_row(rows), len(rows) - 1)
    header, body = rows[start], rows[start + 1 :]
    body = body[: first_footnote(body, len(header))]
    decimals = len(header) == 2 and all(map(is_number, header))
    lone = sum(len(row) == 1 for row in body)
    return decimals or not body or header in body or 10 * lone > len(body) + 9 * (len(header) > 2)


def _filled(series: pl.Series) -> pl.Series:
    return series.str.strip_chars().fill_null("") != ""


def _without_empty_rows(source: Source, batches: Iterator[Batch]) -> Iterator[Batch]:
    count = 0
    for batch in batches:
        empty = np.arange(len(batch.frame))
        for series in batch.frame:
            empty = empty[
                ~_filled(series if len(empty) == len(series) else series[empty]).to_numpy()
            ]
            if not len(empty):
                break
        count += len(empty)
        yield batch.rows(np.delete(np.arange(len(batch.frame)), empty)) if len(empty) else batch
    if count:
        source.note(f"skipped {counted(count, 'empty row')}.")


def _to_last_answer(batches: Iterator[Batch]) -> Iterator[Batch]:
    """In a file of one column an empty line is a blank answer, unless it ends the file."""
    blanks: list[Batch] = []
    for batch in batches:
        end = int(np.flatnonzero(_filled(batch.frame.to_series())).max(initial=-1)) + 1
        if end:
            yield from blanks
            blanks = []
        yield batch.rows(slice(end))
        blanks.append(batch.rows(slice(end, None)))
