"""From an item's column, or its column for each choice, to its raw answers and what they say.

Raw answers are a frame, so that Polars can count them. It has the cells as the column `answer`. A
sheet adds `number`, as its text 1.234 and its number 1.234 may differ.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import listing
from mecjax.tables.answers import Answer, answer_of, key
from mecjax.tables.cells import ordinary
from mecjax.tables.numbers import face_values, is_blank, is_percentage, written
from mecjax.tables.source import Batch, Source

_UNTICKED = ["0", "0.0", "false", "no", "unchecked", "not selected", "not checked", "off"]


class Cells(NamedTuple):
    """Distinct raw answers, what each says, and its value label if it has one."""

    raw: pl.DataFrame
    answers: list[Answer]
    labels: list[str | None]


def columns_of(source: Source, item: str) -> list[str]:
    """Return the item's own column, or those under its question."""
    return [item] if item in source.names.own else list(source.names.under(item))


def raw_answers(source: Source, batch: Batch, item: str) -> pl.DataFrame:
    """Return each row's raw answer."""
    if item not in source.names.own:
        return _ticked_choices(source, batch, item).to_frame("answer")
    series = ordinary(batch.frame[item])
    if series.dtype.is_nested() or series.dtype in (pl.Binary, pl.Duration):
        raise source.error(f"column {item!r} holds {series.dtype}, not answers. Name another.")
    if series.dtype in (pl.Categorical, pl.Null):
        series = series.cast(pl.String)
    if batch.typed is None:
        return series.to_frame("answer")
    return pl.DataFrame({"answer": series, "number": batch.typed[item]})


def places_among(rows: pl.DataFrame, distinct: pl.DataFrame) -> np.ndarray:
    """Look each row up in a frame of distinct rows. Return its index there, or -1."""
    indexed = distinct.with_row_index("place")
    found = rows.join(indexed, distinct.columns, "left", nulls_equal=True, maintain_order="left")
    return found["place"].cast(pl.Int64).fill_null(-1).to_numpy()


def interpret(source: Source, item: str, raw: pl.DataFrame, *, fractions: bool = False) -> Cells:
    """Read distinct raw answers. With `fractions`, 50% is 0.5, and else it is 50."""
    cells = raw["answer"]
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
    texts = cells.cast(pl.String).fill_null("")
    numbers = _as_decimals(_numbers(source, raw, texts, fractions))

    labels = source.labels.get(item, {})
    answers = []
    own_labels = []
    for text, number in zip(texts, numbers, strict=True):
        answers.append(answer_of(text, number))
        own_labels.append(labels.get(text, labels.get(number)))
    return Cells(raw, answers, own_labels)


def _numbers(source: Source, raw: pl.DataFrame, texts: pl.Series, fractions: bool) -> pl.Series:
    """Return the number that each raw answer is, or null."""
    typed = raw.select(answer="number") if "number" in raw.columns else None
    batch = Batch(raw, range(len(raw)), typed=typed)
    as_written = written(batch, "answer")
    if as_written is None:
        return texts.cast(pl.Float64, strict=False)
    numbers = face_values(source, batch, "answer", as_written)
    if fractions:
        return (numbers / 100).zip_with(is_percentage(as_written), numbers)
    return numbers


def _as_decimals(numbers: pl.Series) -> pl.Series:
    """Read 0.699999988079071 as 0.7, which was once stored in float32."""
    single = numbers.cast(pl.Float32)
    error = (single.cast(pl.Float64) - numbers).abs()
    was_single = error <= 1e-14 * numbers.abs()
    has_a_fraction = numbers != numbers.round()
    # As text, a float32 has the fewest digits that tell it from its neighbours.
    decimals = single.cast(pl.String).cast(pl.Float64)
    return decimals.zip_with((was_single & has_a_fraction).fill_null(False), numbers)


def _ticked_choices(source: Source, batch: Batch, question: str) -> pl.Series:
    """Read a question whose respondents tick one column, with its words or with any one mark."""
    choices = source.names.under(question)
    chosen = np.zeros(len(batch.frame), np.int64)
    for number, (name, choice) in enumerate(choices.items(), 1):
        cells = batch.frame[name].cast(pl.String).str.strip_chars().str.to_lowercase()
        ticked = _is_ticked(cells, choice)
        twice = ticked & (chosen > 0)
        if twice.any() or cells.filter(ticked).n_unique() > 1:
            message = (
                f"{question!r} stands above {listing(list(choices))}, and these are not one "
                "choice for each respondent. Name the columns that are items."
            )
            source.refuse(batch, twice if twice.any() else ticked, message, name)
        chosen[ticked] = number
    source.note(f"{question!r} has a column for each choice: {listing(list(choices.values()))}.")
    return pl.Series([None, *choices.values()], dtype=pl.String).gather(chosen)


def _is_ticked(cells: pl.Series, choice: str) -> np.ndarray:
    ticked = ~(is_blank(cells) | cells.is_in(_UNTICKED))
    # The column of the choice "No" may hold "No" for a tick, or else "No" and "Yes".
    if key(choice) not in _UNTICKED or cells.filter(~is_blank(cells)).n_unique() <= 1:
        ticked |= (cells == choice.lower()).fill_null(False)
    return ticked.to_numpy()
