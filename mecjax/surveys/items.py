"""From an item's answers to each respondent's bin."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import note, warn
from mecjax.surveys.cells import Cells, read_cells
from mecjax.surveys.inferred import from_categories, from_labels, labelled
from mecjax.surveys.scales import Scale
from mecjax.tables.answers import Answer, answer_of
from mecjax.tables.missing import Missing
from mecjax.tables.source import Batch, Source
from mecjax.tables.words import Sense

NO_ANSWER = -1
_OFF_SCALE = -2

_UNIT = re.compile(r"(minute|hour|day|week|month|year)s?( ago)?", re.IGNORECASE)


class Item(NamedTuple):
    """A question, its scale, and each respondent's bin or `NO_ANSWER`."""

    name: str
    scale: Scale
    bins: np.ndarray


def read_item(
    source: Source, batch: Batch, name: str, declared: Scale | None, no_answers: Sequence[Any]
) -> Item:
    """Any value that is neither on the scale nor a non-answer stops the run."""
    fractions = bool(declared and declared.edges and declared.edges[-1] <= 1)
    cells = read_cells(source, batch, name, fractions=fractions)
    labels = [answer_of(label) for label in source.labels.get(name, {}).values()]
    missing = Missing(no_answers, cells.answers + labels, declared)
    scale = declared or _scale_in_file(source, batch, name, cells, missing)
    by_label = declared is not None and _labels_name_points(source, name, scale, missing)
    answers, places = [], np.empty(len(cells.answers), np.int32)
    for i, (cell, label) in enumerate(zip(cells.answers, cells.labels, strict=True)):
        coded = cell if label is None or cell.code is None else labelled(cell.code, label)
        worded = coded if label is None else answer_of(label)
        answers.append(worded if by_label or cell.code is None else coded)
        dropped = cell in missing or coded in missing or (worded.label and worded in missing)
        places[i] = NO_ANSWER if dropped else _place(name, answers[i], coded, scale)

    counts = cells.counts
    if declared:
        note(f"{name}: the scale is {scale.description}.")
    else:
        chosen = np.bincount(places[places >= 0], counts[places >= 0], len(scale.points))
        whole = (f"{p.text[:60]!r} ({n:,.0f})" for p, n in zip(scale.points, chosen, strict=True))
        note(f"{name}: the scale is {scale.description}: {', '.join(whole)}.")
    if (off := np.flatnonzero(places == _OFF_SCALE)).size:
        worst = off[np.argsort(-counts[off], kind="stable")[:10]]
        listed = ", ".join(f"{answers[i].text[:60]!r} ({counts[i]:,} times)" for i in worst)
        more = f" and {len(off) - 10:,} other values" if len(off) > 10 else ""
        uneven = not scale.edges and any((answers[i].code or 0) % 1 for i in off)
        hint = " A continuous scale needs --bins." if uneven else ""
        message = (
            f"values off the scale {scale.description}: {listed}{more}. "
            f"Add them to --scale, or count them as no answer with --missing.{hint}"
        )
        row = int((places[cells.of_row] == _OFF_SCALE).argmax())
        raise source.error_at(batch, row, name, message)
    if scale.is_bare and not any(cells.labels):
        _refuse_mixed_units(source, name, [answers[i] for i in np.flatnonzero(places >= 0)])
    if none := [i for i in np.flatnonzero(places == NO_ANSWER) if answers[i].text.strip()]:
        listed = ", ".join(f"{answers[i].text[:60]!r} ({counts[i]:,})" for i in none[:30])
        more = f" and {len(none) - 30:,} other values" if len(none) > 30 else ""
        note(f"{name}: counted as missing: {listed}{more}.")
    return Item(name, scale, places[cells.of_row])


def _scale_in_file(
    source: Source, batch: Batch, name: str, cells: Cells, missing: Missing
) -> Scale:
    dtype = batch.frame.schema.get(name)
    ordered = dtype.categories.to_list() if isinstance(dtype, pl.Enum) else source.categories(name)
    chosen = {a.code for a in cells.answers if a.code is not None and a not in missing}
    try:
        if ordered:
            return from_categories(ordered, missing)
        if labels := source.labels.get(name):
            return from_labels(labels, chosen, missing)
    except ValueError as error:
        raise source.error(f"column {name!r}: {error}") from None
    raise source.error(
        f"column {name!r} has no value labels to give its scale, and a scale is never "
        'guessed from the answers. Declare it, as in --scale 1..5 or --scale "Low|Middle|High".'
    )


def _labels_name_points(source: Source, name: str, scale: Scale, missing: Missing) -> bool:
    """Whether the scale speaks of a column's labels, and not of its codes. It is never a mix."""
    if scale.edges:
        return False
    pairs = source.labels.get(name, {}).items()
    labels = (answer_of(label) for code, label in pairs if answer_of(str(code)) not in missing)
    true = [a for a in labels if a.sense is Sense.ANSWER and not (a.label and a in missing)]
    if any(point.code is None for point in scale.points):
        return True
    return bool(true) and all(scale.place(answer) is not None for answer in true)


def _place(name: str, answer: Answer, coded: Answer, scale: Scale) -> int:
    """The words on the scale come first. `coded` is the answer with the file's own code."""
    if (place := scale.by_words(answer)) is not None:
        return place
    sense, place = answer.sense, scale.by_code(answer)
    if sense in (Sense.HEDGE, Sense.DOUBTFUL) and place is None and coded.code is not None:
        place = scale.by_code(coded) if answer.label and not answer.label.strip(" .") else None
    if place is None:
        return _OFF_SCALE if sense in (Sense.ASIDE, Sense.ANSWER) else NO_ANSWER
    if sense is Sense.NONE:
        warn(f"{name}: {answer.text!r} counts as no answer, though its code is on the scale.")
        return NO_ANSWER
    if sense in (Sense.HEDGE, Sense.ASIDE) and place in (0, len(scale.positions) - 1):
        warn(f"{name}: {answer.text!r} is a pole of the scale. If it is not, change --scale.")
    return place


def _refuse_mixed_units(source: Source, name: str, answers: list[Answer]) -> None:
    units = {m[1].lower(): a.text for a in answers if (m := _UNIT.fullmatch(a.label or ""))}
    if len(units) > 1:
        one, other, *_ = units.values()
        raise source.error(
            f"column {name!r}: {one!r} and {other!r} are in different units. "
            'List the answers in order, as in --scale "1 day|2 days|1 week".'
        )
