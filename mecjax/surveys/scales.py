"""A scale, and the ways in which users declare one."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from numbers import Integral, Real

import numpy as np

from mecjax.defaults import MOST_BINS
from mecjax.tables.answers import Answer, answer_of, key, range_of
from mecjax.tables.missing import Missing
from mecjax.tables.senses import Sense

# A scale as a user writes it: a text, the answers in order, or {answer: its number}. A dict with no
# number among its values, such as {code: its label}, stands for its keys.
Declared = str | Sequence[object] | Mapping[object, object]

BINS_NEED_A_RANGE = "`bins` cuts a range into bins, so it needs a scale such as `scale='-1..1'`"


@dataclass(frozen=True)
class Scale:
    """Ordered bins: the `points` that can be chosen, or the stretches between `edges`.

    If the scale comes from a file, `captions` are its points with the file's labels. If it
    was declared as a range, that is its `stretch`. A `continuous` scale has a point for each answer
    that was given in that stretch. If the user gave each point a number, those are its `numbers`,
    in increasing order. Points with the same number share a bin.
    """

    description: str
    points: tuple[Answer, ...] = ()
    edges: tuple[float, ...] = ()
    captions: tuple[Answer, ...] = ()
    stretch: tuple[float, float] | None = None
    continuous: bool = False
    numbers: tuple[float, ...] = ()

    @cached_property
    def positions(self) -> np.ndarray:
        """In the scale's own units: middles of bins, codes, or else 1 to K."""
        if self.numbers:
            return np.unique(self.numbers)
        if self.edges:
            edges = np.array(self.edges)
            return edges[:-1] / 2 + edges[1:] / 2
        codes = np.array([point.code for point in self.points], float)
        steps = np.diff(codes)
        if (steps == 1).all():
            return codes
        rise_or_have_one_step = (steps > 0).all() or np.ptp(steps) == 0
        if self.is_bare and rise_or_have_one_step:
            return codes
        return np.arange(1.0, len(codes) + 1)

    @cached_property
    def is_bare(self) -> bool:
        """Whether it has numbers alone."""
        return all(point.label is None for point in self.points)

    @cached_property
    def _index(self) -> dict[str | float | None, list[int]]:
        """The places of the points that have each text, label or code."""
        index = defaultdict(list)
        for place, point in enumerate(self.points):
            names = {key(point.text), key(point.label or point.text), point.code}
            for name in names - {None}:
                index[name].append(place)
        return index

    def _bin_of(self, point: int) -> int:
        return int(self.positions.searchsorted(self.numbers[point])) if self.numbers else point

    def by_words(self, answer: Answer) -> int | None:
        """Find the one point that has this answer's words."""
        if answer.label is None:
            return None
        for words in (answer.text, answer.label):
            candidates = self._index.get(key(words), [])
            found = [place for place in candidates if answer.same_words(self.points[place])]
            if len(found) == 1:
                return self._bin_of(found[0])
        return None

    def by_code(self, answer: Answer) -> int | None:
        """Find the one bin that has or holds this answer's number, and has no other words."""
        if answer.code is None:
            return None
        if not self.edges:
            candidates = self._index.get(answer.code, [])
            found = [place for place in candidates if answer.same_code(self.points[place])]
            return self._bin_of(found[0]) if len(found) == 1 else None
        low, high = self.edges[0], self.edges[-1]
        if not low <= answer.code <= high:
            return None
        # 0.3 lies on the edge 0.3, however the two were rounded, and an edge opens the next bin.
        bins = len(self.edges) - 1
        edges_passed = round((answer.code - low) / (high - low) * bins, 9)
        return min(math.floor(edges_passed), bins - 1)

    def place(self, answer: Answer) -> int | None:
        """Find an answer's bin. Words match before numbers do."""
        found = self.by_words(answer)
        return self.by_code(answer) if found is None else found


def declared(scale: Declared, bins: int | None, *, has_radius: bool = False) -> Scale:
    """Read "1..5", "1..5:0.5", "Low|Middle|High", points, numbered points, or a range in `bins`.

    With a radius, a range needs neither bins nor whole steps.
    """
    ends = range_of(scale) if isinstance(scale, str) else None
    if bins is not None and not isinstance(scale, str | Mapping) and len(scale) == 2:
        low, high = np.array(scale, float).tolist()
        return _in_bins(low, high, bins)
    if ends and bins is not None:
        return _in_bins(*ends, bins)
    if bins is not None:
        raise ValueError(BINS_NEED_A_RANGE)
    if ends and has_radius and not _has_few_whole_steps(*ends):
        return _continuous(min(ends), max(ends), [])
    if ends:
        return replace(whole_numbers(*ends), stretch=(min(ends), max(ends)))
    if isinstance(scale, Mapping):
        has_numbers = any(isinstance(value, Real) for value in scale.values())
        return _numbered(scale) if has_numbers else listed(list(scale))
    if isinstance(scale, str):
        return _in_steps(scale) or listed(scale.split("|"))
    return listed(scale)


