"""From lines of delimited text to rows of cells. Spaces before a cell do not count."""

import csv
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
import polars as pl

from mecjax.notes import counted
from mecjax.tables.headers import is_number, with_width
from mecjax.tables.lines import Lines, split_lines
from mecjax.tables.source import Batch, Source

# The delimiter that stands for any run of spaces and tabs.
SPACES = r"\s+"

# The parsers take delimiters of one byte, so this stands in for a longer one.
_STAND_IN = "\x1f"


class Reader:
    """Gives the rows of some lines, as the csv module does, and takes any delimiter."""

    def __init__(self, lines: Iterable[str], delimiter: str, *, strict: bool = False) -> None:
        self._long_delimiter = None
        skips_spaces = delimiter != " "
        if delimiter == SPACES:
            lines = (" ".join(line.split("\t")).rstrip() + "\n" for line in lines)
            delimiter = " "
        elif len(delimiter.encode()) > 1:
            self._long_delimiter = long = delimiter
            lines = (line.replace(long, _STAND_IN) for line in lines)
            delimiter = _STAND_IN
        self._rows = csv.reader(
            lines, delimiter=delimiter, skipinitialspace=skips_spaces, strict=strict
        )

    @property
    def lines_read(self) -> int:
        """The count of lines that the rows so far have taken."""
        return self._rows.line_num

    def __iter__(self) -> Iterator[list[str]]:
        if (long := self._long_delimiter) is None:
            return self._rows
        # A quoted cell may hold the delimiter.
        return ([cell.replace(_STAND_IN, long) for cell in row] for row in self._rows)


def check_quotes(lines: list[str], delimiter: str, source: Source, line: int) -> None:
    """Judge a row that takes several lines: does a cell hold line ends, or swallow other rows?

    Quotes that are valid are always read. If the lines inside look like rows, there is a warning.
    """
    (row,) = islice(Reader(lines, delimiter), 1)
    first, *later = (_number_pattern(text, delimiter) for text in lines)
    opens_a_full_row = len(first) == len(row)
    message = f"a quote opens here, and takes in {counted(len(later), 'further line')}."
    if not _has_valid_quotes(lines, delimiter):
        if any(len(pattern) == len(first) > 1 for pattern in later) or len(first) == 1:
            raise ValueError(
                f"{source.name}, line {line}: {message} Close the quote, or remove it."
            )
    elif not (opens_a_full_row and _look_like_rows(first, later)):
        return
    source.warn(f"line {line}: {message} If those are rows, remove the quote.", topic="quotes")


def _number_pattern(line: str, delimiter: str) -> list[bool]:
    """Cut a line as if it had no quotes, and say which of its cells are numbers."""
    cells = line.split(None if delimiter == SPACES else delimiter)
    return [is_number(cell.strip().strip('"')) for cell in cells]


def _has_valid_quotes(lines: list[str], delimiter: str) -> bool:
    try:
        rows = list(Reader((line.rstrip() + "\n" for line in lines), delimiter, strict=True))
    except csv.Error:
        return False
    return len(rows) == 1


def _look_like_rows(first: list[bool], later: list[list[bool]]) -> bool:
    if any(first):
        return first in later
    # Two lines of prose often have one comma each.
    return len(first) != 2 and all(pattern == first for pattern in later)


def blocks(lines: Lines, source: Source, width: int, delimiter: str, line: int) -> Iterator[Batch]:
    """Yield the rows from this line on: by Polars if a block is plain, else by the csv module.

    The columns are called by their indices.
    """
    while True:
        block = lines.block()
        frame = _rectangular(block, width, delimiter)
        if frame is not None:
            yield Batch(frame, range(line, line + len(frame)))
            line += len(frame)
        else:
            batch, line = _irregular(block, lines, source, width, delimiter, line)
            yield batch
        if not block:
            return


