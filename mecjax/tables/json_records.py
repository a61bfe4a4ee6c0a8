"""JSON Lines, and a JSON array of records, read a block at a time.

A record's keys are the columns. As in CSV, every cell is text, and an absent key is a blank.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import polars as pl

from mecjax.tables.encodings import encoding_of, open_bytes
from mecjax.tables.lines import MOST_LINE_CHARACTERS, Text, unpacking
from mecjax.tables.lists import json_text
from mecjax.tables.source import MOST_COLUMNS, Batch, ReadOptions, Source

SUFFIXES = (".json", ".jsonl", ".ndjson")

_BLOCK_CHARACTERS = 1 << 22
_SPACE = re.compile(r"[ \t\r\n]*")
_ARRAY_OF_RECORDS = re.compile(r"\s*\[\s*(\{|\]\s*$)")
_RECORDS_UNDER_A_REMARK = re.compile(r'(?:\s*(?:```|//|#).*\n)+\s*(\[\s*)?\{\s*"')


class _Block(NamedTuple):
    """Records, one to a line, and the line of the file on which each starts."""

    text: str
    numbers: range | np.ndarray


def is_json(path: Path) -> bool:
    """Say whether a text file starts as JSON records do, whatever it is called."""
    with unpacking(str(path)), open_bytes(path) as file:
        start = file.read(1 << 16)
    # Only ASCII matters here, so this serves for every encoding.
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode(errors="replace")
    if _ARRAY_OF_RECORDS.match(text):
        return True
    is_named_json = not set(SUFFIXES).isdisjoint(suffix.lower() for suffix in path.suffixes)
    if not text.lstrip().startswith("{"):
        # A comment or a fence is no valid JSON, but as CSV the error would name a wrong cause.
        return is_named_json and bool(_RECORDS_UNDER_A_REMARK.match(text))
    with suppress(ValueError, RecursionError):
        return isinstance(json.loads(text.lstrip().partition("\n")[0]), dict)
    return is_named_json


def open_json(path: Path, name: str, options: ReadOptions) -> Source:
    """Find the keys of all records, which takes a pass of its own."""
    with unpacking(name):
        text = Text(path, name, encoding_of(path, name, options.encoding))
    keys: dict[str, None] = {}
    rows = 0
    for block in _blocks(text):
        keys |= dict.fromkeys(_keys(block, name))
        rows += len(block.numbers)
        if len(keys) > MOST_COLUMNS:
            raise ValueError(f"{name}: the records have over {MOST_COLUMNS:,} different keys.")
    if not keys:
        raise ValueError(f'{name}: the table is empty. It needs records such as {{"id": 1}}.')

    def batches(columns: list[str]) -> Iterator[Batch]:
        for block in _blocks(text):
            yield Batch(_frame(block, columns, name), block.numbers)

    return Source(name, list(keys), batches, "line", rows)


def _keys(block: _Block, name: str) -> list[str]:
    with suppress(pl.exceptions.PolarsError):
        return list(pl.scan_ndjson(block.text.encode(), infer_schema_length=None).collect_schema())
    return [key for record in _records(block, name) for key in record]


def _frame(block: _Block, columns: list[str], name: str) -> pl.DataFrame:
    """Parse a block: by Polars if it is strict JSON, and else by Python, which takes NaN."""
    schema = dict.fromkeys(columns, pl.String)
    with suppress(pl.exceptions.PolarsError):
        frame = pl.read_ndjson(block.text.encode(), schema=schema)
        if len(frame) == len(block.numbers):
            return frame
    records = list(_records(block, name))
    return pl.DataFrame(
        {key: [json_text(own.get(key)) for own in records] for key in schema}, schema
    )


def _records(block: _Block, name: str) -> Iterator[dict[str, object]]:
    for line, number in zip(block.text.split("\n"), block.numbers, strict=True):
        try:
            record = json.loads(line)
        except (ValueError, RecursionError) as error:
            raise _invalid(name, number, getattr(error, "msg", str(error))) from None
        if not isinstance(record, dict):
            raise _invalid(name, number, "Expecting a record in braces")
        yield record


def _invalid(name: str, line: int, cause: str) -> ValueError:
    return ValueError(f"{name}, line {line}: this is no JSON record ({cause}). Mend the line.")


def _blocks(text: Text) -> Iterator[_Block]:
    with text.open_whole() as file:
        is_array = file.read(1 << 16).lstrip().startswith("[")
    return _blocks_of_an_array(text) if is_array else _blocks_of_lines(text)


def _blocks_of_lines(text: Text) -> Iterator[_Block]:
    first = 1
    with text.open() as file:
        for block in iter(file.block, ""):
            lines = block.removesuffix("\n").split("\n")
            filled = [index for index, line in enumerate(lines) if line.strip()]
            if filled:
                yield _Block("\n".join(lines[index] for index in filled), first + np.array(filled))
            first += len(lines)


def _blocks_of_an_array(text: Text) -> Iterator[_Block]:
    records, numbers, size = [], [], 0
    with text.open_whole() as file:
        for record, number in _ArrayReader(file, text.name).records():
            # Within JSON, a line end is only ever a space.
            records.append(record.replace("\n", " ").replace("\r", " "))
            numbers.append(number)
            size += len(record)
            if size > _BLOCK_CHARACTERS:
                yield _Block("\n".join(records), np.array(numbers))
                records, numbers, size = [], [], 0
    if records:
        yield _Block("\n".join(records), np.array(numbers))


class _ArrayReader:
    """Cuts an array into its records without loading it, even if it is all on one line."""

    def __init__(self, file: IO[str], name: str) -> None:
        self._file = file
        self._name = name
        self._text = ""
        self._place = 0
        self._line = 1

    def records(self) -> Iterator[tuple[str, int]]:
        """Yield each record's text, and the line on which it starts."""
        decoder = json.JSONDecoder()
        self._expect("[")
        ended = self._peek() == "]"
        if ended:
            self._expect("]")
        while not ended:
            self._peek()
            try:
                _, end = decoder.raw_decode(self._text, self._place)
            except (ValueError, RecursionError) as error:
                self._advance(getattr(error, "pos", self._place))
                raise _invalid(self._name, self._line, getattr(error, "msg", str(error))) from None
            yield self._text[self._place : end], self._line
            self._advance(end)
            ended = self._expect(",]") == "]"
        if self._peek():
            raise _invalid(self._name, self._line, "Text follows the end of the array")

    def _advance(self, end: int) -> None:
        self._line += self._text.count("\n", self._place, end)
        self._place = end

    def _peek(self) -> str:
        """Skip spaces, and return the next character. The longest record is then at hand."""
        while True:
            if len(self._text) - self._place < MOST_LINE_CHARACTERS:
                self._read_more()
            spaces = _SPACE.match(self._text, self._place)
            if not spaces or spaces.end() == self._place:
                return self._text[self._place : self._place + 1]
            self._advance(spaces.end())

    def _read_more(self) -> None:
        more = self._file.read(2 * MOST_LINE_CHARACTERS)
        if more:
            self._text = self._text[self._place :] + more
            self._place = 0

    def _expect(self, marks: str) -> str:
        mark = self._peek()
        if not mark or mark not in marks:
            raise _invalid(self._name, self._line, f"Expecting {' or '.join(map(repr, marks))}")
        self._place += 1
        return mark
