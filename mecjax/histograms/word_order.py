"""Whether labels contradict their order, as they do once a tool has sorted them by the alphabet."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mecjax.histograms.amounts import amounts
from mecjax.histograms.degrees import CENTRE, Role, Wording, wording_of
from mecjax.histograms.evidence import what_vouches
from mecjax.notes import listing
from mecjax.tables.senses import is_non_answer

# The place of each label on a scale, or None where its words do not tell.
_Places = list[float | None]

_FEWEST_PLACED = 3
_MOST_LABELS = 200

# Authors disagree on the order of words that lie closer than this, such as "somewhat" and "fair".
_LEAST_SURE_GAP = 0.6

# How far each word of degree puts an answer from the middle. The bare adjective has 1.
_DISTANCES = {Role.UTTER: 3.0, Role.STRONG: 2.0, Role.MILD: 0.6, Role.LOW: 0.5, Role.SOME: 0.6}

# A scale is shown with these sides first. Its score does not depend on that.
_LOW_SIDE = re.compile(r"dis|un|des|oppos|against|false|left|liberal|negativ|worse|less|no")

# Such as the grade B2 and the hour 2 pm.
_NO_AMOUNT = re.compile(r"[^\W\d]\d|\d ?[ap]\.?m\b", re.IGNORECASE)


class Order(NamedTuple):
    """Labels from one pole to the other, and those whose words do not tell their place."""

    labels: list[str]
    unplaced: list[str]

    @property
    def remark(self) -> str:
        """What a message must add to the labels, lest they pass for the whole scale."""
        return f", with {listing(self.unplaced)} in its place" if self.unplaced else ""


def suggested_order(labels: Sequence[str]) -> Order | None:
    """Return the order that the answers' words suggest, if they contradict the one given."""
    answers = [label for label in labels if not is_non_answer(label)]
    if not _FEWEST_PLACED <= len(answers) <= _MOST_LABELS:
        return None
    is_alphabetical = _is_alphabetical(answers)
    is_vouched_for = what_vouches(answers) is not None
    if is_vouched_for and not is_alphabetical:
        return None

    wordings = [wording_of(answer) for answer in answers]
    readings = [_on_two_sides(wordings), _by_degree(wordings)]
    if any(re.search(r"\d", answer) for answer in answers):
        readings = []
    if is_alphabetical and not is_vouched_for:
        readings.append(_by_amount(answers))
    places = max(readings, key=_count_placed, default=[])

    # An author's own order gets the benefit of the doubt, and the alphabet's does not.
    needed = max(_FEWEST_PLACED, len(answers) // 2 + 1) if is_alphabetical else len(answers)
    if _count_placed(places) < needed:
        return None
    placed = {label: at for label, at in zip(answers, places, strict=True) if at is not None}
    tolerance = 0 if is_alphabetical else _LEAST_SURE_GAP
    if _run_one_way(np.array(list(placed.values())), tolerance):
        return None
    unplaced = [answer for answer in answers if answer not in placed]
    return Order(sorted(placed, key=placed.__getitem__), unplaced)


def _is_alphabetical(labels: list[str]) -> bool:
    """Say whether the labels are sorted in either direction, with or without their case."""
    sortings = sorted(labels), sorted(labels, key=str.casefold)
    return labels in sortings or labels[::-1] in sortings


def _count_placed(places: _Places) -> int:
    return sum(place is not None for place in places)


def _run_one_way(places: np.ndarray, tolerance: float) -> bool:
    """Say whether the places never fall, or never rise, by more than the tolerance."""
    largest_fall = (np.maximum.accumulate(places) - places).max()
    largest_rise = (places - np.minimum.accumulate(places)).max()
    return bool(min(largest_fall, largest_rise) <= tolerance)


def _repeated_topics(wordings: list[Wording]) -> set[frozenset[str]]:
    """Return what several labels speak of. A label with a topic of its own may mean anything."""
    uses = Counter(wording.topic for wording in wordings if not wording.is_middle)
    return {topic for topic, count in uses.items() if topic and count > 1}


def _by_degree(wordings: list[Wording]) -> _Places:
    """Place the degrees of one thing, as in "never, often" or "not happy, happy, very happy"."""
    topics = _repeated_topics(wordings)
    if len(topics) > 1:
        return []

    def place(wording: Wording) -> float | None:
        if wording.topic in topics and wording.level is None:  # the bare adjective
            return CENTRE + 1
        is_off_the_topic = wording.topic and wording.topic not in topics and not wording.is_middle
        return None if is_off_the_topic else wording.level

    return list(map(place, wordings))


def _on_two_sides(wordings: list[Wording]) -> _Places:
    """Place the degrees of two opposites, such as "agree" and "disagree", around their middle."""
    sides = {wording.topic for wording in wordings if not wording.is_middle}
    if len(sides) > 2:
        sides = _repeated_topics(wordings)
    if len(sides) != 2 or frozenset() in sides:
        return []
    low_side = max(sides, key=lambda side: (any(map(_LOW_SIDE.match, side)), sorted(side)))

    def place(wording: Wording) -> float | None:
        if wording.is_middle:
            return 0
        if wording.topic not in sides or Role.NOT in wording.roles:
            return None
        distance = next((far for role, far in _DISTANCES.items() if role in wording.roles), 1.0)
        return -distance if wording.topic == low_side else distance

    return list(map(place, wordings))


def _by_amount(labels: list[str]) -> _Places:
    """Rank labels such as "10 to 19", "2 hours" or "once a week"."""
    found = [named for label in labels if (named := amounts(label))]
    if len(found) < len(labels) or any(map(_NO_AMOUNT.search, labels)):
        return []
    _, durations, rates = zip(*found, strict=True)
    are_rates = any(re.search(r"once|twice|times|\bper\b|ly\b", label.lower()) for label in labels)
    return list(rates if are_rates else durations)
