"""Answers that heap on round numbers. With α above 1, MEC then scores how people round."""

from itertools import pairwise

import numpy as np

from mecjax.scoring.scorer import Scorer

# On MovieLens the half stars hold about half as many ratings as the whole stars beside them.
_FEW_ON_HALF_POINTS = 0.75
_SIGMAS_OF_CHANCE = 2

_FEWEST_POINTS_OF_A_SLIDER = 30

# Round points lie this many steps apart. Each kind is held against the points of the kind before.
_ROUND_STEPS = (5, 10, 50, 100)
_FEWEST_ROUND_POINTS = 3

# Fives that hold twice as many people as their neighbours raise MEC by a tenth.
_HEAP = 2
# Many groups are tested, and none should raise a false alarm.
_SIGMAS_OF_A_HEAP = 5


def may_have_heaps(scorer: Scorer, positions: np.ndarray) -> bool:
    """Say whether α weighs the groups on a slider or on half points, and no radius joins them."""
    return (_has_half_points(positions) or _is_a_slider(positions)) and scorer.weighs_exact_groups


def warning_of_heaps(people: np.ndarray, positions: np.ndarray) -> str | None:
    """Warn of heaps among (groups, bins) people on such a scale, and name a radius."""
    everyone = people.sum(axis=0)
    if _is_a_slider(positions):
        return _warning_of_round_numbers(np.vstack([everyone, people]), positions)
    return _warning_of_half_points(everyone, positions)


def _has_half_points(positions: np.ndarray) -> bool:
    are_halves = len(positions) >= 5 and np.all(np.abs(np.diff(positions)) == 0.5)
    return bool(are_halves and positions[0] % 0.5 == 0)


def _is_a_slider(positions: np.ndarray) -> bool:
    steps = np.diff(positions)
    return len(positions) > _FEWEST_POINTS_OF_A_SLIDER and bool(np.allclose(steps, steps[0]))


def _warning_of_half_points(people: np.ndarray, positions: np.ndarray) -> str | None:
    """Warn if the half points hold far fewer people than their neighbours suggest."""
    is_half = positions[1:-1] % 1 != 0
    found = people[1:-1][is_half].sum()
    expected = np.sqrt(people[:-2] * people[2:])[is_half].sum()
    by_chance = _SIGMAS_OF_CHANCE * np.sqrt(expected)
    if found + by_chance >= _FEW_ON_HALF_POINTS * expected:
        return None
    return (
        f"the half points hold only {found / expected:.0%} as many answers as the whole points "
        "beside them. They split the groups, which lowers MEC most where they are used most. "
        f"A radius joins them again: try `radius={1 / np.ptp(positions):.2g}`, one whole step."
    )


def _warning_of_round_numbers(people: np.ndarray, positions: np.ndarray) -> str | None:
    """Warn if in some group the round points hold far more people than their neighbours."""
    step = abs(positions[1] - positions[0])
    steps_from_zero = np.floor(positions / step + 0.25)  # a bin's middle counts as its low edge
    heaped = [
        apart
        for gap, apart in pairwise((1, *_ROUND_STEPS))
        if _are_heaps(people, steps_from_zero % apart == 0, gap)
    ]
    if not heaped:
        return None
    # People count half for those at half the radius, which makes up for the empty points between.
    radius = 2 * max(heaped) / (len(positions) - 1)
    return (
        "the answers heap on round numbers, so MEC scores in part how people round, and it changes "
        f"when their habits do. A radius mends that: try `radius={radius:.2g}`."
    )


def _are_heaps(people: np.ndarray, is_round: np.ndarray, gap: int) -> bool:
    """Compare the round points with those that lie `gap` bins to either side.

    The ends and the middle are left out, as people choose those for what they mean.
    """
    places = np.flatnonzero(is_round)
    last = len(is_round) - 1
    places = places[(places >= gap) & (places <= last - gap) & (2 * places != last)]
    if len(places) < _FEWEST_ROUND_POINTS:
        return False
    found = people[:, places].sum(axis=1)
    expected = (people[:, places - gap] + people[:, places + gap]).sum(axis=1) / 2
    by_chance = _SIGMAS_OF_A_HEAP * np.sqrt((found + 2 * expected) / 2)
    return bool((found > np.maximum(_HEAP * expected, expected + by_chance)).any())
