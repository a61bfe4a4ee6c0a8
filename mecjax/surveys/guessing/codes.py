"""Which of an item's codes form its scale. The words of the labels play no part here."""

import re
from collections.abc import Collection
from itertools import pairwise

import numpy as np

# Codes that survey releases keep for non-answers: 7, 8, 9, 97, 998, 77, 888 and the like.
_RESERVED = re.compile(r"9*[789]|9+\d|(\d)\1+")

# A longer run of codes without labels is more likely an age or an amount than a scale.
_MOST_UNLABELLED_POINTS = 101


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
    if not codes or -codes[0] not in codes:
        return False
    half = [code for code in codes if code <= -codes[0]]
    goes_on = -codes[0] + 1 in codes
    return not goes_on and (0 in codes or 0 in others or len(half) == 2 == len(codes))


def _filled_in(codes: list[float], others: Collection[float]) -> list[float]:
    """Return the run from the first of these codes to the last, if they lie as on one scale."""
    gaps = np.diff(codes).round(9)
    low, high = codes[0], codes[-1]
    if (gaps == 1).all():
        return codes
    present = {*codes, *others}
    if is_reserved(high) and not {high - 1, high - 2} & present:
        return []
    gaps_in_use = [any(a < code < b for code in others) for a, b in pairwise(codes) if b - a > 1]
    whole = all(code % 1 == 0 for code in codes)
    if np.ptp(gaps) == 0 and not any(gaps_in_use) and (len(codes) > 2 or not whole):
        return codes
    if not whole or high - low > 10_000:
        return []
    run = [float(code) for code in range(int(low), int(high) + 1)]
    # Labels on some points lie alike from both ends. Of three, the middle one may be off by one.
    slack = 1 if len(codes) == 3 and all(gaps_in_use) else 0
    mirrored = np.abs(gaps - gaps[::-1]).max() <= slack
    lacks_only_its_middle = len(run) == len(codes) + 1
    if present.issuperset(run) or (
        mirrored and (all(gaps_in_use) or len(codes) == 2 or lacks_only_its_middle)
    ):
        return run
    return []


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
    return [float(code) for code in range(int(codes[0]), int(codes[-1]) + 1)]
