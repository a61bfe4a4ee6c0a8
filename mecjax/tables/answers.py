"""What one cell says, whatever its case, spacing or coding."""

import re
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

from mecjax.checks import LARGEST_EXACT_INTEGER
from mecjax.tables.names import MINUS_SIGNS, plain
from mecjax.tables.senses import Sense, sense_of

NUMBER = rf"[-+{MINUS_SIGNS}]?\d+(?:\.\d+)?"

# An export may put an apostrophe before a sign, lest a spreadsheet take it for a formula.
_BARE_NUMBER = re.compile(rf"(?:'(?=[-+]))?({NUMBER})\s*%?")

_MIDNIGHT = re.compile(r"(?<=^\d{4}-\d\d-\d\d)[ t]00:00(:00(\.0+)?)?$")

_LETTER = r"[^\W\d]"

# In order: "4 (Agree)", "4 - Agree", "4 Agree", "Agree (4)" and "Agree = 4".
_CODED = [
    re.compile(rf"(?P<code>{NUMBER})\s*[(\[](?P<label>{_LETTER}.*)[)\]]"),
    re.compile(rf"[(\[]?(?P<code>{NUMBER})\s*(?:\.-|[-–—:=.)\]])\s*(?P<label>{_LETTER}.*)"),
    re.compile(rf"(?P<code>{NUMBER})\s+(?P<label>{_LETTER}\D*)"),
    re.compile(rf"(?P<label>{_LETTER}\D*?)\s*[(\[](?P<code>{NUMBER})[)\]]"),
    re.compile(rf"(?P<label>{_LETTER}\D*?)\s*(?:\n| [-–—] |=)\s*(?P<code>{NUMBER})"),
]

# Such as "4/5", "4.0 out of 5 stars", "Rated 4 out of 5" and "4,0 von 5 Sternen".
_STARS = r"(?:\s*(?:stars?|points?|sternen?|estrellas?|estrelas?|étoiles?|stelle|sterren))?"
_OUT_OF = re.compile(
    rf"(?:rated|rating|score)?:?\s*(?P<number>\d+(?:[.,]\d+)?){_STARS}\s*"
    rf"(?:/|out of|of|von|de|sur|su|van)\s*(?P<most>\d+)(?:[.,]0+)?{_STARS}\.?"
)


class Answer(NamedTuple):
    """A cell's text, and its code and label where it has them: "4 - Agree" has both."""

    text: str
    code: float | None = None
    label: str | None = None

    @property
    def sense(self) -> Sense:
        """What its words say. A bare number is an answer."""
        return Sense.ANSWER if self.label is None else sense_of(self.label)

    def same_words(self, other: "Answer") -> bool:
        """Say whether the words match: "Agree" is "4 - Agree", but "2 days" is not "3 days"."""
        if self.label is None or other.label is None:
            return False
        if key(self.text) == key(other.text):
            return True
        codes_agree = self.code is None or other.code is None or self.code == other.code
        return codes_agree and key(self.label) == key(other.label)

    def same_code(self, other: "Answer") -> bool:
        """Say whether the codes match: "4" is "4 - Agree", but "2 weeks" is not "2 days"."""
        one_is_bare = self.label is None or other.label is None
        return one_is_bare and self.code is not None and self.code == other.code


def answer_of(text: str, number: float | None = None) -> Answer:
    """Read a cell, given its value if it is a number."""
    if number is None and (bare := _BARE_NUMBER.fullmatch(text.strip())):
        number = number_of(bare[1])
    if number is not None:
        return Answer(text, number)
    for form in _CODED:
        if match := form.fullmatch(text.strip()):
            return Answer(text, number_of(match["code"]), match["label"])
    return Answer(text, None, text)


def key(text: str) -> str:
    """Return what two spellings of one answer have in common. A date is its midnight."""
    return _MIDNIGHT.sub("", plain(text)).replace(" ", "")


def number_of(text: str) -> float:
    """Read a match of `NUMBER`."""
    return float(re.sub(f"[{MINUS_SIGNS}]", "-", text))


def range_of(text: str) -> tuple[float, float] | None:
    """Return the ends of a range such as "1..5", or None for other text."""
    ends = re.fullmatch(rf"\s*({NUMBER})\s*\.\.\s*({NUMBER})\s*", text)
    return (number_of(ends[1]), number_of(ends[2])) if ends else None


def out_of(text: str) -> tuple[float, int] | None:
    """Return the two numbers of a rating such as "4 out of 5", or None for other text."""
    rating = _OUT_OF.fullmatch(plain(text))
    return (float(rating["number"].replace(",", ".")), int(rating["most"])) if rating else None


def exact_number(answer: Answer) -> float | Decimal | None:
    """Return what a label that is a bare number compares by. 2020.0 is 2020, but 007 is not 7."""
    text = answer.text.strip()
    if answer.code is None or answer.label is not None or re.match(r"0\d", text):
        return None
    if abs(answer.code) >= LARGEST_EXACT_INTEGER:  # a float has lost its last digits
        with suppress(InvalidOperation):
            return Decimal(text)
    return answer.code
