"""What one cell says, whatever its case, spacing or coding."""

import re
from typing import NamedTuple

from mecjax.tables.source import plain

_NON_ANSWERS = frozenset(
    {
        "", ".", "na", "nan", "null", "not applicable", "inapplicable", "iap", "not asked",
        "dk", "dont know", "do not know", "i dont know", "i do not know",
        "refusal", "refused", "declined", "decline to answer",
        "prefer not to say", "prefer not to answer",
        "no answer", "no response", "not answered", "skipped", "skipped on web",
        "missing", "missing data",
    }
)  # fmt: skip

_NUMBER = r"[+-]?\d+(?:\.\d+)?"
_CODED = [
    re.compile(rf"[(\[]?(?P<code>{_NUMBER})(?:\s*[-–—:=.)\]]\s*|\s+)(?P<label>[^\W\d]\D*)"),
    re.compile(rf"(?P<label>[^\W\d]\D*?)\s*[(\[](?P<code>{_NUMBER})[)\]]"),
]


class Answer(NamedTuple):
    """A cell's text, and its code and label where it has them: "4 - Agree" has both."""

    text: str
    code: float | None = None
    label: str | None = None

    def is_non_answer(self) -> bool:
        """Whether it is a blank, or words such as "Don't know"."""
        return is_non_answer(self.text if self.label is None else self.label)


def key(text: str) -> str:
    """What two spellings of one answer have in common."""
    return plain(text).replace(" ", "")


def answer_of(text: str, number: float | None = None, label: str | None = None) -> Answer:
    """Read a cell, given its value as a number and its value label, if it has them."""
    if number is None and re.fullmatch(_NUMBER, text.strip()):
        number = float(text)
    if number is not None:
        return Answer(text, number, None if label is None else answer_of(label).label)
    for form in _CODED if label is None else []:
        if match := form.fullmatch(text.strip()):
            return Answer(text, float(match["code"]), match["label"])
    return Answer(text, None, text if label is None else label)


def is_non_answer(text: str) -> bool:
    """Also for "Don't know/Refused" and "Unfamiliar (N/A)"."""
    words = re.sub(r"#?\bn ?[/.] ?a\b\.?", "na", plain(text).replace("'", "").replace("´", ""))
    words = re.sub(r"\((vol\.?|volunteered|spontaneous)\)", "", words).strip()
    if remark := re.search(r"\(([^()]+)\)$", words):
        words = remark[1]
    return all(part.strip(" .") in _NON_ANSWERS for part in re.split(r"/|,| or ", words))
