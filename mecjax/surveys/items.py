"""From one column of answers to each respondent's bin."""

import logging
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.surveys.answers import Answer, answer_of
from mecjax.surveys.scales import Missing, Scale, from_categories, from_labels
from mecjax.tables.numbers import decimal_mark, is_percentage, parse
from mecjax.tables.source import Batch, Source

_log = logging.getLogger("mecjax")

NO_ANSWER = -1
_OFF_SCALE = -2


class Item(NamedTuple):
    """A question, its scale, and each respondent's bin or `NO_ANSWER`."""

    name: str
    scale: Scale
    bins: np.ndarray


def read_item(
    source: Source, batch: Batch, name: str, scale: Scale | None, missing: Missing
) -> Item:
    """Any value that is neither on the scale nor a non-answer stops the run."""
    series = batch.frame[name]
    scale = scale or _scale_in_file(source, series, missing)
    _log.info(f"{name}: the scale is {scale.description}.")
    codes, answers = _distinct_answers(source, batch, name, scale)
    places = np.array([_place(answer, scale, missing) for answer in answers], np.int32)
    counts = np.bincount(codes, minlength=len(answers))

    if (off := np.flatnonzero(places == _OFF_SCALE)).size:
        worst = off[np.argsort(-counts[off], kind="stable")[:10]]
        listed = ", ".join(f"{_shown(answers[i])} ({counts[i]:,} times)" for i in worst)
        more = f" and {len(off) - 10:,} other values" if len(off) > 10 else ""
        fractions = not scale.edges and any((answers[i].code or 0) % 1 for i in off)
        hint = " A continuous scale needs --bins." if fractions else ""
        message = (
            f"values off the scale {scale.description}: {listed}{more}. "
            f"Add them to --scale, or count them as no answer with --missing.{hint}"
        )
        raise source.error_at(batch, int((places[codes] == _OFF_SCALE).argmax()), name, message)
    worded = [i for i in np.flatnonzero(places == NO_ANSWER) if answers[i].text.strip()]
    if worded:
        listed = ", ".join(f"{_shown(answers[i])} ({counts[i]:,})" for i in worded[:10])
        _log.info(f"{name}: counted as missing: {listed}.")
    return Item(name, scale, places[codes])


def _scale_in_file(source: Source, series: pl.Series, missing: Missing) -> Scale:
    try:
        if isinstance(series.dtype, pl.Enum):
            return from_categories(series.dtype.categories.to_list(), missing)
        if labels := source.labels.get(series.name):
            return from_labels(labels, missing)
    except ValueError as error:
        raise source.error(f"column {series.name!r}: {error}") from None
    raise source.error(
        f"column {series.name!r} has no value labels to give its scale, and a scale is never "
        'guessed from the answers. Declare it, as in --scale 1..5 or --scale "Low|Middle|High".'
    )


def _distinct_answers(
    source: Source, batch: Batch, name: str, scale: Scale
) -> tuple[np.ndarray, list[Answer]]:
    """Each row's index into a list of the distinct answers."""
    series = batch.frame[name]
    if series.dtype.is_nested() or series.dtype in (pl.Binary, pl.Duration):
        raise source.error(f"column {name!r} holds {series.dtype}, not answers. Name another.")
    text = (
        (series.fill_nan(None) if series.dtype.is_float() else series).cast(pl.String).fill_null("")
    )
    distinct = text.unique(maintain_order=True)
    numbers = parse(
        distinct, decimal_mark(source, batch, [name]) if series.dtype == pl.String else "."
    )
    if scale.edges and scale.edges[-1] <= 1:  # 50% is 0.5 here, and 50 on a scale to 100
        numbers = (numbers / 100).zip_with(is_percentage(distinct), numbers)
    labels = source.labels.get(name, {})
    answers = [
        answer_of(cell, number, labels.get(cell, labels.get(number)))
        for cell, number in zip(distinct, numbers, strict=True)
    ]
    return text.cast(pl.Enum(distinct)).to_physical().to_numpy(), answers


def _place(answer: Answer, scale: Scale, missing: Missing) -> int:
    """What the user declared comes first: `missing`, then words on the scale."""
    if answer in missing:
        return NO_ANSWER
    place = scale.named_in_words(answer)
    if (
        place is None
        and (answer.label is not None or answer.code is None)
        and answer.is_non_answer()
    ):
        return NO_ANSWER
    place = scale.by_code(answer) if place is None else place
    return _OFF_SCALE if place is None else place


def _shown(answer: Answer) -> str:
    text = answer.text[:60]
    return repr(
        text if answer.label is None or answer.label in answer.text else f"{text} {answer.label}"
    )
