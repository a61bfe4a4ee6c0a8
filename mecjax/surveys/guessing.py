"""Propose a scale from a file's value labels or ordered categories, and say how sure it is.

The codes propose the scale. It is `sure` only if the labels vouch for it and nothing had to be
mended. It is `check` if the codes form a scale and no more can be said, and else `none`.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from mecjax.histograms.degrees import wording_of
from mecjax.histograms.evidence import is_graded, is_mirrored, share_a_stem, what_vouches
from mecjax.histograms.word_order import suggested_order
from mecjax.notes import listing
from mecjax.surveys.codes import is_far_off, is_reserved, run_of
from mecjax.tables.answers import Answer, answer_of, key
from mecjax.tables.missing import Missing
from mecjax.tables.senses import Sense, opens_as_a_non_answer

Status = Literal["sure", "check", "none"]
Labels = Mapping[float | str, str]

_OPEN_END = re.compile(
    r"(or|and|o|y|ou|et|oder|und|of) (more|m[aá]i?s|plus|mehr|meer)", re.IGNORECASE
)


class Proposal(NamedTuple):
    """A scale that a file suggests.

    Attributes:
        points: The scale's points, in order.
        non_answers: The other codes or categories.
        reason: The evidence for the status.
    """

    status: Status
    reason: str
    points: Sequence[Answer] = ()
    non_answers: Sequence[Answer] = ()


def from_labels(
    labels: Labels, chosen: Collection[float], missing: Missing, strays: Collection[str]
) -> Proposal:
    """Propose a scale from value labels.

    Args:
        labels: {code: label}.
        chosen: The codes that occur in the data.
        missing: What the user declares to be no answer.
        strays: The result of `stray_labels` for the file.
    """
    everything = _coded_answers(labels, chosen)
    if everything is None:
        texts = [Answer(f"{code} {label}") for code, label in sorted(labels.items())]
        return _no_scale("value labels", texts, "have codes that are no numbers")
    candidates = {
        code: answer for code, answer in everything.items() if not _is_declared(answer, missing)
    }
    with_labels = {_as_number(code) for code in labels}
    points = _run(candidates, with_labels)
    if len(points) < 2:
        return _no_scale("value labels", everything.values(), "form no scale")

    points, doubts = _mended(points, candidates, strays)
    if inside := [point for point in points[1:-1] if point.sense is Sense.NONE]:
        return _no_scale(
            "value labels", everything.values(), f"have {inside[0].text!r} within the scale"
        )
    on_the_scale = {point.code for point in points}
    non_answers = [answer for code, answer in everything.items() if code not in on_the_scale]
    unexplained = [
        answer
        for answer in non_answers
        if answer.code in candidates and not _is_plainly_no_answer(answer, points, strays)
    ]
    if len(unexplained) >= len(points):
        return _no_scale("value labels", everything.values(), "form no scale")
    doubts += [f"{answer.text!r} is taken for no answer" for answer in unexplained]

    evidence = what_vouches(_words(points)) or _counts_up_to_an_open_end(points)
    if evidence is None:
        doubts += _doubts_of_the_order([words for words in _words(points) if words])
    return _verdict(evidence, doubts, points, non_answers)


def labelled(code: float, label: str) -> Answer:
    """Join a code and its value label. A label may repeat the code, even twice."""
    words: str | None = label
    for _ in range(2):
        worded = answer_of(words or "")
        if worded.code != code:
            break
        words = worded.label
        # In "(3) 3 days", the second number belongs to the words.
        if words is not None and re.match(r"\d+\s+\w", words):
            break
    return Answer(f"{code:g}" if words is None else f"{code:g} {words}", code, words)


def stray_labels(all_labels: Iterable[Labels]) -> frozenset[str]:
    """Find the labels that lie far off the run of codes in several items of a file."""
    uses = Counter[str]()
    for labels in all_labels:
        codes = [code for code in labels if not isinstance(code, str)]
        run = run_of(codes, others=())
        strays = [code for code in codes if run and code not in run and is_reserved(code)]
        uses.update({key(labelled(code, labels[code]).label or "") for code in strays})
    return frozenset(label for label, count in uses.items() if label and count > 1)


def from_categories(categories: Sequence[str], missing: Missing, *, are_ordered: bool) -> Proposal:
    """Take the categories in their order, without the non-answers at its ends.

    Unless they `are_ordered` by declaration, their words must vouch for that order.
    """
    given = [answer_of(category) for category in categories]
    kept = [answer for answer in given if answer not in missing]
    places = [place for place, answer in enumerate(kept) if _may_answer(answer)]
    if len(places) < 2:
        return _no_scale("categories", given, "name fewer than two answers")
    points = kept[places[0] : places[-1] + 1]
    if inside := [point for point in points if point.sense is Sense.NONE]:
        return _no_scale("categories", given, f"have {inside[0].text!r} within the scale")
    dropped = [answer for answer in given if answer not in points]
    doubts = _doubts_of_the_order([point.text for point in points]) + _doubts_of_the_poles(points)
    for answer in kept:
        if answer in dropped and _could_be_a_pole(answer, points):
            doubts.append(f"{answer.text!r} may be a pole")
    evidence: str | None = "the file stores these categories as ordered"
    if not are_ordered:
        evidence = what_vouches([point.text for point in points])
    return _verdict(evidence, doubts, points, dropped)


def _verdict(
    evidence: str | None, doubts: list[str], points: list[Answer], non_answers: list[Answer]
) -> Proposal:
    if doubts or evidence is None:
        reason = doubts[0] if doubts else "nothing in the labels vouches for their order"
        return Proposal("check", reason, points, non_answers)
    return Proposal("sure", evidence, points, non_answers)


def _counts_up_to_an_open_end(points: Sequence[Answer]) -> str | None:
    """Vouch for "1, 2, 3, 4 or more", whose labels only repeat their codes."""
    *inner, last = points
    inner_are_bare = len(inner) >= 2 and not any(point.label for point in inner)
    if inner_are_bare and _OPEN_END.match(last.label or ""):
        return "the labels count up"
    return None


def _no_scale(source: str, answers: Iterable[Answer], flaw: str) -> Proposal:
    texts = [answer.text for answer in answers]
    return Proposal("none", f"its {source} ({listing(texts, 40)}) {flaw}")


def _coded_answers(labels: Labels, chosen: Collection[float]) -> dict[float, Answer] | None:
    """Return every labelled or chosen code in order, or None if a code is no number."""
    answers = {code: Answer(f"{code:g}", code) for code in chosen}
    for given, label in labels.items():
        code = _as_number(given)
        if code is None:
            return None
        answers[code] = labelled(code, label)
    return dict(sorted(answers.items()))


def _as_number(code: float | str) -> float | None:
    return answer_of(code).code if isinstance(code, str) else float(code)


def _is_declared(answer: Answer, missing: Missing) -> bool:
    """Say whether the user named this as no answer, by its code or by its label."""
    if answer.label and answer_of(answer.label) in missing:
        return True
    return answer in missing


def _may_answer(answer: Answer) -> bool:
    return answer.sense in (Sense.ASIDE, Sense.ANSWER)


def _doubts_of_the_order(labels: list[str]) -> list[str]:
    order = suggested_order(labels)
    if order is None:
        return []
    return [f"its words suggest the order {'|'.join(order.labels)!r}{order.remark}"]


def _doubts_of_the_poles(points: Sequence[Answer]) -> list[str]:
    """Name each end of the scale that reads like an answer beside it, such as "Other"."""
    ends = points[0], points[-1]
    return [f"{end.text!r} may be no pole" for end in ends if end.sense is Sense.ASIDE]


def _words(points: Sequence[Answer]) -> list[str | None]:
    """Return each point's words. A mark such as "." or "-" has none."""
    return [p.label if p.label and re.search(r"\w", p.label) else None for p in points]


