"""CSV and TSV, read a block at a time."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from mecjax.tables import records
from mecjax.tables.encodings import encoding_of
from mecjax.tables.footnotes import first_footnote, note_footnotes
from mecjax.tables.headers import SAMPLE_ROWS, Rows, find_header, first_header_row, is_number
from mecjax.tables.lines import MOST_LINE_CHARACTERS, Text, unpacking
from mecjax.tables.source import Batch, ReadOptions, Source

_DELIMITERS = "\t;,|"  # the first wins a tie
_NO_DELIMITER = "\x1f"


def open_delimited(path: Path, name: str, options: ReadOptions) -> Source:
    """Work out the file's form from its first rows."""
    csv.field_size_limit(max(csv.field_size_limit(), MOST_LINE_CHARACTERS))
    with unpacking(name):
        text = Text(path, name, encoding_of(path, name, options.encoding))
    skipped = options.skip_rows or 0
    lines = _first_lines(text, skipped)
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    if declared:
        lines[0] = "\n"
    delimiter = (
        _given_delimiter(options) or (declared and declared[1]) or _delimiter(lines[skipped:])
    )
    rows, ends = _sample(lines, delimiter, skipped)
    header = find_header(rows, name, options)
    for start, end in zip([0, *ends], ends[: header.rows], strict=False):
        if end > start + 1:
            records.refuse_stray_quote(lines[start:end], delimiter, f"{name}, line {start + 1}")
    above, width = ends[header.rows - 1], len(header.columns)

    def without_footnotes(last: list[str]) -> int:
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
    commas = delimiter == "," or (delimiter == _NO_DELIMITER and "," not in "".join(lines[above:]))
    source.usual_decimal = "." if commas else None
    if header.named < width:  # a last column without a name counts if any row fills it
        source.short_rows = True
        filled = (s.name for batch in whole_rows() for s in batch.frame if _filled(s).any())
        source.columns = header.columns[: max([header.named, *(int(i) + 1 for i in filled)])]
        source.short_rows = False
    return source


def _first_lines(text: Text, skipped: int) -> list[str]:
    lines, size = [], 0
    with text.open() as file:
        for line in islice(iter(file.line, ""), 10 * SAMPLE_ROWS + skipped):
            lines.append(line)
            size += len(line) * (len(lines) > skipped)
            if size > MOST_LINE_CHARACTERS and len(lines) > skipped + 4:
                break
    return lines


def _given_delimiter(options: ReadOptions) -> str | None:
    delimiter = "\t" if options.delimiter in ("tab", "\\t") else options.delimiter
    if delimiter is not None and (len(delimiter.encode()) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"--delimiter must be one plain character or 'tab', got {delimiter!r}")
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
    """The one that cuts the most rows into the same number of cells."""

    def agreeing(delimiter: str) -> int:
        rows = [row for row in _sample(lines, delimiter)[0] if row]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths or (len(rows[0]) == 1 and _is_one_column(rows)):
            return 0
        return widths.most_common(1)[0][1]

    best = max(_DELIMITERS, key=agreeing)
    return best if agreeing(best) else _NO_DELIMITER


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
        source.note(f"skipped {count:,} empty row(s).")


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
