"""Which rows `where` keeps."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.surveys.raw_answers import Cells, interpret, places_among, raw_answers
from mecjax.tables.answers import answer_of, key
from mecjax.tables.names import Names, listing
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
        return [(source.find(str(name), "where"), _listed(own)) for name, own in where.items()]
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


def _listed(values: object) -> list[object]:
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [values]


def _condition(source: Source, name: str, cells: Cells, values: _Values) -> Condition:
    """Find the raw answers that match any of the values, by their text, label or number."""
    texts = [answer.text.strip() for answer in cells.answers]
    labels = [label or text for label, text in zip(cells.labels, texts, strict=True)]
    known = sorted({*texts, *labels})
    spellings = [{key(text), key(label)} for text, label in zip(texts, labels, strict=True)]
    codes = np.array([_code(answer.text, answer.code) for answer in cells.answers])

    # A text is cut at its commas, unless they belong to a known value.
    listed = Names(known, {}).pieces(values) if isinstance(values, str) else values
    allowed = np.zeros(len(texts), bool)
    for value in listed:
        text = "" if value is None else str(value).strip()
        spelling = key(text)
        matches = np.array([spelling in own for own in spellings])
        given = answer_of(text)
        if not given.label:
            matches |= codes == _code(text, given.code)
        if not matches.any():
            raise source.error(
                f"no row has {text!r} in column {name!r}, as `where` asks. "
                f"Its values are {listing(known)}."
            )
        allowed |= matches
    return Condition(name, cells.raw.filter(allowed))


def _code(text: str, code: float | None) -> float:
    """Return the number to compare by, or NaN. 2020.0 is 2020, but 007 is not 7."""
    return np.nan if code is None or re.match(r"0\d", text) else code
