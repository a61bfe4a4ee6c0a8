"""From an item's columns to its distinct answers, and from those to their bins."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import how_often, note, warn
from mecjax.surveys.guessing import labelled
from mecjax.surveys.scales import Scale, speaks_of_labels
from mecjax.tables.answers import Answer, Missing, Sense, answer_of, key, out_of
from mecjax.tables.cells import ordinary
from mecjax.tables.names import listing, quoted
from mecjax.tables.numbers import face_values, is_blank, is_percentage, written
from mecjax.tables.source import Batch, Source, unshielded

# From an item's column, or its column for each choice, to its raw answers and what they say.
#
# Raw answers are a frame, so that Polars can count them. It has the cells as the column `answer`. A
# sheet adds `number`, as its text 1.234 and its number 1.234 may differ.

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


# From an item's distinct answers to their bins.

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


def missing_in(
    source: Source, name: str, cells: Cells, values: Sequence[object], scale: Scale | None
) -> Missing:
    """Read the user's non-answers in the light of an item's answers and labels."""
    labels = [answer_of(label) for label in source.labels.get(name, {}).values()]
    return Missing(values, cells.answers + labels, scale)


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
