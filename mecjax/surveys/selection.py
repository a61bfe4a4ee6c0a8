"""Which rows `--where` keeps."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mecjax.surveys.cells import read_cells
from mecjax.tables.answers import answer_of, key
from mecjax.tables.names import Names, listing
from mecjax.tables.source import Batch, Source

# A column, and its values: a list, or one text with commas between them.
Condition = tuple[str, list[Any] | str]


def conditions(source: Source, where: Any) -> list[Condition]:
    """From texts such as "wave=2020,2024", or from {column: a value or several}."""
    if isinstance(where, Mapping):
        several = (
            (k, [*v] if isinstance(v, Iterable) and not isinstance(v, str) else [v])
            for k, v in where.items()
        )
        return [(source.find(str(name), "--where"), values) for name, values in several]
    found: list[Condition] = []
    for text in [where] if isinstance(where, str) else where or []:
        signs = [i for i, letter in enumerate(text) if letter == "="]
        if not signs:
            raise ValueError(f"--where takes COLUMN=VALUE or COLUMN=A,B, got {text!r}")
        sign = next((i for i in signs if source.names.matches(text[:i])), signs[0])
        found.append((source.find(text[:sign], "--where"), text[sign + 1 :]))
    return found


def selected(source: Source, batch: Batch, wanted: list[Condition]) -> np.ndarray:
    """Whether each row meets all conditions. A value that no row has is an error."""
    kept = np.ones(len(batch.frame), bool)
    for name, values in wanted:
        cells = read_cells(source, batch, name)
        pairs = zip(cells.answers, cells.labels, strict=True)
        spellings = [{answer.text.strip(), label or answer.text.strip()} for answer, label in pairs]
        known = sorted(set().union(*spellings))
        matching = np.zeros(len(spellings), bool)
        for value in Names(known, {}).pieces(values) if isinstance(values, str) else values:
            text = "" if value is None else str(value).strip()
            # 2020.0 is 2020, but 007 is not 7.
            given = answer_of(text)
            code = None if re.match(r"0\d", text) or given.label else given.code
            alike = (key(text) in map(key, own) for own in spellings)
            equal = (
                code is not None and a.code == code and not re.match(r"0\d", a.text)
                for a in cells.answers
            )
            found = [a or b for a, b in zip(alike, equal, strict=True)]
            if not any(found):
                raise source.error(
                    f"no row has {text!r} in column {name!r}, as --where asks. "
                    f"Its values are {listing(known)}."
                )
            matching |= found
        kept &= matching[cells.of_row]
    if not kept.any():
        raise source.error("no row meets all conditions of --where. Drop one.")
    if wanted:
        source.note(f"--where keeps {kept.sum():,} of {len(kept):,} rows.")
    return kept
