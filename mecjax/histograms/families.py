"""Which headers are numbered as the bins of one scale. All the evidence meets in `families`."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mecjax.histograms.header_numbers import Numbered, are_in_mixed_units, nouns_of, readings
from mecjax.tables.names import plain
from mecjax.tables.senses import Sense, is_non_answer, sense_of
from mecjax.tables.summaries import is_summary

# A worded header may lie this far from the plain ones, or as far as those span.
_LEAST_REACH = 3

_NUMBER_AFTER_A_STEM = re.compile(
    r"(?P<sign>s|m|n|neg|minus|over|under|morethan|lessthan|gt|lt)?\d+(?P<ending>\D*)"
)
_POLE = re.compile(
    r"(none|never|always|zero|more|less|left|right|low(est)?|high(est)?|full|min|max|worst|best)$"
    r"|very|strongly|extremely|completely|totally|notatall"
)
_POLE_WORD = re.compile(
    r"(?<![a-z])(left|right|liberal|conservative|(dis)?(agree|satisfied|approve)|(un)?likely|oppose"
    r"|links|rechts|gauche|droite|izquierda|derecha|sinistra|destra|esquerda|direita)(?![a-z])"
)


class Family(NamedTuple):
    """Headers on one stem, by number. `flaw` says why they are not plainly a scale, if so."""

    members: list[Numbered]
    non_answers: list[str]
    flaw: str | None

    @property
    def columns(self) -> list[str]:
        """The members' columns."""
        return [member.column for member in self.members]


def families(headers: Mapping[str, str]) -> list[Family]:
    """Find the families in {column: header}, largest first. One within another is left out."""
    found: list[Family] = []
    for stem, members in _by_stem(headers).items():
        if len(members) >= 2 and not is_summary(stem):
            found += _families_on_one_stem(members)
    found = [family for family in found if len(family.members) > 1]
    found.sort(key=lambda family: (-len(family.members), bool(family.flaw)))

    kept: list[Family] = []
    taken: set[str] = set()
    for family in found:
        if not taken.issuperset(family.columns):
            kept.append(family)
            taken.update(family.columns)
    return kept


def numbered_alike(headers: Mapping[str, str]) -> list[Numbered] | None:
    """Read the headers, if all have one stem and each has its own number."""
    for members in _by_stem(headers).values():
        if len({member.number for member in members}) == len(headers):
            return members
    return None


def own_numbers(headers: Mapping[str, str]) -> list[float] | None:
    """Return the numbers of these headers, if they plainly are the points of one scale."""
    members = numbered_alike(headers)
    if members is None or are_in_mixed_units(members):
        return None
    numbers = [member.number for member in members]
    keep_their_order = numbers in (sorted(numbers), sorted(numbers, reverse=True))
    if keep_their_order or len(nouns_of(members)) == 1 or _are_labelled_codes(members):
        return numbers
    return None


def _are_labelled_codes(members: list[Numbered]) -> bool:
    """Tell "3 Good, 1 Bad, 2 Fair" from amounts in units that we do not know.

    Codes lie close together, and each has its own words.
    """
    labels = [member.words for member in members if member.noun]
    steps = np.diff(sorted(member.number for member in members))
    return len(set(labels)) == len(labels) and (steps.max() <= 2 or np.ptp(steps) == 0)


def _by_stem(headers: Mapping[str, str]) -> dict[str, list[Numbered]]:
    stems: dict[str, dict[str, Numbered]] = defaultdict(dict)
    for column, header in headers.items():
        for reading in readings(column, header):
            stems[reading.stem].setdefault(column, reading)
    return {stem: list(members.values()) for stem, members in stems.items()}


def _families_on_one_stem(members: list[Numbered]) -> list[Family]:
    """Make a family around each ending that is common, as _men and _women may both be."""
    members = [member for member in members if not is_summary(member.ending)]
    uses = Counter(member.ending for member in members)
    common = [ending for ending, count in uses.items() if count > 2]
    if not common:
        common = [ending for ending, count in uses.items() if count == 2][:1]

    others = [member for member in members if member.ending not in common]
    cores = [[member for member in members if member.ending == ending] for ending in common]
    return [_family(core, others) for core in cores or [[]]]