def _rectangular(block: str, width: int, delimiter: str) -> pl.DataFrame | None:
    """Read a block that has no quotes and the same width in every line, or else return None."""
    data = block.replace("\r\n", "\n").encode(errors="replace")
    if not data.endswith(b"\n") or width == 1 or b'"' in data or b"\r" in data:
        return None
    data, delimiter = _with_a_short_delimiter(data, delimiter)
    rows, mark = data.count(b"\n"), delimiter.encode()
    if data.count(mark) != rows * (width - 1):
        return None
    # Under a header of ours, the first bytes cannot pass for the mark of a compression.
    header = mark * (width - 1) + b"\n"
    schema = dict.fromkeys(map(str, range(width)), pl.String)
    try:  # with the right count of delimiters, a short row comes with a long one, which fails
        frame = pl.read_csv(
            header + data, has_header=False, skip_lines=1, separator=delimiter, schema=schema
        )
    except pl.exceptions.PolarsError:
        return None
    if delimiter != " " and (mark + b" " in data or b"\n " in data or data.startswith(b" ")):
        frame = frame.select(pl.all().str.strip_chars_start(" ").replace("", None))
    return frame if len(frame) == rows else None


def _with_a_short_delimiter(data: bytes, delimiter: str) -> tuple[bytes, str]:
    """Rewrite lines without quotes so that one byte lies between their cells."""
    if delimiter == SPACES:
        data = data.replace(b"\t", b" ")
        while b"  " in data:
            data = data.replace(b"  ", b" ")
        return data.replace(b"\n ", b"\n").replace(b" \n", b"\n").lstrip(b" "), " "
    if len(delimiter.encode()) > 1:
        return data.replace(delimiter.encode(), _STAND_IN.encode()), _STAND_IN
    return data, delimiter


def _wrong_width(source: Source, line: int, row: list[str]) -> ValueError:
    remedy = "Mend the line, or set `delimiter` or `skip_rows`."
    if "\0" in "".join(row):
        remedy = "The line holds a NUL byte, so the file may be damaged."
    model = "the header" if source.has_header else "the first row"
    return ValueError(
        f"{source.name}, line {line}: {counted(len(row), 'cell')}, but {model} has "
        f"{len(source.columns)}. {remedy}"
    )


def _irregular(
    block: str, rest: Lines, source: Source, width: int, delimiter: str, line: int
) -> tuple[Batch, int]:
    """Return a block's rows, and the next line's number. A quoted cell may reach into `rest`."""
    lines = split_lines(block)
    count = len(lines)

    def beyond() -> Iterator[str]:
        for more in iter(rest.line, ""):
            lines.append(more)
            yield more
        raise csv.Error

    reader = Reader(chain(lines[:], beyond()), delimiter)
    records = iter(reader)
    rows, numbers = [], []
    start = 0
    while start < count:
        try:
            row = next(records)
        except csv.Error:
            place = f"{source.name}, line {line + start}"
            raise ValueError(f"{place}: a quote is never closed. Close it.") from None
        end = reader.lines_read
        if end > start + 1:
            check_quotes(lines[start:end], delimiter, source, line + start)
        if len(row) != width:
            if delimiter == " " and len(row) - row.count("") == width:
                row = [cell for cell in row if cell]  # a run of spaces, far down the file
            is_too_short = len(row) < len(source.columns) and not source.short_rows
            must_be_blank = row if is_too_short else row[width:]
            if any(map(str.strip, must_be_blank)):
                raise _wrong_width(source, line + start, row)
            row = with_width(row, width)
        rows.append(row)
        numbers.append(line + start)
        start = end
    cells = zip(*rows, strict=True) if rows else [()] * width
    frame = pl.DataFrame([pl.Series(str(i), values, pl.String) for i, values in enumerate(cells)])
    batch = Batch(frame.select(pl.all().replace("", None)), np.array(numbers, np.int64))
    return batch, line + reader.lines_read
