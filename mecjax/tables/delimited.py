"""CSV and TSV, read a block at a time."""

import csv
import gzip
import io
import logging
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl

from mecjax.tables.encodings import encoding_of, open_file
from mecjax.tables.headers import Rows, find_header
from mecjax.tables.source import Batch, ReadOptions, Source

_log = logging.getLogger("mecjax")

_BLOCK_CHARACTERS = 1 << 22
_SAMPLE_ROWS = 200
_DELIMITERS = "\t;,|"  # the first wins a tie


@dataclass(frozen=True)
class _Text:
    """A text file with its encoding."""

    path: Path
    name: str
    encoding: str

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        try:
            with open_file(self.path, "rt", encoding=self.encoding, newline="") as file:
                if file.read(1) != "\ufeff":
                    file.seek(0)
                yield file
        except UnicodeError:
            raise ValueError(
                f"{self.name}, line {self._undecodable_line()}: this is not {self.encoding} text. "
                "Mend the line, or name the right code page with --encoding."
            ) from None

    def _undecodable_line(self) -> int:
        with open_file(self.path, "rt", encoding=self.encoding, errors="replace") as file:
            return next((i for i, line in enumerate(file, 1) if "\ufffd" in line), 1)


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{name}: the gzip data is damaged ({error}). Fetch it again.") from None


def open_delimited(path: Path, name: str, options: ReadOptions) -> Source:
    """Work out the file's form from its first rows."""
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))
    with _unpacking(name):
        text = _Text(path, name, encoding_of(path, name, options.encoding))
        with text.open() as file:
            lines = list(islice(file, 10 * _SAMPLE_ROWS + (options.skip_rows or 0)))
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    if declared:
        lines[0] = "\n"
    delimiter = _given_delimiter(options) or (declared[1] if declared else _delimiter(lines))
    rows, ends = _sample(lines, delimiter, options.skip_rows or 0)
    header = find_header(rows, name, options)

    def batches() -> Iterator[Batch]:
        with _unpacking(name), text.open() as file:
            for _ in range(ends[header.rows - 1]):
                file.readline()
            yield from _blocks(file, source, delimiter, ends[header.rows - 1] + 1)

    source = Source(name, header.columns, batches, "line", aliases=header.aliases)
    source.usual_decimal = "." if delimiter == "," else None
    return source


def _given_delimiter(options: ReadOptions) -> str | None:
    delimiter = "\t" if options.delimiter in ("tab", "\\t") else options.delimiter
    if delimiter is not None and (len(delimiter.encode()) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"--delimiter must be one plain character or 'tab', got {delimiter!r}")
    return delimiter


def _sample(lines: list[str], delimiter: str, skipped: int = 0) -> tuple[Rows, list[int]]:
    """The first rows, and the line on which each ends."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    rows, ends = [], []
    try:
        for row in islice(reader, _SAMPLE_ROWS + skipped):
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
        if not widths:
            return 0
        width, count = widths.most_common(1)[0]
        # A lone column of answers such as "Moderate, Middle of the Road" has no delimiter.
        return 0 if len(rows[0]) == 1 and 2 * count < len(rows) else count * (width > 1)

    best = max(_DELIMITERS, key=agreeing)
    return best if agreeing(best) else ","


def _blocks(file: IO[str], source: Source, delimiter: str, line: int) -> Iterator[Batch]:
    """Polars reads a block that is plainly rectangular, and the csv module any other."""
    schema = dict.fromkeys(source.columns, pl.String)
    empty_rows, block = 0, _next_block(file)
    while True:
        batch = _rectangular(block, schema, delimiter, line)
        if batch is None:
            batch, line = _irregular(block, file, source, delimiter, line)
        else:
            line += len(batch.frame)
        block = _next_block(file)
        blank = pl.all_horizontal(pl.all().str.strip_chars().fill_null("") == "")
        keep = ~batch.frame.select(blank).to_series().to_numpy()
        if len(schema) == 1:  # here an empty line is a blank answer, unless it ends the file
            keep = np.logical_or.accumulate(keep[::-1])[::-1] | bool(block)
        empty_rows += int(np.count_nonzero(~keep))
        yield (
            batch
            if keep.all()
            else Batch(batch.frame.filter(keep), np.asarray(batch.numbers)[keep])
        )
        if not block:
            break
    if empty_rows:
        _log.info(f"{source.name}: skipped {empty_rows:,} empty row(s).")


def _next_block(file: IO[str]) -> str:
    return file.read(_BLOCK_CHARACTERS) + file.readline()


def _rectangular(
    block: str, schema: dict[str, type[pl.String]], delimiter: str, line: int
) -> Batch | None:
    data = block.replace("\r\n", "\n").encode(errors="replace")
    if not data.endswith(b"\n") or len(schema) == 1 or b'"' in data or b"\r" in data:
        return None
    rows = data.count(b"\n")
    if data.count(delimiter.encode()) != rows * (len(schema) - 1):
        return None
    try:  # with the right count of delimiters, a short row comes with a long one, which fails
        frame = pl.read_csv(data, has_header=False, separator=delimiter, schema=schema)
    except pl.exceptions.PolarsError:
        return None
    return Batch(frame, range(line, line + rows)) if len(frame) == rows else None


def _irregular(
    block: str, rest: IO[str], source: Source, delimiter: str, line: int
) -> tuple[Batch, int]:
    """The block's rows and the next line's number. A quoted cell may reach into `rest`."""
    lines = io.StringIO(block, newline="").readlines()
    width = len(source.columns)
    padded = delimiter != " " and f'{delimiter} "' in block
    more = chain(lines, iter(rest.readline, ""), ["\0"])
    reader = csv.reader(more, delimiter=delimiter, skipinitialspace=padded)
    rows, numbers = [], []
    while reader.line_num < len(lines):
        number = line + reader.line_num
        try:
            row = next(reader)
        except csv.Error:
            row = ["\0"]
        if row and row[-1].endswith("\0"):
            raise ValueError(f"{source.name}, line {number}: a quote is never closed. Close it.")
        if len(row) != width:
            if any(map(str.strip, row[width if len(row) > width else 0 :])):
                raise ValueError(
                    f"{source.name}, line {number}: {len(row)} cells, but the header has {width}. "
                    "Mend the line, or set --delimiter or --skip-rows."
                )
            row = (row + [""] * width)[:width]
        rows.append(row)
        numbers.append(number)
    cells = zip(*rows, strict=True) if rows else [()] * width
    series = (
        pl.Series(name, values, pl.String)
        for name, values in zip(source.columns, cells, strict=True)
    )
    frame = pl.DataFrame(list(series)).select(pl.all().replace("", None))
    return Batch(frame, np.array(numbers, np.int64)), line + reader.line_num
