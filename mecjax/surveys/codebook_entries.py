"""An item's scale and non-answers, in the words of the options: a row of a codebook."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mecjax.surveys import guessing
from mecjax.surveys.guessing import Proposal, Status
from mecjax.surveys.scales import Scale, declared, speaks_of_labels
from mecjax.tables.answers import Answer, answer_of
from mecjax.tables.missing import Missing
from mecjax.tables.senses import Sense
from mecjax.tables.source import Source

NO_LABELS = "it has no value labels to give its scale"


class Entry(NamedTuple):
    """What is known of an item before its answers are counted.

    Attributes:
        scale: None if the item has none.
        scale_text: The scale as `scale` takes it.
        missing_text: The non-answers as `missing` takes them.
    """

    status: Status
    reason: str
    scale: Scale | None = None
    scale_text: str | None = None
    missing_text: str | None = None


class Guesser:
    """Makes entries for the columns of one table."""

    def __init__(self, source: Source) -> None:
        self._source = source

    @cached_property
    def _strays(self) -> frozenset[str]:
        return guessing.stray_labels(self._source.labels.values())

    def entry(self, name: str, answers: Sequence[Answer], missing: Missing) -> Entry:
        """Propose a scale for a column that holds these distinct `answers`."""
        labels = self._source.labels.get(name, {})
        categories = self._source.categories(name)
        if categories:
            are_ordered = name not in self._source.unordered
            proposal = guessing.from_categories(categories, missing, are_ordered=are_ordered)
            return _entry(proposal, {}, missing)
        if not labels:
            return Entry("none", NO_LABELS)
        chosen = {answer.code for answer in answers if answer.code is not None}
        return _entry(guessing.from_labels(labels, chosen, missing, self._strays), labels, missing)


def _entry(proposal: Proposal, labels: guessing.Labels, missing: Missing) -> Entry:
    """Spell a proposal as options. They are what gets scored, so pasting them changes nothing."""
    if proposal.status == "none":
        return Entry("none", proposal.reason)
    points = proposal.points
    if labels:
        non_answers = [answer.code or 0.0 for answer in proposal.non_answers]
        missing_text = "|".join(map(_spelled, non_answers))
        spelled = _by_codes(points)
        declared_too = Missing([missing_text], [], None)
        if _needs_words(points, declared(spelled, None), labels, [missing, declared_too]):
            spelled = _by_words(points, labels)
    else:
        missing_text = "|".join(answer.text for answer in proposal.non_answers)
        spelled = [point.text for point in points]
    try:
        scale = declared(spelled, None)
    except ValueError:
        return Entry("none", "two of its answers have the same words")

    origin = f"{scale.description} from the value labels" if labels else "the ordered categories"
    scale = replace(scale, description=origin, captions=tuple(points))
    scale_text = spelled if isinstance(spelled, str) else "|".join(spelled)
    return Entry(proposal.status, proposal.reason, scale, scale_text, missing_text or None)


def _spelled(code: float) -> str:
    return np.format_float_positional(code, trim="-")


def _by_codes(points: Sequence[Answer]) -> str | list[str]:
    codes = [point.code or 0.0 for point in points]
    if (np.diff(codes) == 1).all() and codes[0].is_integer():
        return f"{_spelled(codes[0])}..{_spelled(codes[-1])}"
    return list(map(_spelled, codes))


def _by_words(points: Sequence[Answer], labels: guessing.Labels) -> list[str]:
    label_of = {answer_of(str(code)).code: label for code, label in labels.items()}
    return [label_of.get(point.code, point.text) for point in points]


def _needs_words(
    points: Sequence[Answer], by_codes: Scale, labels: guessing.Labels, missing: list[Missing]
) -> bool:
    """Say whether a scale of bare codes would be taken for something else than these points."""
    if any(point.sense is Sense.NONE for point in points):
        return True
    if not speaks_of_labels(by_codes, labels, missing):
        return False
    places = [by_codes.place(answer_of(label)) for label in _by_words(points, labels)]
    return places != list(range(len(points)))
