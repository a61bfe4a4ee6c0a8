"""From an item's distinct answers to their bins."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import how_often, note, quoted, warn
from mecjax.surveys.guessing import labelled
from mecjax.surveys.raw_answers import Cells, places_among
from mecjax.surveys.scales import Scale, speaks_of_labels
from mecjax.tables.answers import Answer, answer_of, key, out_of
from mecjax.tables.missing import Missing
from mecjax.tables.senses import Sense
from mecjax.tables.shielding import unshielded
from mecjax.tables.source import Source

NO_ANSWER = -1
_OFF_SCALE = -2

_MOST_NAMED = 8

_UNIT = re.compile(r"(minute|hour|day|week|month|year)s?( ago)?", re.IGNORECASE)


class Item(NamedTuple):
    """A question, its scale, and its distinct raw answers.

    For each of those, it has the bin or `NO_ANSWER`, what it says, and how many rows gave it.
    """

    name: str
    scale: Scale
    raw: pl.DataFrame
    bins: np.ndarray
    answers: list[Answer]
    counts: np.ndarray

    def bins_of(self, raw: pl.DataFrame) -> np.ndarray:
        """Return the bin of each of these raw answers."""
        return self.bins[places_among(raw, self.raw)]


class OffTheScaleError(Exception):
    """Some `raw` answers are neither on the scale nor non-answers. The caller finds their line."""

    def __init__(self, item: str, raw: pl.DataFrame, message: str) -> None:
        super().__init__(message)
        self.item = item
        self.raw = raw


class AnswerRule(NamedTuple):
    """How to read an item's answers.

    Attributes:
        missing: The values that count as no answer, as `missing` takes them.
        literal: The scale was made for this item, so a code on it is an answer whatever its label.
    """

    scale: Scale
    missing: Sequence[object]
    literal: bool = False


def read_item(
    source: Source, name: str, cells: Cells, counts: np.ndarray, reading: AnswerRule
) -> Item:
    """Put each answer in its bin. `counts` has the rows that gave each answer."""
    scale = reading.scale
    missing = missing_in(source, name, cells, reading.missing, scale)
    cells = without_maxima(cells, scale)
    by_label = speaks_of_labels(scale, source.labels.get(name, {}), [missing])
    answers = []
    places = np.empty(len(cells.answers), np.int32)
    for index, (cell, label) in enumerate(zip(cells.answers, cells.labels, strict=True)):
        # A cell that has a value label can be read in two ways. The code 1 with the label "5 best"
        # is 1 when it is `coded`, and 5 when it is `worded`. Either may be declared missing.
        coded = cell if label is None or cell.code is None else labelled(cell.code, label)
        worded = coded if label is None else answer_of(label)
        answer = worded if by_label or cell.code is None else coded
        answers.append(answer)
        if cell in missing or coded in missing or (worded.label and worded in missing):
            places[index] = NO_ANSWER
        else:
            places[index] = _place(name, answer, coded, reading)

    off = places == _OFF_SCALE
    if off.any():
        message = _off_the_scale(scale, answers, np.where(off, counts, 0))
        raise OffTheScaleError(name, cells.raw.filter(off), message)
    if scale.is_bare and not any(cells.labels):
        on_the_scale = [answers[index] for index in np.flatnonzero(places >= 0)]
        _refuse_mixed_units(source, name, on_the_scale)
    return Item(name, scale, cells.raw, places, answers, counts)


def missing_in(
    source: Source, name: str, cells: Cells, values: Sequence[object], scale: Scale | None
) -> Missing:
    """Read the user's non-answers in the light of an item's answers and labels."""
    labels = [answer_of(label) for label in source.labels.get(name, {}).values()]
    return Missing(values, cells.answers + labels, scale)


def name_of(items: Sequence[Item]) -> str:
    """Name a question that stands in the columns of these items."""
    names = [unshielded(item.name) for item in items]
    if len(names) > _MOST_NAMED:
        names = [*names[:2], "...", names[-1]]
    return ",".join(names)


def check_one_scale(source: Source, items: Sequence[Item]) -> None:
    """Refuse to pool items whose points differ in their places or in their words."""
    first = items[0].scale
    for item in items[1:]:
        if item.scale is not first and _points_of(item.scale) != _points_of(first):
            raise source.error(
                f"`pool` needs one scale, but {items[0].name!r} has {_spelled(first)} and "
                f"{item.name!r} has {_spelled(item.scale)}. Declare it with `scale`."
            )


def _points_of(scale: Scale) -> tuple[list[float], list[str]]:
    words = [key(point.label or "") for point in scale.captions or scale.points]
    return scale.positions.tolist(), words


def _spelled(scale: Scale) -> str:
    return "|".join(point.text for point in scale.captions) or scale.description


def tell_of_answers(items: Sequence[Item]) -> None:
    """Tell of one question's scale and of its non-answers."""
    name = name_of(items)
    places = np.concatenate([item.bins for item in items])
    counts = np.concatenate([item.counts for item in items])
    _note_the_scale(name, items[0].scale, places, counts)

    answers = [answer for item in items for answer in item.answers]
    non_answers = Counter[Answer]()
    for index in np.flatnonzero(places == NO_ANSWER):
        if answers[index].text.strip():
            non_answers[answers[index]] += counts[index]
    if non_answers:
        listed = _with_counts(list(non_answers), [f"{n:,}" for n in non_answers.values()], 30)
        note(f"{name}: counted as missing: {listed}.")


