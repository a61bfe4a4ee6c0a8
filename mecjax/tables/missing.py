"""The answers that the user declares to be none."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

from mecjax.tables.answers import Answer, answer_of, key, range_of


class Worded(Protocol):
    """A scale, as far as it can say which of its points has an answer's words."""

    def by_words(self, answer: Answer) -> int | None: ...


class Missing:
    """The declared non-answers: values, ranges such as -9..-1, and lists with commas or bars."""

    def __init__(
        self, values: Sequence[object], seen: Iterable[Answer], scale: Worded | None = None
    ) -> None:
        """Read the declarations. The answers `seen` in the file tell if a comma belongs to one."""
        known = set()
        for answer in seen:
            if answer.label:
                known |= {key(answer.text), key(answer.label)}
        texts = [text for value in values for text in _pieces(str(value), known, scale)]
        self._ranges = [sorted(ends) for ends in map(range_of, texts) if ends]
        self._answers = [answer_of(text.strip()) for text in texts]

    def __contains__(self, answer: Answer) -> bool:
        code = answer.code
        if code is not None and any(low <= code <= high for low, high in self._ranges):
            return True
        return any(
            answer.same_words(declared) or answer.same_code(declared) for declared in self._answers
        )


def _pieces(text: str, known: set[str], scale: Worded | None) -> Iterator[str]:
    """Cut a list into its answers."""
    between_bars = [text] if key(text) in known else text.split("|")
    for piece in between_bars:
        parts = piece.split(",")
        while parts:
            count = _parts_of_the_first_answer(parts, known, scale)
            yield ",".join(parts[:count])
            parts = parts[count:]


def _parts_of_the_first_answer(parts: list[str], known: set[str], scale: Worded | None) -> int:
    """Count how many of the parts between commas make up the first answer.

    So "No, I have no car" is one answer, and never takes "No" off the scale.
    """
    count = 1
    for length in range(len(parts), 0, -1):
        if key(",".join(parts[:length])) in known:
            count = length
            break
    starts_on_the_scale = scale is None or scale.by_words(answer_of(parts[0])) is not None
    while starts_on_the_scale and count < len(parts) and _continues(parts[count], known):
        count += 1
    return count


def _continues(part: str, known: set[str]) -> bool:
    """Say whether what follows a comma goes on with a phrase: a space, and then unknown words."""
    return bool(re.match(r"\s+[^\W\d]", part)) and key(part) not in known