def _family(core: list[Numbered], others: list[Numbered]) -> Family:
    """Add to the headers of one ending those others that are the scale's worded points."""
    non_answers = _non_answers(core, others)
    numbers = {member.number for member in core}
    worded = []
    for other in others:
        repeats_a_number = other.number in numbers and not other.is_marked
        if other not in non_answers and _is_near(other.number, numbers) and not repeats_a_number:
            worded.append(other)
    members = sorted(core + worded, key=lambda member: member.number)
    return Family(members, [header.column for header in non_answers], _flaw(members, worded))


def _non_answers(core: list[Numbered], others: list[Numbered]) -> list[Numbered]:
    """List the headers such as "9 - Don't know". Between two answers, that is a middle point."""
    candidates = [other for other in others if other.words and is_non_answer(other.words)]
    answers = [header.number for header in core + others if header not in candidates]
    low, high = min(answers, default=0), max(answers, default=0)
    return [header for header in candidates if not low < header.number < high]


def _is_near(number: float, numbers: set[float]) -> bool:
    if not numbers:
        return True
    low, high = min(numbers), max(numbers)
    reach = max(_LEAST_REACH, high - low)
    return low - reach <= number <= high + reach


def _flaw(members: list[Numbered], worded: list[Numbered]) -> str | None:
    """Say why these headers are not plainly a scale, or return None if they are."""
    are_bare_numbers = not any(member.stem or member.ending for member in members)
    if len(members) < (2 if are_bare_numbers else 3):
        return "are too few"
    first, last = members[0], members[-1]
    steps = np.diff([member.number for member in members]).round(6)
    step = steps[0]
    if are_in_mixed_units(members):
        return "are in different units"
    if not steps.all():
        return "repeat a number"
    if np.ptp(steps) or (first.stem and step > 1):
        return "leave a gap"
    starts_as_scales_do = first.number in (0, 1, step, -last.number)
    if not starts_as_scales_do or (step != 1 and len(members) < 3):
        return "do not start at 0 or 1"
    if any(end in worded and sense_of(end.words) is Sense.ASIDE for end in (first, last)):
        return "end in an answer that is no pole"
    return None if _words_fit_a_scale(members, worded) else "differ in their words"


def _words_fit_a_scale(members: list[Numbered], worded: list[Numbered]) -> bool:
    """Say whether the headers' words name a scale's points, and not questions as q1_age does."""
    first, last = members[0], members[-1]
    unmarked = [member for member in worded if member.words and not member.is_marked]
    if len(worded) < len(members):  # among plain numbers, only the two poles may have such words
        return not unmarked or unmarked == [first, last]
    if first.stem:
        return False
    # "1 Never" is a point, and "1. Age" is a question.
    return all(member.ending.startswith(" ") for member in unmarked)


def looks_like_a_bin(header: str, family: Family) -> bool:
    """Say whether a header beside a family has a number on much the same stem, or names a pole."""
    text = plain(header)
    if is_summary(text) or is_non_answer(text):
        return False
    stem = _without_punctuation(family.members[0].stem)
    letters = _without_punctuation(text)
    rest = letters.removeprefix(stem if letters.startswith(stem) else stem.rstrip("s"))
    if stem and rest == letters:
        return False
    if numbered := _NUMBER_AFTER_A_STEM.fullmatch(rest):
        has_only_an_ending = bool(numbered["ending"]) and not numbered["sign"]
        return _extends(family, text, has_only_an_ending=has_only_an_ending)
    return bool(_POLE.match(rest) or (not stem and _POLE_WORD.search(text)))


def _extends(family: Family, text: str, *, has_only_an_ending: bool) -> bool:
    """Say whether a numbered header may be a further point. r1_pct beside r1 is none."""
    stem = family.members[0].stem
    numbers = {member.number for member in family.members}
    digits = re.findall(r"\d+", text.removeprefix(stem))[0]
    number = int(digits[:9])
    has_the_same_start = text.startswith(stem) and not text.startswith(("<", ">"))
    if has_only_an_ending and has_the_same_start and number in numbers:
        return False
    return number <= 2 * max(map(abs, numbers)) + _LEAST_REACH


def _without_punctuation(text: str) -> str:
    return re.sub(r"[\W_]+", "", text)


def are_opposites(one: str, other: str) -> bool:
    """Say whether two headers share a word, as "No trust at all" and "Complete trust" do."""
    words = re.compile(r"[^\W\d_]{3,}")
    return not set(words.findall(plain(one))).isdisjoint(words.findall(plain(other)))
