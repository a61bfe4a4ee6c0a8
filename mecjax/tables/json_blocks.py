"""Cut JSON into blocks of records: from lines, from an array, or from an object around one."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple, TypeVar

import numpy as np

from mecjax.tables.lines import MOST_LINE_CHARACTERS, Text

_Record = TypeVar("_Record")

_BLOCK_CHARACTERS = 1 << 22
_SPACE = re.compile(r"[ \t\r\n]*")
_RECORDS_FOLLOW = re.compile(r"\[\s*\{")


class Block(NamedTuple):
    """Records, one to a line, and the line of the file on which each starts."""

    text: str
    numbers: range | np.ndarray


def parsed(
    decoder: json.JSONDecoder, text: str, kind: type[_Record], name: str, line: int
) -> _Record:
    """Parse one record, which the decoder gives as this kind of object."""
    try:
        record = decoder.decode(text)
    except (ValueError, RecursionError) as error:
        raise _invalid(name, line, getattr(error, "msg", str(error))) from None
    if not isinstance(record, kind):
        raise _invalid(name, line, "Expecting a record in braces")
    return record


def _invalid(name: str, line: int, cause: str) -> ValueError:
    return ValueError(f"{name}, line {line}: this is no JSON record ({cause}). Mend the line.")


def wrapped_lists(text: Text) -> list[str]:
    """Return the keys that hold a list of records, if the whole file is one object."""
    with text.open_whole() as file:
        scanner = _Scanner(file, text.name)
        if scanner.peek() != "{":
            return []
        keys = list(dict.fromkeys(key for key, _, _ in scanner.wrapped_records()))
        return [] if scanner.peek() else keys


def blocks(text: Text, key: str | None) -> Iterator[Block]:
    """Read the file's records, or else those that its one object holds under this key."""
    if key is not None:
        return _in_blocks(_records_under(text, key))
    with text.open_whole() as file:
        is_array = file.read(1 << 16).lstrip().startswith("[")
    return _in_blocks(_records_of_an_array(text)) if is_array else _blocks_of_lines(text)


def blocks_of(records: Iterable[object]) -> Iterator[Block]:
    """Write records that are at hand as blocks, and number them from 1."""
    texts = (json.dumps(record, ensure_ascii=False) for record in records)
    return _in_blocks((text, number) for number, text in enumerate(texts, 1))


def _blocks_of_lines(text: Text) -> Iterator[Block]:
    first = 1
    with text.open() as file:
        for block in iter(file.block, ""):
            lines = block.removesuffix("\n").split("\n")
            filled = [index for index, line in enumerate(lines) if line.strip()]
            if filled:
                yield Block("\n".join(lines[index] for index in filled), first + np.array(filled))
            first += len(lines)


def _records_of_an_array(text: Text) -> Iterator[tuple[str, int]]:
    with text.open_whole() as file:
        scanner = _Scanner(file, text.name)
        yield from scanner.records()
        if scanner.peek():
            raise scanner.error("Text follows the end of the array")


def _records_under(text: Text, wanted: str) -> Iterator[tuple[str, int]]:
    with text.open_whole() as file:
        for key, record, line in _Scanner(file, text.name).wrapped_records():
            if key == wanted:
                yield record, line


def _in_blocks(numbered_records: Iterator[tuple[str, int]]) -> Iterator[Block]:
    records, numbers, size = [], [], 0
    for record, number in numbered_records:
        # Within JSON, a line end is only ever a space.
        records.append(record.replace("\n", " ").replace("\r", " "))
        numbers.append(number)
        size += len(record)
        if size > _BLOCK_CHARACTERS:
            yield Block("\n".join(records), np.array(numbers))
            records, numbers, size = [], [], 0
    if records:
        yield Block("\n".join(records), np.array(numbers))


class _Scanner:
    """Cuts JSON into its records without loading it, even if it is all on one line."""

    def __init__(self, file: IO[str], name: str) -> None:
        self._file = file
        self._name = name
        self._decoder = json.JSONDecoder()
        self._text = ""
        self._place = 0
        self._line = 1

    def records(self) -> Iterator[tuple[str, int]]:
        """Read an array, and yield each record's text and the line on which it starts."""
        for _ in self._members("[", "]"):
            yield self._value()

    def wrapped_records(self) -> Iterator[tuple[str, str, int]]:
        """Read an object, and yield the records of its lists, each after the keys above it."""
        for _ in self._members("{", "}"):
            key = str(json.loads(self._value()[0]))
            self._expect(":")
            if self.peek() == "{":
                for inner, record, line in self.wrapped_records():
                    yield f"{key}.{inner}", record, line
            elif _RECORDS_FOLLOW.match(self._text, self._place):
                for record, line in self.records():
                    yield key, record, line
            else:
                self._value()

    def error(self, cause: str) -> ValueError:
        """Make an error about the line that has been reached."""
        return _invalid(self._name, self._line, cause)

    def _members(self, opening: str, closing: str) -> Iterator[None]:
        """Stop before each member of an array or an object, for the caller to read it."""
        self._expect(opening)
        ended = self.peek() == closing
        if ended:
            self._expect(closing)
        while not ended:
            yield
            ended = self._expect("," + closing) == closing

    def _value(self) -> tuple[str, int]:
        self.peek()
        start, line = self._place, self._line
        try:
            _, end = self._decoder.raw_decode(self._text, start)
        except (ValueError, RecursionError) as error:
            self._advance(getattr(error, "pos", start))
            raise self.error(getattr(error, "msg", str(error))) from None
        self._advance(end)
        return self._text[start:end], line

    def _advance(self, end: int) -> None:
        self._line += self._text.count("\n", self._place, end)
        self._place = end

    def peek(self) -> str:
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
        mark = self.peek()
        if not mark or mark not in marks:
            raise self.error(f"Expecting {' or '.join(map(repr, marks))}")
        self._place += 1
        return mark
