"""A scale from what the file declares. It accounts for every code, or it stops."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mecjax.surveys.scales import Scale, listed, whole_numbers
from mecjax.tables.answers import Answer, answer_of
from mecjax.tables.missing import Missing
from mecjax.tables.names import listing
from mecjax.tables.words import Sense

# Codes that survey releases keep for non-answers.
_RESERVED = re.compile(r"9*[789]|9+\d|(\d)\1+")


def labelled(code: float, label: str) -> Answer:
    """A code with its value label, which may repeat the code."""
    own = answer_of(label)
    words = own.label if own.code in (None, code) else label
    return Answer(f"{code:g}" if words is None else f"{code:g} {words}", code, words)


def from_categories(categories: Sequence[str], missing: Missing) -> Scale:
    """An ordered categorical's categories, without those that mean no answer."""
    points = [a for a in map(answer_of, categories) if a not in missing]
    answers = _answers(points, range(len(points)), "categories")
    scale = listed([answer.text for answer in answers])
    return replace(scale, description="the ordered categories")


def from_labels(
    labels: Mapping[float | str, str], chosen: Collection[float], missing: Missing
) -> Scale:
    """From the lowest to the highest labelled code. `chosen` are the codes in the data."""
    coded = {answer_of(c).code if isinstance(c, str) else float(c): t for c, t in labels.items()}
    if any(code is None or code % 1 for code in coded):
        found = [f"{code} {text}" for code, text in sorted(labels.items())]
        raise _unclear("value labels", found, "have codes that are no whole numbers")
    points = [labelled(code, coded[code]) for code in sorted(c for c in coded if c is not None)]
    points = [p for p in points if p not in missing and answer_of(coded[p.code]) not in missing]
    answers = {
        a.code or 0.0: a for a in _answers(points, [p.code or 0 for p in points], "value labels")
    }
    codes = _without_unused_strays(sorted(answers), chosen)
    if flaw := _flaw(codes, chosen):
        raise _unclear("value labels", [point.text for point in points], flaw)
    scale = whole_numbers(codes[0], codes[-1])
    whole = tuple(answers.get(point.code or 0.0, point) for point in scale.points)
    return Scale(f"{scale.description} from the value labels", whole)


def _unclear(source: str, points: list[str], flaw: str) -> ValueError:
    return ValueError(
        f"its {source} ({listing(points, 40)}) {flaw}. Declare the scale with --scale, "
        "and what is no answer with --missing."
    )


def _answers(points: list[Answer], codes: Sequence[float], source: str) -> list[Answer]:
    """From the first to the last true answer."""
    true = [i for i, point in enumerate(points) if point.sense in (Sense.ASIDE, Sense.ANSWER)]
    texts = [point.text for point in points]
    if len(true) < 2:
        raise _unclear(source, texts, "name fewer than two answers")
    first, last = true[0], true[-1]
    odd = [point for point in points[first:last] if point.sense is Sense.NONE]
    odd += [points[end] for end in (first, last) if points[end].sense is Sense.ASIDE]
    for end, beside in ((first, first - 1), (last, last + 1)):  # Improved, Same, Declined
        if 0 <= beside < len(points) and abs(codes[beside] - codes[end]) == 1:
            doubtful = points[beside].sense is Sense.DOUBTFUL
            odd += [points[beside]] * (doubtful and _may_answer(points[beside]))
    if odd:
        raise _unclear(source, texts, f"leave open where {odd[0].text!r} lies on the scale")
    return points[first : last + 1]


def _may_answer(point: Answer) -> bool:
    return not re.search("missing|skip|blank|invalid|error", point.label or "", re.IGNORECASE)


def _without_unused_strays(codes: list[float], chosen: Collection[float]) -> list[float]:
    """Drop the labels beyond a gap, or below 0, if a full run precedes them and none was chosen."""
    run = [code for code in codes if code >= 0]
    gap = next((i for i, (a, b) in enumerate(pairwise(run), 1) if b - a > 1), len(run))
    run = run[:gap]
    if len(run) < 3 or run[0] not in (0, 1) or run[0] - 1 in codes or codes[0] == -codes[-1]:
        return codes
    reserved = all(code in run or code < 0 or _RESERVED.fullmatch(f"{code:g}") for code in codes)
    return run if reserved and all(run[0] <= code <= run[-1] for code in chosen) else codes


def _flaw(codes: list[float], chosen: Collection[float]) -> str | None:
    """A scale has labels on all points, or on some that lie alike from both ends."""
    low, high = codes[0], codes[-1]
    if low < 0 < high and not (low == -high and (0 in codes or 0 in chosen or len(codes) == 2)):
        return "put negative codes beside the others"
    gaps = np.diff(codes)
    if (gaps == 1).all():
        return None
    used = [any(a < code < b for code in chosen) for a, b in pairwise(codes) if b - a > 1]
    mirrored = np.abs(gaps - gaps[::-1]).max() <= (len(codes) == 3)
    filled = all(used) or (not any(used) and np.ptp(gaps) == 0)
    reserved = _RESERVED.fullmatch(f"{high:g}") and not {high - 1, high - 2} & {*codes, *chosen}
    return None if mirrored and filled and not reserved else "have codes beyond a gap"
