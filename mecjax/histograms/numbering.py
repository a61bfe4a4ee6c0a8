"""Which headers are numbered as the bins of one scale. All the evidence meets in `families`."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mecjax.tables.names import MINUS_SIGNS, plain
from mecjax.tables.words import Sense, is_non_answer, is_summary, sense_of

_OPEN_END = re.compile(r"^(\+|[ _]?(plus|(or|and)[ _](more|less|fewer|over|under|above|below))\b)")
_SET_OFF = re.compile(r"\s*[-:=(\[]")


class Reading(NamedTuple):
    """A header as a stem, a number and what follows. An `open` one is such as "5+"."""

    column: str
    stem: str
    number: float
    after: str
    open: bool = False

    @property
    def words(self) -> str:
        return self.after.strip(" -:=_.()[]")


def readings(column: str, header: str) -> Iterator[Reading]:
    """Each way to see a number in a header, the likeliest first."""
    text = re.sub(r"(\d*) ?½", lambda half: f"{half[1] or 0}.5", header)
    text = re.sub(f"[{MINUS_SIGNS}]", "-", plain(text))
    text, bounded = re.subn(r"(≤|≥|<=|>=) ?(?=-?\d)", "", text)
    for digits in re.finditer(r"(?<!\d)(?=(\d{1,9})(?!\d)([.,]\d{1,4}(?!\d))?)", text[:500]):
        stem = text[: digits.start()]
        for written in dict.fromkeys([digits[1] + (digits[2] or ""), digits[1]]):
            number, after = float(written.replace(",", ".")), text[len(stem) + len(written) :]
            if re.search(r"\d", after) and not re.match(r"[-:=(\[ ]+[^\W\d]|/\d+$", after):
                continue
            if re.search(r"\d", stem) and not re.search(r"[_. (\[]-?$|[^\d]-$|\D\d+[a-z]+$", stem):
                continue
            after, opens = _OPEN_END.subn("", after)
            is_open = bool(opens or bounded)
            if not _SET_OFF.match(after):  # 1 star, 2 stars
                after = (
                    re.sub(r"s\b", "", after) if re.match(r"[ _]?star|[ _]?\w+$", after) else after
                )
            signs = [(stem, number)]
            if stem.endswith(("-", "+")):  # after a letter, a dash is more likely a hyphen
                signed = (stem[:-1], -number if stem[-1] == "-" else number)
                signs = [*signs, signed] if stem[-2:-1].isalnum() else [signed]
            for start, value in signs:
                yield Reading(column, start, value, after, is_open)
                if start.endswith(("(", "[")) and after in (")", "]"):  # Left (0)
                    yield Reading(column, "", value, f" ({start[:-1].strip()})", is_open)


class Family(NamedTuple):
    """Headers on one stem, by number. `flaw` says why they are not plainly a scale, if so."""

    members: list[Reading]
    non_answers: list[str]
    flaw: str | None

    @property
    def columns(self) -> list[str]:
        return [member.column for member in self.members]


def _by_stem(headers: Mapping[str, str]) -> dict[str, list[Reading]]:
    stems: dict[str, dict[str, Reading]] = defaultdict(dict)
    for column, header in headers.items():
        for reading in readings(column, header):
            stems[reading.stem].setdefault(column, reading)
    return {stem: list(members.values()) for stem, members in stems.items()}


def own_numbers(headers: Mapping[str, str]) -> list[float] | None:
    """The numbers of these headers, if all have one stem and each has its own."""
    for members in _by_stem(headers).values():
        if len({member.number for member in members}) == len(headers):
            return [member.number for member in members]
    return None


def families(headers: Mapping[str, str]) -> list[Family]:
    """From {column: header as written}. A family that is part of another one is left out."""
    found: list[Family] = []
    for stem, members in _by_stem(headers).items():
        if len(members) < 2 or is_summary(stem):
            continue
        members = [member for member in members if not is_summary(member.after)]
        endings = Counter(member.after for member in members)
        cores = [[m for m in members if m.after == end] for end, n in endings.items() if n > 2]
        singles = [member for member in members if endings[member.after] <= 2]
        usual = endings.most_common(1)[0][0] if members else ""
        if not cores and endings[usual] == 2:
            cores = [[m for m in singles if m.after == usual]]
            singles = [m for m in singles if m.after != usual]
        found += [_family(core, singles) for core in cores or [[]]]
    found = [family for family in found if len(family.members) > 1]
    found.sort(key=lambda family: (-len(family.members), bool(family.flaw)))
    kept: list[Family] = []
    taken: set[str] = set()
    for family in found:
        if not taken.issuperset(family.columns):
            kept.append(family)
            taken.update(family.columns)
    return kept


def _family(core: list[Reading], singles: list[Reading]) -> Family:
    """The core has one ending. Of the others, those near its numbers are its worded points."""
    numbers = {member.number for member in core}
    reach = max(3, np.ptp([*numbers])) if core else np.inf

    def near(single: Reading) -> bool:
        return not core or min(numbers) - reach <= single.number <= max(numbers) + reach

    non_answers = [s for s in singles if s.words and is_non_answer(s.words)]
    ends = [s.number for s in core + singles if s not in non_answers] or [0]
    non_answers = [s for s in non_answers if not min(ends) < s.number < max(ends)]
    others = (s for s in singles if s not in non_answers and near(s))
    worded = [s for s in others if s.open or s.number not in numbers or _SET_OFF.match(s.after)]
    members = sorted(core + worded, key=lambda member: member.number)
    return Family(members, [s.column for s in non_answers], _flaw(members, worded))


def _flaw(members: list[Reading], worded: list[Reading]) -> str | None:
    if len(members) < (3 if any(member.stem or member.after for member in members) else 2):
        return "are too few"
    numbers, ends = np.array([member.number for member in members]), (members[0], members[-1])
    steps = np.diff(numbers).round(6)
    if not steps.all():
        return "repeat a number"
    if np.ptp(steps) or (members[0].stem and steps[0] > 1):
        return "leave a gap"
    if numbers[0] not in (0, 1, steps[0], -numbers[-1]) or (steps[0] != 1 and len(numbers) < 3):
        return "do not start at 0 or 1"
    if any(end in worded and sense_of(end.words) is Sense.ASIDE for end in ends):
        return "end in an answer that is no pole"
    unmarked = [m for m in worded if m.words and not (m.open or _SET_OFF.match(m.after))]
    if len(worded) == len(members):  # q1_age, q2_sex and "1. Age" are numbered questions
        plainly = not members[0].stem and all(m.after.startswith(" ") for m in unmarked)
    else:
        plainly = unmarked in ([], list(ends))
    return None if plainly else "differ in their words"


def looks_like_a_bin(header: str, family: Family) -> bool:
    """For a header beside the family: a number on much the same stem, or a word for a pole."""
    text, stem = plain(header), re.sub(r"[\W_]+", "", family.members[0].stem)
    if is_summary(text) or is_non_answer(text):
        return False
    bare = re.sub(r"[\W_]+", "", text)
    rest = bare.removeprefix(stem) if bare.startswith(stem) else bare.removeprefix(stem.rstrip("s"))
    if stem and rest == bare:
        return False
    if numbered := re.fullmatch(
        r"(s|m|n|neg|minus|over|under|morethan|lessthan|gt|lt)?(\d+)(\D*)", rest
    ):
        largest = max(abs(member.number) for member in family.members)
        first = int(re.findall(r"\d+", text.removeprefix(family.members[0].stem))[0][:9])
        repeats = bool(numbered[3]) and not numbered[1] and text.startswith(family.members[0].stem)
        repeats &= text[:1] not in "<>" and first in {member.number for member in family.members}
        return first <= 2 * largest + 3 and not repeats
    return bool(_POLE.match(rest) or (not stem and _POLE_WORD.search(text)))


def are_opposites(one: str, other: str) -> bool:
    """Whether two headers share a word, as "No trust at all" and "Complete trust" do."""
    ours, theirs = (re.findall(r"[^\W\d_]{3,}", plain(header)) for header in (one, other))
    return not set(ours).isdisjoint(theirs)


_POLE = re.compile(
    r"(none|never|always|zero|more|less|left|right|low(est)?|high(est)?|full|min|max|worst|best)$"
    r"|very|strongly|extremely|completely|totally|notatall"
)
_POLE_WORD = re.compile(
    r"(?<![a-z])(left|right|liberal|conservative|(dis)?(agree|satisfied|approve)|(un)?likely|oppose"
    r"|links|rechts|gauche|droite|izquierda|derecha|sinistra|destra|esquerda|direita)(?![a-z])"
)