def _run(candidates: dict[float, Answer], with_labels: Collection[float | None]) -> list[Answer]:
    """Return the points of the first run of codes, which unlabelled answers may lengthen."""
    answers, fillers = [], []
    for code, answer in candidates.items():
        if code in with_labels and _may_answer(answer):
            answers.append(code)
        elif answer.sense is not Sense.NONE:
            fillers.append(code)
    run = run_of(answers, fillers)

    unlabelled = {code for code in candidates if code not in with_labels}
    while run and run[-1] + 1 in unlabelled:
        run.append(run[-1] + 1)
    while run and run[0] - 1 in unlabelled and run[0] != 0:
        run.insert(0, run[0] - 1)

    # A non-answer may fill a gap, but it cannot be a pole.
    points = [candidates.get(code, Answer(f"{code:g}", code)) for code in run]
    while points and not _may_answer(points[-1]):
        points.pop()
    while points and not _may_answer(points[0]):
        points.pop(0)
    return points


def _is_plainly_no_answer(answer: Answer, points: list[Answer], strays: Collection[str]) -> bool:
    """Say whether a code that is off the scale can be set aside without a doubt."""
    run = [point.code or 0 for point in points]
    code = answer.code or 0
    adjoins = code in (min(run) - 1, max(run) + 1) and code >= 0
    if adjoins and _could_be_a_pole(answer, points):
        return False
    if not _may_answer(answer) or key(answer.label or "") in strays:
        return True
    if answer.label is None:
        return False
    return code < 0 or (not adjoins and is_far_off(code, run))


