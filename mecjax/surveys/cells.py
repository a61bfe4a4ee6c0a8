"""From an item's column, or its column for each choice, to its distinct answers."""

from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.tables.answers import Answer, answer_of, key
from mecjax.tables.cells import ordinary
from mecjax.tables.names import listing
from mecjax.tables.numbers import face_values, is_blank, is_percentage, written
from mecjax.tables.source import Batch, Source

_UNTICKED = ["0", "0.0", "false", "no", "unchecked", "not selected", "not checked", "off"]


class Cells(NamedTuple):
    """The distinct answers, the value label of each if it has one, and each row's index."""

    answers: list[Answer]
    labels: list[str | None]
    of_row: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.of_row, minlength=len(self.answers))


def columns_of(source: Source, item: str) -> list[str]:
    """The item's own column, or those under its question."""
    return [item] if item in source.columns else list(source.names.under(item))


def read_cells(source: Source, batch: Batch, item: str, *, fractions: bool = False) -> Cells:
    """With `fractions`, 50% is 0.5, and else it is 50."""
    if item not in source.columns:
        return _from_choices(source, batch, item)
    series = ordinary(batch.frame[item])
    if series.dtype.is_nested() or series.dtype in (pl.Binary, pl.Duration):
        raise source.error(f"column {item!r} holds {series.dtype}, not answers. Name another.")
    shown = (series.fill_nan(None) if series.dtype.is_float() else series).cast(pl.String)
    shown = shown.fill_null("")
    # In a sheet, the text 1.234 and the number 1.234 may differ.
    marked = shown if batch.typed is None else shown + batch.typed[item].is_null().cast(pl.String)
    firsts = marked.arg_unique().sort().to_numpy()
    of_row = marked.cast(pl.Enum(marked[firsts])).to_physical().to_numpy()
    distinct, some = shown[firsts], batch.rows(firsts)
    if (text := written(some, item)) is None:
        numbers = distinct.cast(pl.Float64, strict=False)
    else:
        numbers = face_values(source, some, item, text)
        numbers = (numbers / 100).zip_with(is_percentage(text), numbers) if fractions else numbers
    numbers, labels = _as_decimals(numbers), source.labels.get(item, {})
    pairs = list(zip(distinct, numbers, strict=True))
    found = [labels.get(cell, labels.get(number)) for cell, number in pairs]
    return Cells([answer_of(*pair) for pair in pairs], found, of_row)


def _as_decimals(numbers: pl.Series) -> pl.Series:
    """0.699999988079071 is 0.7, once stored in float32."""
    single = numbers.cast(pl.Float32)
    was_single = (single.cast(pl.Float64) - numbers).abs() <= 1e-14 * numbers.abs()
    decimals = single.cast(pl.String).cast(pl.Float64)
    return decimals.zip_with((was_single & (numbers != numbers.round())).fill_null(False), numbers)


def _from_choices(source: Source, batch: Batch, question: str) -> Cells:
    """A respondent ticks one column, with the choice's words or with any one mark."""
    choices, of_row = source.names.under(question), np.zeros(len(batch.frame), np.int64)
    for i, (name, choice) in enumerate(choices.items(), 1):
        cells = batch.frame[name].cast(pl.String).str.strip_chars().str.to_lowercase()
        own = cells == choice.lower()
        if key(choice) in _UNTICKED and cells.filter(~is_blank(cells)).n_unique() > 1:
            own = own.clear(len(own))  # "No" or "Yes" in the column of the choice "No"
        ticked = (own.fill_null(False) | ~(is_blank(cells) | cells.is_in(_UNTICKED))).to_numpy()
        twice = ticked & (of_row > 0)
        if twice.any() or cells.filter(ticked).n_unique() > 1:
            raise source.error_at(
                batch,
                int((twice if twice.any() else ticked).argmax()),
                name,
                f"{question!r} stands above {listing(list(choices))}, and these are not one "
                "choice for each respondent. Name the columns that are items.",
            )
        of_row[ticked] = i
    source.note(f"{question!r} has a column for each choice: {listing(list(choices.values()))}.")
    answers = [answer_of(text) for text in ("", *choices.values())]
    used, of_row = np.unique(of_row, return_inverse=True)
    return Cells([answers[i] for i in used], [None] * len(used), of_row)
