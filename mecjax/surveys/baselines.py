"""Which group each group is compared with."""

from collections.abc import Callable, Hashable, Iterable

import numpy as np
import polars as pl

from mecjax.notes import counted, listing, note
from mecjax.scoring.distinct import combined_ranks
from mecjax.surveys.groups import Groups, joined, label_ranks, names_of
from mecjax.tables.answers import answer_of, exact_number
from mecjax.tables.answers import key as spelled_loosely
from mecjax.tables.names import Names
from mecjax.tables.source import Source


def find_baselines(source: Source, groups: Groups, wanted: object) -> np.ndarray:
    """Return the group that each group is compared with, or -1 if it has none.

    The user names one group, or one label as "column=label". Each group is then compared with the
    group that has this label, and its own in the other columns.
    """
    if not groups.labels.width:
        raise ValueError("`baseline` names one of the groups, so it needs `by`")
    if (found := _one_row(groups.labels, groups.codes, wanted)) is not None:
        return np.full(groups.size, found)

    columns = Names(groups.labels.columns, {key.name: [key.spelled_in_full] for key in groups.keys})
    text = str(wanted)
    for sign in (place for place, letter in enumerate(text) if letter == "="):
        for column in columns.matches(text[:sign]):
            return _baselines_within(source, groups, column, text[sign + 1 :])
    known = listing(names_of(groups.labels))
    hint = " To compare within the other columns, write COLUMN=LABEL." * (groups.labels.width > 1)
    raise source.error(f"`baseline` {wanted!r} names no one group. The groups are {known}.{hint}")


def _baselines_within(source: Source, groups: Groups, column: str, label: str) -> np.ndarray:
    own_ranks = combined_ranks(label_ranks(groups.codes[column]))
    _, firsts = np.unique(own_ranks, return_index=True)
    labels, codes = (
        table[column].gather(firsts).to_frame() for table in (groups.labels, groups.codes)
    )
    found = _one_row(labels, codes, label)
    if found is None:
        known = listing(names_of(labels))
        raise source.error(f"`baseline`: no group has the {column} {label!r}. There are {known}.")

    others = [label_ranks(series) for series in groups.codes if series.name != column]
    family = combined_ranks(np.zeros(groups.size, np.int64), *others)
    baseline_of_family = np.full(family.max() + 1, -1)
    baseline_of_family[family[own_ranks == found]] = np.flatnonzero(own_ranks == found)
    baselines = baseline_of_family[family]
    if lacking := int(np.count_nonzero(baselines < 0)):
        note(f"No difference for {counted(lacking, 'group')} with nobody at {column} {label}.")
    return baselines


def _one_row(labels: pl.DataFrame, codes: pl.DataFrame, wanted: object) -> int | None:
    """Find the row that the user means: by labels or codes, one a column, with commas between."""
    given = wanted if isinstance(wanted, list | tuple) else [wanted]
    strictest_first: list[tuple[pl.DataFrame, Callable[[str], Hashable]]] = [
        (labels, str.strip),
        (labels, _loosely),
        (codes, _loosely),
    ]
    for table, spell in strictest_first:
        sought = _pieces(given, spell)
        rows = enumerate(table.iter_rows())
        found = [index for index, row in rows if _pieces(row, spell) == sought]
        if len(found) == 1:
            return found[0]
    return None


def _pieces(labels: Iterable[object], spell: Callable[[str], Hashable]) -> list[Hashable]:
    """Cut labels at every comma, so that ["a", "b"] equals "a,b", and spell each piece."""
    text = joined(labels, ",", blank="")
    return [spell(piece) for piece in text.split(",")]


def _loosely(text: str) -> Hashable:
    """Spell a label so that its case does not count, and a number so that 7.0 is 7."""
    answer = answer_of(text)
    if answer.label is not None:
        return spelled_loosely(text)
    return exact_number(answer) or answer.code
