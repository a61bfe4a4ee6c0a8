"""How well a fit does on histograms that it has not seen, and how much α and β could differ.

A histogram is left out, or drawn again, with all that was said of it.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from mecjax.fitting.descent import LARGEST_EXPONENT, Runs
from mecjax.fitting.kendall import tau_of_sums
from mecjax.fitting.study import Study
from mecjax.intervals.bootstrap import Bootstrap
from mecjax.intervals.ends import around_a_fit

# Up to here every pair is left out in turn. Beyond, the items are dealt into folds.
_MOST_BY_PAIRS = 20
_FOLDS = 10

# These bound the memory of the weights and of the runs' paths.
_WEIGHTS_AT_ONCE = 2_000_000
_REPLICATES_AT_ONCE = 256

# Least squares fits α, β, a slope and an intercept.
_PARAMETERS_OF_A_LINE = 4

Refit = Callable[[np.ndarray], Runs]


def leave_out_tau(study: Study, refit: Refit, seed: int) -> float:
    """Return τ_B over pairs of histograms, each ordered by a fit that saw neither of the two.

    Scores from different fits are on different scales, so pairs never cross a fold.
    """
    items = len(study.shares)
    if items < 3:
        return np.nan
    if items <= _MOST_BY_PAIRS:
        folds = [np.array(pair) for pair in combinations(range(items), 2)]
    else:
        folds = np.array_split(np.random.default_rng(seed).permutation(items), _FOLDS)
    all_weights = np.ones((len(folds), items))
    for weights, fold in zip(all_weights, folds, strict=True):
        weights[fold] = 0

    counts = np.zeros(3)
    for scores, weights in zip(refit(all_weights).scores, all_weights, strict=True):
        unseen = study.only(weights[study.item] == 0)
        counts += unseen.tau_sums(scores[None])[0]
    return float(tau_of_sums(counts))


def bootstrap_intervals(
    study: Study, refit: Refit, plan: Bootstrap, fitted: tuple[float, float], *, lines: bool
) -> np.ndarray:
    """Return (low, high) for α and for β, from fits to histograms drawn with replacement.

    `lines` says that the fit is by least squares.
    """
    items = len(study.shares)
    generator = np.random.default_rng(plan.seed)
    chances = np.full(items, 1 / items)
    at_once = min(max(1, _WEIGHTS_AT_ONCE // items), _REPLICATES_AT_ONCE)
    refitted = []
    for start in range(0, plan.replicates, at_once):
        weights = generator.multinomial(items, chances, min(at_once, plan.replicates - start))
        runs = refit(weights.astype(float))
        refitted.append(runs.path[:, -1, :2].copy())

    spent = _PARAMETERS_OF_A_LINE if lines else 0
    ends = around_a_fit(plan, np.array(fitted), np.concatenate(refitted), items, spent)
    return np.clip(ends, 1, LARGEST_EXPONENT)
