"""Values of `between` and `trend` that are no group and no wave, such as "Refused" or -9.

`by` shows its groups, so there such a value is a label like any other.
"""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import argument, listing
from mecjax.surveys.keys import Key
from mecjax.tables.answers import NUMBER, Answer, answer_of, number_of
from mecjax.tables.missing import Missing
from mecjax.tables.numbers import is_blank
from mecjax.tables.senses import Sense
from mecjax.tables.source import Source

# Numbers that surveys use for no answer. They are suspect only far from the others.
_USUAL_CODE = re.compile(r"-[1-9]\d*|9+[789]")

# A plain number or time is suspect only at an end of its column, so this many are judged at each.
_JUDGED_AT_AN_END = 10_000


class _Value(NamedTuple):
    """One of a column's distinct cells, what it says, and what its value label says or else it."""

    cell: object
    coded: Answer
    worded: Answer


def without_non_answers(source: Source, key: Key, cells: pl.Series) -> pl.Series:
    """Blank the values that are declared missing, and warn of others that look like no answer."""
    is_plain = cells.dtype.is_numeric() or cells.dtype in (pl.String, pl.Enum)
    if key.option == "by" or key.period is not None or not is_plain:
        return cells
    if key.option == "trend" and not cells.dtype.is_numeric():
        cells = _blanked(cells, is_blank(cells.cast(pl.String)))  # NA may be a country, but no time

    values = _values_of(cells, source.labels.get(key.column, {}), key)
    missing = Missing(key.missing, [value.worded for value in values])
    declared = [value for value in values if value.coded in missing or value.worded in missing]
    others = _without(values, declared)
    by_their_words = [value for value in declared if value.worded.label and value.worded in missing]
    kept = _among_the_groups(_without(declared, by_their_words), others)
    left_out = _without(declared, kept)

    counts = f"in column {key.column!r}, `{key.option}` counts"
    among = "among the waves" if key.option == "trend" else "among the groups"
    if left_out:
        source.note(f"in column {key.column!r}, `missing` makes a blank of {_listed(left_out)}.")
    if kept:
        source.warn(
            f"{counts} {_listed(kept)} {among} despite `missing`, as the other numbers lead up to "
            "there. To leave a group or a wave out, use `where`."
        )
    if suspects := _likely_non_answers(others, key):
        names = "|".join(value.worded.text for value in suspects)
        source.warn(
            f"{counts} {_listed(suspects)} {among}. To leave out what is no answer, add "
            f"{argument('missing', names)}."
        )
    blanks = pl.Series([value.cell for value in left_out], dtype=cells.dtype)
    return _blanked(cells, cells.is_in(blanks.implode()))


def _blanked(cells: pl.Series, flags: pl.Series) -> pl.Series:
    return pl.select(pl.when(~flags).then(cells)).to_series().alias(cells.name)


def _values_of(cells: pl.Series, labels: dict[float | str, str], key: Key) -> list[_Value]:
    distinct = cells.drop_nulls().unique().sort()
    if not labels:
        distinct = distinct.filter(_may_be_no_answer(distinct.cast(pl.String), key))
    return [
        _Value(cell, answer_of(str(cell)), answer_of(labels.get(cell, str(cell))))
        for cell in distinct
    ]


def _may_be_no_answer(in_order: pl.Series, key: Key) -> np.ndarray:
    """Flag the texts that have words, lie at an end, or start with a number that may be declared.

    Reading each of a log's millions of times would take minutes.
    """
    declared = [number_of(text) for text in re.findall(NUMBER, " ".join(key.missing))]
    numbers = in_order.str.extract(f"({NUMBER})").cast(pl.Float64, strict=False)
    may_be_declared = numbers.is_between(min(declared, default=0), max(declared, default=0))
    has_words = in_order.str.contains(r"\p{L}\W?\p{L}")
    flags = (has_words | may_be_declared).fill_null(True).to_numpy(writable=True)
    flags[:_JUDGED_AT_AN_END] = flags[-_JUDGED_AT_AN_END:] = True
    return flags


def _without(values: list[_Value], others: list[_Value]) -> list[_Value]:
    unwanted = set(others)
    return [value for value in values if value not in unwanted]


def _listed(values: list[_Value]) -> str:
    return listing([value.worded.text for value in values], 10)


def _codes_of(values: list[_Value]) -> np.ndarray:
    return np.unique([value.coded.code for value in values if value.coded.code is not None])


def _among_the_groups(declared: list[_Value], others: list[_Value]) -> list[_Value]:
    """Return the declared numbers that were likely meant for the answers alone.

    With `missing=[8, 9]`, the regions 1 to 9 are nine regions, while 9 beside 1 and 2 is no party.
    """
    run = set(_codes_of(others))
    if not run:
        return []
    candidates = {
        value.coded.code: value
        for value in declared
        if value.coded.code is not None and value.worded.sense is Sense.ANSWER
    }
    found = []
    while joining := [code for code in candidates if min(run) - 1 <= code <= max(run) + 1]:
        run.update(joining)
        found += [candidates.pop(code) for code in joining]
    return found


def _likely_non_answers(values: list[_Value], key: Key) -> list[_Value]:
    """Return those whose words say so, and the usual codes for it that lie far from all others."""
    worded = [value for value in values if value.worded.sense not in (Sense.ASIDE, Sense.ANSWER)]
    if key.option == "trend":  # words without a code are no time, which is an error
        worded = [value for value in worded if value.coded.code is not None]

    bare = [value for value in values if value.worded.label is None and value.coded.code]
    coded = [value for value in bare if _USUAL_CODE.fullmatch(f"{value.coded.code:.15g}")]
    usual = _codes_of(_without(values, coded + worded))
    if len(usual) < 2:
        return worded
    reach = 2 * np.ptp(usual) + 1
    low, high = usual[0] - reach, usual[-1] + reach
    return worded + [value for value in coded if not low <= (value.coded.code or 0) <= high]
