"""A scale is declared by the user or by the file. It is never guessed from the answers."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from mecjax.surveys.answers import Answer, answer_of, key
from mecjax.tables.source import listing

MOST_BINS = 10_000

_RANGE = re.compile(r"\s*([+-]?\d+(?:\.\d+)?)\s*\.\.\s*([+-]?\d+(?:\.\d+)?)\s*")


@dataclass(frozen=True)
class Scale:
    """Ordered bins: the `points` that can be chosen, or the stretches between `edges`."""

    description: str
    points: tuple[Answer, ...] = ()
    edges: tuple[float, ...] = ()

    @cached_property
    def positions(self) -> np.ndarray:
        """In the scale's own units: codes, middles of bins, or else 1 to K."""
        if self.edges:
            return np.convolve(self.edges, [0.5, 0.5], "valid")
        if all(point.label is None for point in self.points):
            return np.array([point.code for point in self.points])
        codes = np.array([point.code for point in self.points], float)
        return codes if (np.diff(codes) == 1).all() else np.arange(1.0, len(codes) + 1)

    @cached_property
    def _places(self) -> dict[str | float, int]:
        """Each way to name a point. A way that two points share names neither."""
        places: dict[str | float, int] = {}
        for i, point in enumerate(self.points):
            for name in _names(point):
                places[name] = -1 if places.get(name, i) != i else i
        return {name: i for name, i in places.items() if i >= 0}

    def named_in_words(self, answer: Answer) -> int | None:
        """The bin that has this answer's words."""
        words = (name for name in _names(answer) if isinstance(name, str))
        return next((self._places[name] for name in words if name in self._places), None)

    def by_code(self, answer: Answer) -> int | None:
        """The bin that has or holds this answer's number."""
        if answer.code is None or not self.edges:
            return None if answer.code is None else self._places.get(answer.code)
        low, high, bins = self.edges[0], self.edges[-1], len(self.edges) - 1
        if not low <= answer.code <= high:
            return None
        # 0.3 lies on the edge 0.3, however the two were rounded, and an edge opens the next bin.
        return min(math.floor(round((answer.code - low) / (high - low) * bins, 9)), bins - 1)


def _names(answer: Answer) -> list[str | float]:
    words = [] if answer.label is None else [key(answer.text), key(answer.label)]
    return [*words, *([] if answer.code is None else [answer.code])]


def declared(scale: Any, bins: int | None) -> Scale:
    """From "1..5", "Low|Middle|High", a sequence of points, or a range with `bins`."""
    ends = _RANGE.fullmatch(scale) if isinstance(scale, str) else None
    if bins is not None and not isinstance(scale, str) and len(scale) == 2:
        return _continuous(float(scale[0]), float(scale[1]), bins)
    if ends and bins is not None:
        return _continuous(float(ends[1]), float(ends[2]), bins)
    if bins is not None:
        raise ValueError("--bins cuts a range into bins, so it needs a scale such as --scale -1..1")
    if ends:
        return _whole_numbers(float(ends[1]), float(ends[2]))
    return _listed(scale.split("|") if isinstance(scale, str) else scale)


def _check_size(bins: float) -> None:
    if not 2 <= bins <= MOST_BINS:
        raise ValueError(
            f"a scale needs from 2 to {MOST_BINS:,} bins, got {bins:,.0f}. Write it "
            'as --scale 1..5, as --scale "Low|Middle|High", or as --scale 0..100 --bins 10.'
        )


def _continuous(low: float, high: float, bins: int) -> Scale:
    if not isinstance(bins, Integral):
        raise ValueError(f"bins must be a whole number, got {bins!r}")
    _check_size(bins)
    if not 0 < high - low < math.inf:
        raise ValueError(f"the scale {low:g}..{high:g} must run from low to high. Swap its ends.")
    return Scale(f"{low:g}..{high:g} in {bins} bins", edges=tuple(np.linspace(low, high, bins + 1)))


def _whole_numbers(start: float, end: float) -> Scale:
    if not (start.is_integer() and end.is_integer()):
        raise ValueError(
            f"the scale {start:g}..{end:g} has fractions. Cut it into bins with --bins."
        )
    _check_size(abs(end - start) + 1)
    codes = range(int(min(start, end)), int(max(start, end)) + 1)
    return Scale(f"{codes[0]}..{codes[-1]}", tuple(Answer(str(c), float(c)) for c in codes))


def _listed(texts: Sequence[Any]) -> Scale:
    _check_size(len(texts))
    points = tuple(answer_of(str(text).strip()) for text in texts)
    names = [point.code if point.label is None else key(point.text) for point in points]
    description = "|".join(point.text for point in points)
    if "" in names or len(set(names)) < len(names):
        raise ValueError(
            f"the scale {description!r} has a blank or repeated answer. Name each once."
        )
    return Scale(description, points)


def from_categories(categories: Sequence[str], missing: "Missing") -> Scale:
    """An ordered categorical's categories, without those that mean no answer."""
    answers = map(answer_of, categories)
    return _listed([a.text for a in answers if not (a in missing or a.is_non_answer())])


def from_labels(labels: Mapping[float | str, str], missing: "Missing") -> Scale:
    """From the lowest to the highest labelled code, if the labels plainly span one scale."""
    answers = (answer_of(f"{c:g}", c, text) for c, text in labels.items() if not isinstance(c, str))
    kept = {
        a.code: a
        for a in answers
        if a.code is not None and a not in missing and not a.is_non_answer()
    }
    codes = sorted(kept)
    gaps = np.diff(codes)
    # Labels on all points, on the ends alone, or placed alike from both ends.
    mirrored = len(codes) > 1 and np.abs(gaps - gaps[::-1]).max() <= (len(codes) == 3)
    if not mirrored or any(code % 1 for code in codes):
        found = listing([f"{code:g} {kept[code].label or ''}".strip() for code in codes])
        raise ValueError(
            f"its value labels ({found}) form no plain scale. Declare the scale with --scale, "
            "or the codes that are no answers with --missing."
        )
    scale = _whole_numbers(float(codes[0]), float(codes[-1]))
    points = tuple(kept.get(point.code or 0.0, point) for point in scale.points)
    ends = " to ".join(repr(point.label or point.text) for point in (points[0], points[-1]))
    return Scale(f"{scale.description} from the value labels, {ends}", points)


class Missing:
    """The answers that the user declares to be none."""

    def __init__(self, values: Sequence[Any]) -> None:
        texts = [str(value) for value in values]
        texts += [part for text in texts for part in re.split(r"[|,]", text) if part.strip()]
        self._names = {name for text in texts for name in _names(answer_of(text))}

    def __contains__(self, answer: Answer) -> bool:
        return not self._names.isdisjoint(_names(answer))