def without_maxima(cells: Cells, scale: Scale) -> Cells:
    """Read "4/5" and "4 out of 5 stars" as 4, on a scale of numbers that ends at 5."""
    if not scale.is_bare:
        return cells
    top = scale.edges[-1] if scale.edges else max(point.code or 0 for point in scale.points)
    answers = []
    for answer in cells.answers:
        rating = out_of(answer.text) if answer.label else None
        answers.append(Answer(answer.text, rating[0]) if rating and rating[1] == top else answer)
    return cells._replace(answers=answers)


def _place(name: str, answer: Answer, coded: Answer, reading: AnswerRule) -> int:
    """Find an answer's bin, by its words first. `coded` is the answer with the file's own code."""
    scale = reading.scale
    if (place := scale.by_words(answer)) is not None:
        return place
    sense = answer.sense
    place = scale.by_code(answer)
    # Inner points often have dots for a label, and then only the code tells them apart.
    is_only_dots = bool(answer.label) and not (answer.label or "").strip(" .")
    if place is None and is_only_dots:
        place = scale.by_code(coded)
    if place is None:
        return _OFF_SCALE if sense in (Sense.ASIDE, Sense.ANSWER) else NO_ANSWER
    if reading.literal:
        return place
    if sense is Sense.NONE:
        warn(f"{name}: {answer.text!r} counts as no answer, though its code is on the scale.")
        return NO_ANSWER
    if sense in (Sense.HEDGE, Sense.ASIDE) and place in (0, len(scale.positions) - 1):
        warn(f"{name}: {answer.text!r} is a pole of the scale. If it is not, change `scale`.")
    return place


def _with_counts(answers: Sequence[Answer], counts: Sequence[str], most: int) -> str:
    """List answers, each with its count in brackets."""
    texts = quoted([answer.text for answer in answers[:most]])
    listed = ", ".join(f"{text} ({count})" for text, count in zip(texts, counts, strict=False))
    return listed if len(answers) <= most else f"{listed} and {len(answers) - most:,} other values"


def _note_the_scale(name: str, scale: Scale, places: np.ndarray, counts: np.ndarray) -> None:
    """Tell of the scale. One from the file is shown whole, with each point's label and count."""
    if not scale.captions:
        note(f"{name}: the scale is {scale.description}.")
        return
    on_the_scale = places >= 0
    chosen = np.bincount(places[on_the_scale], counts[on_the_scale], len(scale.points))
    whole = _with_counts(scale.captions, [f"{count:,.0f}" for count in chosen], len(chosen))
    note(f"{name}: the scale is {scale.description}: {whole}.")


def _off_the_scale(scale: Scale, answers: list[Answer], counts: np.ndarray) -> str:
    """Describe the answers that have a count, the commonest first, and what to do about them."""
    off = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    times = [how_often(counts[index]) for index in off[:10]]
    listed = _with_counts([answers[i] for i in off], times, 10)
    message = (
        f"values off the scale {scale.description}: {listed}. "
        "Add them to `scale`, or count them as no answer with `missing`."
    )
    has_steps = not scale.edges and not scale.continuous
    if has_steps and any((answers[i].code or 0) % 1 for i in off):
        message += (
            " Give half steps as in `scale='0.5..5:0.5'`. A continuous scale needs `bins`, or "
            "a `radius`."
        )
    return message


def _refuse_mixed_units(source: Source, name: str, answers: list[Answer]) -> None:
    """Refuse "2 days" beside "1 week", whose numbers are in the wrong order."""
    example_of_unit = {}
    for answer in answers:
        if unit := _UNIT.fullmatch(answer.label or ""):
            example_of_unit[unit[1].lower()] = answer.text
    if len(example_of_unit) > 1:
        one, other, *_ = example_of_unit.values()
        raise source.error(
            f"column {name!r}: {one!r} and {other!r} are in different units. "
            "List the answers in order, as in `scale='1 day|2 days|1 week'`."
        )
