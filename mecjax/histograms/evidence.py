"""What the words of labels say of their order: what vouches for it, and what contradicts it."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mecjax.histograms.degrees import CENTRE, Role, Wording, amounts, wording_of
from mecjax.tables.answers import is_non_answer
from mecjax.tables.names import listing

# What vouches for a scale: evidence that its ends are the poles, and that its order is right.
#
# Each test takes the labels in the proposed order, with None for a point that has no words.

Labels = Sequence[str | None]

# Two words have one stem if they start with this many equal letters, or one ends the other.
_STEM_LETTERS = 4
_LONGEST_PREFIX = 3


def what_vouches(labels: Labels) -> str | None:
    """Name the evidence for this order, or return None if there is none."""
    if _only_the_ends_have_words(labels):
        return "only the ends have words"
    if _amounts_are_in_order(labels):
        return "the amounts in the labels are in order"
    if None in labels:
        return None
    wordings = [wording_of(label) for label in labels if label is not None]
    if len(wordings) == 2:
        return "the two answers are opposites" if _are_opposites(*wordings) else None
    if wordings[0].is_middle or wordings[-1].is_middle:
        return None
    if is_graded(wordings):
        return "the words rise or fall by degrees"
    if len(wordings) == 3:
        # "More, less, the same" mirrors as well as "more, the same, less".
        return "the middle answer lies between the others" if wordings[1].is_middle else None
    return "the two halves mirror each other" if is_mirrored(wordings) else None


def share_a_stem(some: frozenset[str], others: frozenset[str]) -> bool:
    """Say whether two sets of words have one in common, but for an ending or a short prefix."""
    return any(_same_stem(one, other) for one in some for other in others)


def _same_stem(one: str, other: str) -> bool:
    if one[:_STEM_LETTERS] == other[:_STEM_LETTERS]:
        return True
    return _adds_a_prefix(one, other) or _adds_a_prefix(other, one)


def _adds_a_prefix(longer: str, shorter: str) -> bool:
    """Say whether the words are such as "unhappy" and "happy"."""
    added = len(longer) - len(shorter)
    if len(shorter) < _STEM_LETTERS or not 0 < added <= _LONGEST_PREFIX:
        return False
    return longer.endswith(shorter)


def _only_the_ends_have_words(labels: Labels) -> bool:
    """Say whether only the two ends have words, and perhaps the exact middle."""
    first, *inner, last = labels
    if len(inner) % 2 == 1 and len(inner) > 1:
        del inner[len(inner) // 2]
    return bool(first and last and inner) and not any(inner)


def _amounts_are_in_order(labels: Labels) -> bool:
    """Test "under 30, 30 to 49, 50 or more", and "daily, once a week, less often, never"."""
    found = [own for label in labels if (own := amounts(label or ""))]
    if len(labels) < 3 or len(found) < len(labels):
        return False
    if max(map(max, found)) < 1:  # only words such as "never" and "rarely"
        return False
    numbers, durations, rates = zip(*found, strict=True)
    return _rise_or_fall(numbers) or _rise_or_fall(durations) or _rise_or_fall(rates)


def _rise_or_fall(values: Sequence[float]) -> bool:
    steps = list(pairwise(values))
    return all(a < b for a, b in steps) or all(a > b for a, b in steps)


def _are_opposites(one: Wording, other: Wording) -> bool:
    """Say whether two labels are opposites, as "true" and "not true" or "agree" and "disagree"."""
    only_one_is_negated = (Role.NOT in one.roles) != (Role.NOT in other.roles)
    if only_one_is_negated:
        # A bare "yes" or "no" has no topic, and goes with any.
        if not one.topic or not other.topic:
            return True
        return share_a_stem(one.topic, other.topic)
    pairs = ((a, b) for a in one.words for b in other.words)
    return any(_adds_a_prefix(a, b) or _adds_a_prefix(b, a) for a, b in pairs)


def is_graded(wordings: Sequence[Wording]) -> bool:
    """Say whether the levels only rise or only fall, as from "not at all" to "very"."""
    levels = [wording.level for wording in wordings]
    known = [level for level in levels if level is not None]
    # One inner label of a longer scale may be the bare adjective.
    may_be_unknown = 1 if len(levels) > 3 else 0
    if None in (levels[0], levels[-1]) or len(levels) - len(known) > may_be_unknown:
        return False
    on_topic = _keeps_to_the_topic(wordings) and _keeps_to_the_topic(wordings[::-1])
    return on_topic and _rise_or_fall(known)


def _keeps_to_the_topic(wordings: Sequence[Wording]) -> bool:
    """Say whether the last label speaks of what the others do. "Never used it" does not."""
    *others, last = wordings
    return not last.topic or any(share_a_stem(last.topic, other.topic) for other in others)


def is_mirrored(wordings: Sequence[Wording]) -> bool:
    """Say whether two outer labels on one side answer to those on the other. It takes four."""
    first, second, *_, last_but_one, last = wordings
    for inner in (second, last_but_one):
        if inner.is_intense and not (first.is_intense and last.is_intense):
            return False
    # A middle answer that is not in the middle, as in alphabetical order, spoils any mirror.
    centre = (len(wordings) - 1) / 2
    if any(w.is_middle and abs(place - centre) > 0.5 for place, w in enumerate(wordings)):
        return False
    outer = first, second, last_but_one, last
    return _has_intense_ends(*outer) or _has_like_differences(*outer)


def _has_intense_ends(
    first: Wording, second: Wording, last_but_one: Wording, last: Wording
) -> bool:
    """Test "very good, good, ..., bad, very bad": both ends add a word to their neighbours."""
    first_adds = first.words - second.words
    last_adds = last.words - last_but_one.words
    add_the_same = bool((first_adds & last_adds) - second.words - last_but_one.words)
    both_intense = first.is_intense and last.is_intense and bool(first_adds and last_adds)
    both_utter = Role.UTTER in first.roles - second.roles and Role.UTTER in last.roles
    # Beyond "very good" and "very bad", the ends must be plainly stronger still.
    if second.is_intense and last_but_one.is_intense and not (add_the_same or both_utter):
        return False
    low_side_is_one = share_a_stem(first.words, second.words)
    high_side_is_one = share_a_stem(last.words, last_but_one.words)
    return (add_the_same or both_intense) and low_side_is_one and high_side_is_one


def _has_like_differences(
    first: Wording, second: Wording, last_but_one: Wording, last: Wording
) -> bool:
    """Test "agree, partly agree, ..., partly disagree, disagree": both inner labels are milder."""
    outer_difference = first.words ^ last.words
    inner_difference = second.words ^ last_but_one.words
    are_milder = all(
        not inner.roles.isdisjoint({Role.MILD, Role.LOW, Role.SOME})
        for inner in (second, last_but_one)
    )
    return (
        are_milder
        and outer_difference == inner_difference
        and share_a_stem(first.words, second.words)
    )


# Whether labels contradict their order, as they do once a tool has sorted them by the alphabet.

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
    found = [own for label in labels if (own := amounts(label))]
    if len(found) < len(labels) or any(map(_NO_AMOUNT.search, labels)):
        return []
    _, durations, rates = zip(*found, strict=True)
    are_rates = any(re.search(r"once|twice|times|\bper\b|ly\b", label.lower()) for label in labels)
    return list(rates if are_rates else durations)
