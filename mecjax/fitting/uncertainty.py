"""How well a fit does on histograms that it has not seen, and how much α and β could differ."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from mecjax.fitting.descent import Runs
from mecjax.fitting.kendall import ranks
from mecjax.fitting.rated import Rated
from mecjax.scoring.bootstrap import Bootstrap

# Up to here every pair is left out in turn. Beyond, the rows are dealt into folds.
_MOST_BY_PAIRS = 20
_FOLDS = 10

Refit = Callable[[np.ndarray], Runs]


def leave_out_tau(data: Rated, refit: Refit, seed: int) -> float:
    """τ_B over pairs of histograms, each ordered by a fit that saw neither of the two.

    Scores from different fits are on different scales, so pairs never cross a fold.
    """
    rows = len(data.ranks)
    if rows <= _MOST_BY_PAIRS:
        folds = [np.array(pair) for pair in combinations(range(rows), 2)]
    else:
        folds = np.array_split(np.random.default_rng(seed).permutation(rows), _FOLDS)
    weights = np.ones((len(folds), rows))
    for weight, fold in zip(weights, folds, strict=True):
        weight[fold] = 0

    sums = np.zeros(3)
    for scores, fold in zip(refit(weights).scores, folds, strict=True):
        by_score, by_rating = ranks(scores[fold]), data.ranks[fold]
        for score, rating in zip(by_score, by_rating, strict=True):
            a, b = np.sign(by_score - score), np.sign(by_rating - rating)
            sums += (a @ b, a @ a, b @ b)
    return float(sums[0] / np.sqrt(sums[1] * sums[2])) if sums[1:].all() else np.nan


def bootstrap_intervals(data: Rated, refit: Refit, plan: Bootstrap) -> np.ndarray:
    """[[α low, α high], [β low, β high]] from fits to histograms drawn with replacement."""
    rows = len(data.ranks)
    rng = np.random.default_rng(plan.seed)
    weights = rng.multinomial(rows, np.full(rows, 1 / rows), plan.replicates).astype(float)
    return plan.interval(refit(weights).path[:, -1]).T
