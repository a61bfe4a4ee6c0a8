"""CSV and TSV, read a block at a time."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import counted
from mecjax.tables import records
from mecjax.tables.delimiters import NONE, SAMPLE_LINES, given, likeliest, sample
from mecjax.tables.encodings import encoding_of
from mecjax.tables.footnotes import first_footnote, note_footnotes
from mecjax.tables.headers import Header, find_header
from mecjax.tables.lines import MOST_LINE_CHARACTERS, Text, unpacking
from mecjax.tables.read_options import ReadOptions
from mecjax.tables.source import Batch, Source

# A table that was copied from a chat or a README may stand between two such lines.
_FENCE = re.compile(r"\s*(```+|~~~+)\w*\s*")
_MOST_LINES_ABOVE_A_FENCE = 5


class _Form(NamedTuple):
    """How a file is laid out. `lines_above` counts the lines before the first row of data."""

    text: Text
    delimiter: str
    header: Header
    lines_above: int
    is_fenced: bool


def open_delimited(path: Path, name: str, options: ReadOptions) -> Source:
    """Open a file of delimited text. Its form is worked out from its first rows."""
    csv.field_size_limit(max(csv.field_size_limit(), MOST_LINE_CHARACTERS))
    with unpacking(name):
        text = Text(path, name, encoding_of(path, name, options.encoding))
    skipped = options.skip_rows or 0
    lines = _first_lines(text, skipped)
    is_fenced = _blank_opening_fence(lines)
    declared = _blank_declared_delimiter(lines)
    delimiter = given(options, lines[skipped:]) or declared
    delimiter = delimiter or likeliest(lines[skipped:], path)
    rows, last_lines = sample(lines, delimiter, skipped)
    header = find_header(rows, name, options)
    lines_above = last_lines[header.rows - 1] if header.rows else 0
    form = _Form(text, delimiter, header, lines_above, is_fenced)

    def batches(columns: list[str]) -> Iterator[Batch]:
        places = {name: place for place, name in enumerate(header.columns)}
        for index, batch in enumerate(_whole_rows(source, form)):
            if index == 0 or len(batch.frame):
                series = [batch.frame.to_series(places[name]).alias(name) for name in columns]
                yield batch._replace(frame=pl.DataFrame(series))

    source = Source(name, header.columns[: header.named], batches, "line", aliases=header.aliases)
    source.first_row = header.first_row
    source.has_header, source.doubtful_header = options.header_rows != 0, header.doubtful
    if header.units_row is not None:
        source.units_row = last_lines[header.units_row - 2] + 1
    for start, end in pairwise([0, *last_lines[: header.rows]]):
        if end > start + 1:
            records.check_quotes(lines[start:end], delimiter, source, start + 1)
    source.usual_decimal = _usual_decimal(delimiter, lines[form.lines_above :])
    if header.named < len(header.columns):
        _add_unnamed_columns(source, form)
    return source


def _usual_decimal(delimiter: str, body: list[str]) -> str | None:
    """Return the point if a comma can be no decimal mark in this file, and else None."""
    if delimiter == ",":
        return "."
    has_no_comma = delimiter == NONE and "," not in "".join(body)
    return "." if has_no_comma else None


def _add_unnamed_columns(source: Source, form: _Form) -> None:
    """Add the columns after the last header, as far as any row fills them."""
    count = form.header.named
    source.short_rows = True
    for batch in _whole_rows(source, form):
        for place, series in enumerate(batch.frame):
            if _filled(series).any():
                count = max(count, place + 1)
    source.short_rows = False
    source.columns = form.header.columns[:count]


def _whole_rows(source: Source, form: _Form) -> Iterator[Batch]:
    """Read all columns of the rows between the header and the footnotes."""
    width = len(form.header.columns)
    with form.text.open() as file:
        for _ in range(form.lines_above):
            file.line()
        file.cut_end(partial(_lines_before_footnotes, source, form))
        blocks = records.blocks(file, source, width, form.delimiter, form.lines_above + 1)
        if width > 1:
            yield from _without_empty_rows(source, blocks)
        else:
            yield from _to_last_answer(blocks)


def _lines_before_footnotes(source: Source, form: _Form, last_lines: list[str]) -> int:
    """Count those of a file's last lines that belong to the table, and tell of the others."""
    fences = [index for index, line in enumerate(last_lines) if _FENCE.fullmatch(line)]
    if form.is_fenced and fences:
        source.note("reading the table inside its Markdown fence.")
        note_footnotes(source, [[line] for line in last_lines[fences[-1] + 1 :]])
        last_lines = last_lines[: fences[-1]]

    # A line with an odd count of quotes ends a cell of several lines, and so is no footnote.
    surely_rows = 0
    for count, line in enumerate(last_lines, 1):
        if line.count('"') % 2:
            surely_rows = count
    rows = list(records.Reader(last_lines[surely_rows:], form.delimiter))
    start = first_footnote(rows, form.header.named)
    note_footnotes(source, rows[start:])
    return surely_rows + start


def _blank_declared_delimiter(lines: list[str]) -> str | None:
    """Turn Excel's first line "sep=;" into an empty one, and return its delimiter."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    if not declared:
        return None
    lines[0] = "\n"
    return declared[1]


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
    """Read a sample below the skipped lines. Very long lines cut it short."""
    lines, size = [], 0
    with text.open() as file:
        for line in islice(iter(file.line, ""), SAMPLE_LINES + skipped):
            lines.append(line)
            if len(lines) > skipped:
                size += len(line)
            if size > MOST_LINE_CHARACTERS and len(lines) > skipped + 4:
                break
    return lines


def _filled(series: pl.Series) -> pl.Series:
    return series.str.strip_chars().fill_null("") != ""


def _without_empty_rows(source: Source, batches: Iterator[Batch]) -> Iterator[Batch]:
    count = 0
    for batch in batches:
        empty = _empty_rows(batch.frame)
        count += len(empty)
        if len(empty):
            batch = batch.rows(np.delete(np.arange(len(batch.frame)), empty))
        yield batch
    if count:
        source.note(f"skipped {counted(count, 'empty row')}.")


def _empty_rows(frame: pl.DataFrame) -> np.ndarray:
    """Return the indices of the rows without a cell. The first column rules most rows out."""
    candidates = np.arange(len(frame))
    for series in frame:
        cells = series if len(candidates) == len(series) else series[candidates]
        candidates = candidates[~_filled(cells).to_numpy()]
        if len(candidates) == 0:
            break
    return candidates


def _to_last_answer(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Drop the empty lines that end a file of one column. Any other is a blank answer."""
    blanks: list[Batch] = []
    for batch in batches:
        answered = np.flatnonzero(_filled(batch.frame.to_series()))
        end = int(answered[-1]) + 1 if len(answered) else 0
        if end:
            yield from blanks
            blanks = []
        yield batch.rows(slice(end))
        blanks.append(batch.rows(slice(end, None)))
