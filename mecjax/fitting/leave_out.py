"""How well a fit does on histograms that it has not seen. Each is left out with all its ratings."""

import math
from itertools import combinations

import numpy as np

from mecjax.fitting.descent import Search
from mecjax.fitting.study import Study

# Up to here every pair is left out in turn. Beyond, the items are dealt into groups.
_MOST_BY_PAIRS = 20
_GROUPS = 12

# Beyond this many items, a fit to three fifths of them is as good as one to all.
_MOST_IN_SMALL_GROUPS = 100
_GROUPS_OF_A_LARGE_STUDY = 5


def unseen_signs(study: Study, search: Search) -> np.ndarray:
    """Order each of the study's pairs by a fit that saw neither of its two histograms.

    Each two groups are left out in turn, so all pairs count.
    """
    items, pairs = len(study.shares), study.pairs
    signs = np.zeros(len(pairs.first))
    if items < 3:
        return signs

    group = _groups(study)
    groups = group.max() + 1
    folds = np.array(list(combinations(range(groups), 2)))
    is_left_out = (group == folds[:, :1]) | (group == folds[:, 1:])
    all_scores = search.fit(np.where(is_left_out, 0.0, 1.0)).scores

    # Scores from different fits are on different scales, so one fit orders a pair. For a pair
    # within a group, that is the fit which also left out the next group.
    one, other = group[pairs.first], group[pairs.second]
    other = np.where(one == other, (other + 1) % groups, other)
    lower, higher = np.minimum(one, other), np.maximum(one, other)
    for fold, scores in zip(folds, all_scores, strict=True):
        is_own = (lower == fold[0]) & (higher == fold[1])
        signs[is_own] = pairs.signs(scores)[is_own]
    return signs


def count_folds(study: Study) -> int:
    """Count the fits that `unseen_signs` makes."""
    return math.comb(int(_groups(study).max()) + 1, 2)


def _groups(study: Study) -> np.ndarray:
    """Deal the items into groups in the order of their ratings, so that the groups are alike."""
    items = len(study.shares)
    if items <= _MOST_BY_PAIRS:
        return np.arange(items)
    groups = _GROUPS if items <= _MOST_IN_SMALL_GROUPS else _GROUPS_OF_A_LARGE_STUDY
    place = study.mean_ratings().argsort(kind="stable").argsort()
    return place % groups
