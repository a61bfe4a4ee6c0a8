"""What vouches for a scale: evidence that its ends are the poles, and that its order is right.

Each test takes the labels in the proposed order, with None for a point that has no words.
"""

from collections.abc import Sequence
from itertools import pairwise

from mecjax.histograms.amounts import amounts
from mecjax.histograms.degrees import Role, Wording, wording_of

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
    found = [named for label in labels if (named := amounts(label or ""))]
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
