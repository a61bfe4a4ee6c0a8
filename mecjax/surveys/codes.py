"""Which of an item's codes form its scale. The words of the labels play no part here."""

import re
from collections.abc import Collection
from itertools import pairwise

import numpy as np

# Codes that survey releases keep for non-answers: 7, 8, 9, 97, 998, 77, 888 and the like.
_RESERVED = re.compile(r"9*[789]|9+\d|(\d)\1+")

# A longer run of codes without labels is more likely an age or an amount than a scale.
_MOST_UNLABELLED_POINTS = 101

# Labelled codes that lie further apart than this are no ends of one scale.
_WIDEST_RUN = 10_000


def is_reserved(code: float) -> bool:
    """Say whether this looks like a code for a non-answer."""
    return code < 0 or bool(_RESERVED.fullmatch(f"{code:g}"))


def is_far_off(code: float, run: list[float]) -> bool:
    """Say whether a code beside the run is plainly none of its points."""
    return is_reserved(code) or code > 2 * max(run) + 1


def run_of(answers: Collection[float], others: Collection[float]) -> list[float]:
    """Return the first evenly spaced run of codes, or an empty list if there is none.

    Args:
        answers: The codes whose labels may be answers.
        others: Codes that can fill the gaps between those: they were chosen and have no label, or
            their label is a mark such as a dot.
    """
    codes = sorted(answers)
    if not _lie_around_zero(codes, others):
        codes = [code for code in codes if code >= 0]
    for length in range(len(codes), 1, -1):
        if run := _filled_in(codes[:length], others):
            return run
    return _unlabelled_run(sorted({*codes, *others}))


def _lie_around_zero(codes: list[float], others: Collection[float]) -> bool:
    """Say whether the negative codes are one half of a scale such as -2..2."""
    if not codes:
        return False
    top = -codes[0]
    if top not in codes or top + 1 in codes:  # as in -1, 1, 2, 3, where -1 is no answer
        return False
    has_a_zero = 0 in codes or 0 in others
    return has_a_zero or codes == [-top, top]


def _filled_in(codes: list[float], others: Collection[float]) -> list[float]:
    """Return the run from the first of these codes to the last, if they lie as on one scale."""
    gaps = np.diff(codes).round(9)
    if (gaps == 1).all():
        return codes

    # A 99 belongs to the scale only if other codes lead up to it.
    low, high = codes[0], codes[-1]
    present = {*codes, *others}
    if is_reserved(high) and present.isdisjoint({high - 1, high - 2}):
        return []

    # Codes such as 10, 20, 30 or 0.5, 1 are a scale as they stand.
    are_whole = all(code % 1 == 0 for code in codes)
    evenly_spaced = np.ptp(gaps) == 0 and (len(codes) > 2 or not are_whole)
    gaps_in_use = _gaps_in_use(codes, others)
    if evenly_spaced and not any(gaps_in_use):
        return codes

    if not are_whole or high - low > _WIDEST_RUN:
        return []
    run = _whole_numbers(low, high)
    if present.issuperset(run) or _mark_a_longer_scale(codes, all(gaps_in_use)):
        return run
    return []


def _gaps_in_use(codes: list[float], others: Collection[float]) -> list[bool]:
    """Say of each gap between the codes whether one of the `others` lies in it."""
    gaps = [(low, high) for low, high in pairwise(codes) if high - low > 1]
    return [any(low < code < high for code in others) for low, high in gaps]


def _mark_a_longer_scale(codes: list[float], all_gaps_in_use: bool) -> bool:
    """Say whether whole codes lie alike from both ends, as labels on 0, 5 and 10 of 0..10 do."""
    gaps = np.diff(codes)
    # Of three labels the middle one may be off by one, as on 1, 5 and 10.
    slack = 1 if len(codes) == 3 and all_gaps_in_use else 0
    if np.abs(gaps - gaps[::-1]).max() > slack:
        return False
    are_only_the_ends = len(codes) == 2
    lack_only_the_middle = codes[-1] - codes[0] == len(codes)
    return all_gaps_in_use or are_only_the_ends or lack_only_the_middle


def _whole_numbers(low: float, high: float) -> list[float]:
    return [float(code) for code in range(int(low), int(high) + 1)]


def _unlabelled_run(codes: list[float]) -> list[float]:
    """Span the chosen codes, without reserved ones beyond a gap, if they start at 0 or 1."""
    codes = [code for code in codes if code >= 0]
    for index, (before, code) in enumerate(pairwise(codes), 1):
        if code - before > 2 and all(map(is_reserved, codes[index:])):
            codes = codes[:index]
            break
    if len(codes) < 2 or codes[0] > 1 or any(code % 1 for code in codes):
        return []
    if codes[-1] - codes[0] >= _MOST_UNLABELLED_POINTS:
        return []
    return _whole_numbers(codes[0], codes[-1])
