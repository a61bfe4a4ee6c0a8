"""Which rows `where` keeps."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.checks import LARGEST_EXACT_INTEGER, listed
from mecjax.notes import listing
from mecjax.surveys.raw_answers import Cells, interpret, places_among, raw_answers
from mecjax.tables.answers import Answer, answer_of, exact_number, key
from mecjax.tables.names import Names
from mecjax.tables.source import Batch, Source

Where = Mapping[str, object] | str | Sequence[str] | None

# A list of values, or one text with commas between them.
_Values = list[object] | str


class Condition(NamedTuple):
    """A column, and those of its raw answers that a row may have."""

    column: str
    allowed: pl.DataFrame


def conditions(source: Source, where: Where) -> list[Condition]:
    """Read texts such as "wave=2020,2024", or {column: a value or several}.

    This takes a pass over those columns. A value that no row has is an error.
    """
    wanted = _parsed(source, where)
    if not wanted:
        return []
    names = list(dict.fromkeys(name for name, _ in wanted))
    distinct: dict[str, pl.DataFrame] = {}
    for batch in source.batches(names):
        for name in names:
            raw = raw_answers(source, batch, name).unique()
            distinct[name] = pl.concat([distinct.get(name, raw), raw]).unique()
    if any(raw.is_empty() for raw in distinct.values()):  # no rows, which the caller reports
        return []
    return [
        _condition(source, name, interpret(source, name, distinct[name]), values)
        for name, values in wanted
    ]


def selected(source: Source, batch: Batch, wanted: list[Condition]) -> np.ndarray:
    """Say which rows meet all conditions."""
    kept = np.ones(len(batch.frame), bool)
    for column, allowed in wanted:
        kept &= places_among(raw_answers(source, batch, column), allowed) >= 0
    return kept


def _parsed(source: Source, where: Where) -> list[tuple[str, _Values]]:
    if isinstance(where, Mapping):
        # Here None is a value too, that of a blank.
        given = {name: [None] if each is None else each for name, each in where.items()}
        return [(source.find(str(name), "where"), listed(each)) for name, each in given.items()]
    if isinstance(where, str):
        where = [where]
    found: list[tuple[str, _Values]] = []
    for text in where or []:
        signs = [place for place, letter in enumerate(text) if letter == "="]
        if not signs:
            raise ValueError(f"`where` takes COLUMN=VALUE or COLUMN=A,B, got {text!r}")
        # A column's name may hold the sign too.
        sign = next((place for place in signs if source.names.matches(text[:place])), signs[0])
        found.append((source.find(text[:sign], "where"), text[sign + 1 :]))
    return found


def _condition(source: Source, name: str, cells: Cells, values: _Values) -> Condition:
    """Find the raw answers that match any of the values."""
    spellings = _Spellings(cells)
    # A text is cut at its commas, unless they belong to a known value.
    wanted = Names(spellings.known, {}).pieces(values) if isinstance(values, str) else values
    allowed: set[int] = set()
    near_misses: set[int] = set()
    for value in wanted:
        text = "" if value is None else str(value).strip()
        found = spellings.closest(text)
        if not found:
            raise source.error(
                f"no row has {text!r} in column {name!r}, as `where` asks. "
                f"Its values are {listing(spellings.known)}."
            )
        if len(shown := spellings.shown(found)) > 1:
            source.note(f"in column {name!r}, `where` takes {text!r} for {listing(shown)}.")
        allowed |= found
        near_misses |= spellings.loose(text) | spellings.coded(text)
    if left_out := spellings.shown(near_misses - allowed):
        source.note(f"in column {name!r}, `where` leaves out the spellings {listing(left_out)}.")
    return Condition(name, cells.raw[sorted(allowed)])


class _Spellings:
    """A column's distinct values, to be looked up exactly or loosely. Results are their indices."""

    def __init__(self, cells: Cells) -> None:
        texts = [answer.text.strip() for answer in cells.answers]
        self._labels = [label or text for label, text in zip(cells.labels, texts, strict=True)]
        self.known = sorted({*texts, *self._labels})
        self._by_label = _indices(self._labels)
        self._by_text = _indices(texts)
        self._by_keys = _indices(map(key, self._labels)), _indices(map(key, texts))
        self._by_number = _indices(map(exact_number, cells.answers))
        self._by_code = _indices(map(_code_before_words, cells.answers))

    def closest(self, text: str) -> set[int]:
        """Find the value that is spelled just so, or else those that may be meant."""
        exact = self._by_label[text] or self._by_text[text]
        return exact or self.loose(text) or self.coded(text)

    def loose(self, text: str) -> set[int]:
        """Find the values that differ in case or spacing, or are the same number."""
        by_label, by_text = self._by_keys
        same_number = self._by_number[exact_number(answer_of(text))]
        return by_label[key(text)] | by_text[key(text)] | same_number

    def coded(self, text: str) -> set[int]:
        """Find the values such as "4 - Agree", given their code."""
        return self._by_code[exact_number(answer_of(text))]

    def shown(self, indices: set[int]) -> list[str]:
        """Spell these values."""
        return sorted({self._labels[index] for index in indices})


def _indices(keys: Iterable[Hashable]) -> defaultdict[Hashable, set[int]]:
    """Return where each key occurs. None is no key."""
    found = defaultdict(set)
    for index, spelling in enumerate(keys):
        if spelling is not None:
            found[spelling].add(index)
    return found


def _code_before_words(answer: Answer) -> float | None:
    is_exact = abs(answer.code or 0) < LARGEST_EXACT_INTEGER and not re.match(r"0\d", answer.text)
    return answer.code if answer.label and is_exact else None
