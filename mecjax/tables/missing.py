"""The answers that the user declares to be none."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Protocol

from mecjax.tables.answers import Answer, answer_of, key, range_of


class Worded(Protocol):
    """A scale, as far as it can say which of its points has an answer's words."""

    def by_words(self, answer: Answer) -> int | None: ...


class Missing:
    """From values, ranges such as -9..-1, and lists of these with commas or bars between."""

    def __init__(
        self, values: Sequence[Any], seen: Iterable[Answer], scale: Worded | None = None
    ) -> None:
        """`seen` are the answers in the file, which tell whether a comma belongs to one."""
        known = {key(t) for answer in seen if answer.label for t in (answer.text, answer.label)}
        texts = [text for value in values for text in _pieces(str(value), known, scale)]
        self._ranges = [sorted(ends) for text in texts if (ends := range_of(text))]
        self._answers = [answer_of(text.strip()) for text in texts]

    def __contains__(self, answer: Answer) -> bool:
        code = answer.code
        if code is not None and any(low <= code <= high for low, high in self._ranges):
            return True
        return any(answer.same_words(own) or answer.same_code(own) for own in self._answers)


def _pieces(text: str, known: set[str], scale: Worded | None) -> Iterator[str]:
    """ "No, I have no car" is one answer, and never takes "No" off the scale."""
    for listed in [text] if key(text) in known else text.split("|"):
        parts = listed.split(",")
        while parts:
            ends = range(len(parts), 0, -1)
            end = next((i for i in ends if key(",".join(parts[:i])) in known), 1)
            phrase = end
            while phrase < len(parts) and _continues(parts[phrase], known):
                phrase += 1
            if phrase > end and (scale is None or scale.by_words(answer_of(parts[0])) is not None):
                end = phrase
            yield ",".join(parts[:end])
            parts = parts[end:]


def _continues(part: str, known: set[str]) -> bool:
    return bool(re.match(r"\s+[^\W\d]", part)) and key(part) not in known
