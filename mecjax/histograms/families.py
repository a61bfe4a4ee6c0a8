"""Which headers are numbered as the bins of one scale. All the evidence meets in `families`."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mecjax.histograms.degrees import PERIODS, words_of
from mecjax.tables.answers import Sense, is_non_answer, is_summary, sense_of
from mecjax.tables.names import MINUS_SIGNS, plain

# The ways to see a number in a column's header, such as stars_4, "5+" or "0 (left)".

_LONGEST_HEADER = 500

# Each place where a number starts, with its digits and perhaps its decimals.
_NUMBER = re.compile(r"(?<!\d)(?=(?P<whole>\d{1,9})(?!\d)(?P<decimals>[.,]\d{1,4}(?!\d))?)")

# Other digits may follow the number in a label, as in "1 - 18 to 24", or as in 4/5.
_ENDING_WITH_DIGITS = re.compile(r"[-:=(\[ ]+[^\W\d]|/\d+$")

# Other digits may come before it, as in q2_1, q2-1 and q2r1.
_STEM_WITH_DIGITS = re.compile(r"[_. (\[]-?$|[^\d]-$|\D\d+[a-z]+$")

_BOUND = re.compile(r"(≤|≥|<=|>=) ?(?=-?\d)")
_OPEN_END = re.compile(r"^(\+|[ _]?(plus|(or|and)[ _](more|less|fewer|over|under|above|below))\b)")
_PUNCTUATION = re.compile(r"\s*[-:=(\[]")
_UNIT = re.compile(r"[ _]?star|[ _]?\w+$")
_ORDINAL = re.compile(r"^(st|nd|rd|th)\b")

# "2k" and "500" do not count in one unit, though only one of them names any.
_MAGNITUDES = frozenset(words_of("k m mn mio b bn tsd thousand million billion hundred dozen"))

# Units as a header's ending has them, which is without the s of a plural. Periods of time in other
# languages come from `degrees`.
_UNITS = PERIODS | _MAGNITUDES | frozenset(
    words_of("""s ms sec second min h hr d w wk mo y yr quarter decade fortnight semester am pm
    mm cm km meter metre kilometer kilometre inch inche ft foot feet yd yard mi mile mg g gram kg
    kilo lb pound oz ounce ton ml l liter litre kb mb gb tb byte cent dollar euro hz khz kw""")
)  # fmt: skip


class Numbered(NamedTuple):
    """A header as a stem, a number and an ending. One that `is_open` is such as "5+"."""

    column: str
    stem: str
    number: float
    ending: str
    is_open: bool = False

    @property
    def words(self) -> str:
        """The ending, without its punctuation."""
        return self.ending.strip(" -:=_.()[]")

    @property
    def is_marked(self) -> bool:
        """Whether it is plainly a point with a remark, as "5+" and "0 (left)" are."""
        return self.is_open or bool(_PUNCTUATION.match(self.ending))

    @property
    def noun(self) -> str:
        """The word that the number counts, as in "2 days" and "2-day", or else ""."""
        counted = re.match(r"[-_ ]?([^\W\d_]+)", _ORDINAL.sub("", self.ending))
        words = words_of(counted[1]) if counted else []
        return "".join(words).removesuffix("s") or "".join(words)


def nouns_of(headers: list[Numbered]) -> set[str]:
    """Return the things that the numbers count. "1 Tag" and "2 Tage" count one thing."""
    nouns = {header.noun for header in headers}
    singulars = {header.noun for header in headers if header.number == 1}
    return {noun for noun in nouns if not any(_is_short_for(own, noun) for own in singulars)}


def are_in_mixed_units(headers: list[Numbered]) -> bool:
    """Say whether the numbers are in different units, as in "2 hours" and "1 day"."""
    nouns = nouns_of([header for header in headers if header.number])
    units = {noun for noun in nouns if noun in _UNITS or f"{noun}s" in _UNITS}
    return len(units) > 1 or (len(nouns) > 1 and not _MAGNITUDES.isdisjoint(nouns))


def _is_short_for(short: str, long: str) -> bool:
    return len(short) > 2 and short != long and long.startswith(short)


def readings(column: str, header: str) -> Iterator[Numbered]:
    """Yield each way to see a number in a header, the likeliest first."""
    text = re.sub(r"(\d*) ?½", lambda half: f"{half[1] or 0}.5", header)
    text = re.sub(f"[{MINUS_SIGNS}]", "-", plain(text))
    text, bounds = _BOUND.subn("", text)

    for stem, number, ending in _splits(text):
        ending, open_ends = _OPEN_END.subn("", ending)
        is_open = bool(open_ends or bounds)
        ending = _in_the_singular(ending)
        for own_stem, value in _with_signs(stem, number):
            yield Numbered(column, own_stem, value, ending, is_open)
            is_in_brackets = own_stem.endswith(("(", "[")) and ending in (")", "]")
            if is_in_brackets:  # "Left (0)" is "0 (Left)"
                yield Numbered(column, "", value, f" ({own_stem[:-1].strip()})", is_open)


def _splits(text: str) -> Iterator[tuple[str, float, str]]:
    """Cut a header around each number that may be its own."""
    for match in _NUMBER.finditer(text[:_LONGEST_HEADER]):
        stem = text[: match.start()]
        if _has_digits(stem) and not _STEM_WITH_DIGITS.search(stem):
            continue
        with_decimals = match["whole"] + (match["decimals"] or "")
        for digits in dict.fromkeys([with_decimals, match["whole"]]):
            ending = text[len(stem) + len(digits) :]
            if not _has_digits(ending) or _ENDING_WITH_DIGITS.match(ending):
                yield stem, float(digits.replace(",", ".")), ending


def _has_digits(text: str) -> bool:
    return bool(re.search(r"\d", text))


def _in_the_singular(ending: str) -> str:
    """Give "1 star" and "2 stars" one ending."""
    is_a_unit = _UNIT.match(ending) and not _PUNCTUATION.match(ending)
    return re.sub(r"s\b", "", ending) if is_a_unit else ending


def _with_signs(stem: str, number: float) -> list[tuple[str, float]]:
    """Take a stem's last character for a sign. After a letter, a dash is more likely a hyphen."""
    if not stem.endswith(("-", "+")):
        return [(stem, number)]
    signed = stem[:-1], -number if stem.endswith("-") else number
    follows_a_letter = stem[-2:-1].isalnum()
    return [(stem, number), signed] if follows_a_letter else [signed]


# Which headers are numbered as the bins of one scale. All the evidence meets in `families`.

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
