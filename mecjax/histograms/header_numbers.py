"""The ways to see a number in a column's header, such as stars_4, "5+" or "0 (left)"."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mecjax.histograms.amounts import PERIODS
from mecjax.histograms.degrees import words_of
from mecjax.tables.names import MINUS_SIGNS, plain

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
# languages come from `amounts`.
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


def nouns_of(headers: list[Numbered]) -> set[str]:
    """Return the things that the numbers count. "1 Tag" and "2 Tage" count one thing."""
    nouns = {header.noun for header in headers}
    singulars = {header.noun for header in headers if header.number == 1}
    return {
        noun for noun in nouns if not any(_is_short_for(singular, noun) for singular in singulars)
    }


def are_in_mixed_units(headers: list[Numbered]) -> bool:
    """Say whether the numbers are in different units, as in "2 hours" and "1 day"."""
    nouns = nouns_of([header for header in headers if header.number])
    units = {noun for noun in nouns if noun in _UNITS or f"{noun}s" in _UNITS}
    return len(units) > 1 or (len(nouns) > 1 and not _MAGNITUDES.isdisjoint(nouns))


def _is_short_for(short: str, long: str) -> bool:
    return len(short) > 2 and short != long and long.startswith(short)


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