def _could_be_a_pole(answer: Answer, points: Sequence[Answer]) -> bool:
    """Say whether words for a non-answer, beside the scale, might also end it."""
    if answer.sense is Sense.DOUBTFUL:  # Improved, Same, Declined
        return not re.search("missing|skip|blank|invalid|error", answer.label or "", re.IGNORECASE)
    its_topic = wording_of(answer.label or "").topic
    alike = [share_a_stem(its_topic, wording_of(point.label or "").topic) for point in points]
    return 2 * sum(alike) > len(points)


def _mended(
    points: list[Answer], candidates: dict[float, Answer], strays: Collection[str]
) -> tuple[list[Answer], list[str]]:
    """Correct the usual ways in which codes depart from a scale. Each correction is a doubt."""
    if (ordered := _in_order_of_their_numbers(points)) != points:
        return ordered, ["the numbers in the labels contradict the codes, and give the order"]

    while len(points) > 2 and _is_a_stray_end(points, strays):
        points = points[:-1]
    if _has_its_middle_last(points):
        *sides, middle = points
        half = len(sides) // 2
        return [*sides[:half], middle, *sides[half:]], [f"{middle.text!r} is taken for the middle"]

    before = candidates.get((points[0].code or 0) - 1)
    if before is not None and _could_be_a_pole(before, points) and _is_graded([before, *points]):
        return [before, *points], [f"{before.text!r} is taken for a pole"]
    return points, _doubts_of_the_poles(points)


def _in_order_of_their_numbers(points: list[Answer]) -> list[Answer]:
    """Sort the points, if their labels are mostly bare numbers that count up in another order."""
    said = [answer_of(point.label or point.text) for point in points]
    # The two ends and the middle may have words.
    worded = [answer for answer in said if answer.label is not None]
    if len(points) < 4 or len(worded) > 3:
        return points

    pairs = zip(said, points, strict=True)
    numbers = np.array(
        [point.code if worded.code is None else worded.code for worded, point in pairs]
    )
    are_consecutive = (np.diff(np.sort(numbers)) == 1).all()
    are_only_reversed = (np.diff(numbers) == -1).all()
    if not are_consecutive or are_only_reversed:
        return points
    return [points[place] for place in numbers.argsort()]


def _is_a_stray_end(points: list[Answer], strays: Collection[str]) -> bool:
    """Say whether the last code of the run is a non-answer that happens to come next."""
    label = points[-1].label
    if label is None or what_vouches(_words(points)):
        return False
    wording = wording_of(label)
    if opens_as_a_non_answer(label):
        return True
    if points[-1].sense is Sense.ASIDE:  # "Other", and not "Neither"
        return not wording.is_middle
    has_a_level = wording.level is not None and not wording.topic
    return key(label) in strays and not has_a_level


def _has_its_middle_last(points: list[Answer]) -> bool:
    """Say whether the labels run as in "more, less, the same"."""
    if len(points) % 2 == 0 or None in _words(points):
        return False
    *sides, last = (wording_of(point.label or "") for point in points)
    if not last.is_middle or any(side.is_middle for side in sides):
        return False
    if len(sides) == 2:  # but not "very good, good, fair"
        return not (sides[0].is_intense or sides[1].is_intense)
    return is_mirrored(sides) or is_graded(sides) or points[-1].sense is Sense.ASIDE


def _is_graded(points: Sequence[Answer]) -> bool:
    return is_graded([wording_of(point.label or "") for point in points])