def speaks_of_labels(
    scale: Scale, labels: Mapping[float | str, str], missing: Sequence[Missing]
) -> bool:
    """Say whether the scale names a column's labels, and not its codes. It is never a mix."""
    if scale.edges:
        return False
    if any(point.code is None for point in scale.points):
        return True
    answers = []
    for code, label in labels.items():
        answer = answer_of(label)
        spellings = [answer_of(str(code))]
        if answer.label:
            spellings.append(answer)
        dropped = any(spelling in values for values in missing for spelling in spellings)
        if answer.sense is Sense.ANSWER and not dropped:
            answers.append(answer)
    return bool(answers) and all(scale.place(answer) is not None for answer in answers)


def _in_steps(text: str) -> Scale | None:
    """Read a range with a step, such as "0.5..5:0.5". Return None for other text."""
    stretch, _, step_text = text.rpartition(":")
    ends, step = range_of(stretch), answer_of(step_text)
    if ends is None or step.code is None or step.label is not None:
        return None
    # As decimals, three steps of 0.1 are the 0.3 that a cell says.
    low, high, size = (Decimal(repr(number)) for number in (*sorted(ends), step.code))
    span = high - low
    if size <= 0 or span / size % 1:
        raise ValueError(f"the scale {text.strip()} needs a step that leads from end to end.")
    count = int(span / size) + 1
    _check_size(count)
    codes = [float(low + index * size) for index in range(count)]
    points = tuple(Answer(f"{code:.15g}", code) for code in codes)
    return Scale(f"{codes[0]:g}..{codes[-1]:g} in steps of {step.code:g}", points)


def _numbered(given: Mapping[object, object]) -> Scale:
    """Make a scale on which each of these answers lies at its number."""
    numbers = {}
    for label, number in given.items():
        if not isinstance(number, Real) or not math.isfinite(number):
            raise ValueError(
                f"`scale` gives {label!r} the number {number!r}, which is no finite number. "
                "If it is no answer, list it under `missing`."
            )
        numbers[label] = float(number)
    _check_size(len(set(numbers.values())))
    in_order = sorted(numbers.items(), key=lambda entry: entry[1])
    points = listed([label for label, _ in in_order]).points
    description = "|".join(f"{label} at {number:g}" for label, number in in_order)
    return Scale(description, points, numbers=tuple(number for _, number in in_order))


def _has_few_whole_steps(start: float, end: float) -> bool:
    return start.is_integer() and end.is_integer() and abs(end - start) < MOST_BINS


def through_answers(scale: Scale, answers: Sequence[Answer]) -> Scale:
    """Make a range continuous if any answer lies between its points. That needs a radius."""
    if scale.stretch is None:
        return scale
    low, high = scale.stretch
    codes = [a.code for a in answers if a.code is not None and low <= a.code <= high]
    if scale.continuous or any(code % 1 for code in codes):
        return _continuous(low, high, codes)
    return scale


def _continuous(low: float, high: float, codes: list[float]) -> Scale:
    """Make a scale with a point at each end, and at each code that somebody gave."""
    if not 0 < high - low < math.inf:
        raise ValueError(f"the scale {low:g}..{high:g} needs two different, finite ends.")
    distinct_codes = sorted({low, high, *codes})
    points = tuple(Answer(repr(code), code) for code in distinct_codes)
    description = f"{low:g}..{high:g}, continuous"
    return Scale(description, points, stretch=(low, high), continuous=True)


def _check_size(bins: float) -> None:
    if not 2 <= bins <= MOST_BINS:
        raise ValueError(
            f"a scale needs from 2 to {MOST_BINS:,} bins, got {bins:,.0f}. Write it "
            "as `scale='1..5'`, as `scale='Low|Middle|High'`, or as `scale='0..100'` `bins=10`."
        )


def _in_bins(low: float, high: float, bins: int) -> Scale:
    if not isinstance(bins, Integral):
        raise ValueError(f"bins must be a whole number, got {bins!r}")
    _check_size(bins)
    if not 0 < high - low < math.inf:
        raise ValueError(f"the scale {low:g}..{high:g} must run from low to high. Swap its ends.")
    edges = tuple(np.linspace(low, high, bins + 1))
    return Scale(f"{low:g}..{high:g} in {bins} bins", edges=edges)


def whole_numbers(start: float, end: float) -> Scale:
    """Make a scale of every whole number from one end to the other."""
    if not (start.is_integer() and end.is_integer()):
        raise ValueError(
            f"the scale {start:g}..{end:g} has fractions. Give its step, as in "
            "`scale='0.5..5:0.5'`, cut it into bins with `bins`, or give a `radius`."
        )
    _check_size(abs(end - start) + 1)
    codes = range(int(min(start, end)), int(max(start, end)) + 1)
    points = tuple(Answer(str(code), float(code)) for code in codes)
    return Scale(f"{codes[0]}..{codes[-1]}", points)


def listed(texts: Sequence[object]) -> Scale:
    """Make a scale of these answers, in this order."""
    _check_size(len(texts))
    points = tuple(answer_of(str(text).strip()) for text in texts)
    names = [point.code if point.label is None else key(point.text) for point in points]
    description = "|".join(point.text for point in points)
    if "" in names or len(set(names)) < len(names):
        raise ValueError(
            f"the scale {description!r} has a blank or repeated answer. Name each once."
        )
    scale = Scale(description, points)
    if not scale.is_bare:
        return scale
    by_value = (np.diff([point.code or 0 for point in points]) > 0).all()
    how = "spaced by value" if by_value else "in this order and evenly spaced"
    return Scale(f"{description}, {how}", points)
