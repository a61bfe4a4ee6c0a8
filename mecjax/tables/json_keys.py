"""Which keys a file's JSON records have, at any depth, and which of them a record repeats.

Parsing each record in Python is slow, and the time that Polars takes to infer a schema grows with
the square of the nested keys. So a few records are parsed, and each gives a regular expression
for those that have the same keys or fewer. Only the records that match none of those are parsed
too.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import polars as pl

from mecjax.tables.json_blocks import Block, parsed

# The keys that lead to a value, from the outside in.
KeyPath = tuple[str, ...]

# An object with more keys than this is a dictionary of data. Its further keys name no fields.
MOST_FIELDS = 1000

_RECORDS_A_PATTERN = 50
_MOST_PATTERNS = 8
_MOST_KEYS_IN_A_PATTERN = 200

_SPACE = r"[ \t\r]*"
_STRING = r'"(?:[^"\\]|\\.)*"'
_SCALAR = rf"{_STRING}|[-+.0-9a-zA-Z]+"
_FLAT = rf'{_STRING}|[^"\[\]]'
_LIST = rf"\[(?:{_FLAT}|\[(?:{_FLAT})*\])*\]"


class _Pairs(tuple[tuple[str, object], ...]):
    """An object as it is written, with any key that it repeats."""


class Keys:
    """Watches blocks of records go by.

    Attributes:
        paths: All that lead to a value, in the order in which they first occur.
        nested: Those at which some record has a list or an object.
        repeated: The first key that an object repeats, and the record's line.
    """

    def __init__(self, name: str) -> None:
        self.paths: dict[KeyPath, None] = {}
        self.nested: set[KeyPath] = set()
        self.repeated: tuple[str, int] | None = None
        self._name = name
        self._patterns: list[str] = []
        self._fields_under: dict[KeyPath, int] = {}
        self._decoder = json.JSONDecoder(object_pairs_hook=_Pairs)

    def add(self, block: Block) -> None:
        """Take in the keys of these records."""
        lines = pl.Series(block.text.split("\n"))
        unknown = np.arange(len(lines))
        for pattern in self._patterns:
            unknown = _without_matches(lines, unknown, pattern)

        while len(unknown):
            records = [self._read(lines, block, row) for row in unknown[:_RECORDS_A_PATTERN]]
            unknown = unknown[_RECORDS_A_PATTERN:]
            fullest = max(records, key=_count_keys)
            has_room = len(self._patterns) < _MOST_PATTERNS
            if has_room and _count_keys(fullest) <= _MOST_KEYS_IN_A_PATTERN:
                self._patterns.append(f"^{_SPACE}{_pattern_of(fullest)}{_SPACE}$")
                unknown = _without_matches(lines, unknown, self._patterns[-1])

    def _read(self, lines: pl.Series, block: Block, row: int) -> _Pairs:
        number = int(block.numbers[row])
        record = parsed(self._decoder, lines[int(row)], _Pairs, self._name, number)
        self._walk(record, (), number)
        return record

    def _walk(self, pairs: _Pairs, above: KeyPath, line: int) -> None:
        seen = set()
        for key, value in pairs:
            path = (*above, key)
            if key in seen and self.repeated is None:
                self.repeated = ".".join(path), line
            seen.add(key)
            if path not in self.paths:
                count = self._fields_under[path[:1]] = self._fields_under.get(path[:1], -1) + 1
                if count > MOST_FIELDS:
                    continue
                self.paths[path] = None
            if isinstance(value, list | _Pairs):
                self.nested.add(path)
            if isinstance(value, _Pairs):
                self._walk(value, path, line)


def _without_matches(lines: pl.Series, rows: np.ndarray, pattern: str) -> np.ndarray:
    with suppress(pl.exceptions.PolarsError):  # the pattern may be too large, or too deep
        return rows[~lines[rows].str.contains(pattern).to_numpy()]
    return rows


def _count_keys(pairs: _Pairs) -> int:
    return len(pairs) + sum(_count_keys(value) for _, value in pairs if isinstance(value, _Pairs))


def _pattern_of(pairs: _Pairs) -> str:
    """Match an object that has some of these keys, in this order, and no other."""
    return rf"\{{{_SPACE}{''.join(_optional_members(pairs))}\}}"


def _optional_members(pairs: _Pairs) -> Iterator[str]:
    for key, value in dict(pairs).items():
        spellings = {json.dumps(key), json.dumps(key, ensure_ascii=False)}
        names = "|".join(
            re.sub(r"[\\.+*?()|\[\]{}^$]", r"\\\g<0>", spelling) for spelling in spellings
        )
        values = _SCALAR
        if isinstance(value, _Pairs):
            values += f"|{_pattern_of(value)}"
        elif isinstance(value, list):
            values += f"|{_LIST}"
        yield f"(?:(?:{names}){_SPACE}:{_SPACE}(?:{values}){_SPACE},?{_SPACE})?"
