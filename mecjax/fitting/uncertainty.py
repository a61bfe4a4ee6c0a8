"""How well a fit does on histograms that it has not seen, and how much α and β could differ.

A histogram is left out, or drawn again, with all that was said of it.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from mecjax.fitting.descent import Runs
from mecjax.fitting.kendall import tau_of_sums
from mecjax.fitting.study import Study
from mecjax.scoring.bootstrap import Bootstrap

# Up to here every pair is left out in turn. Beyond, the items are dealt into folds.
_MOST_BY_PAIRS = 20
_FOLDS = 10

_WEIGHTS_AT_ONCE = 2_000_000

Refit = Callable[[np.ndarray], Runs]


def leave_out_tau(study: Study, refit: Refit, seed: int) -> float:
    """τ_B over pairs of histograms, each ordered by a fit that saw neither of the two.

    Scores from different fits are on different scales, so pairs never cross a fold.
    """
    items = len(study.shares)
    if items <= _MOST_BY_PAIRS:
        folds = [np.array(pair) for pair in combinations(range(items), 2)]
    else:
        folds = np.array_split(np.random.default_rng(seed).permutation(items), _FOLDS)
    weights = np.ones((len(folds), items))
    for weight, fold in zip(weights, folds, strict=True):
        weight[fold] = 0
    if items < 3:
        return np.nan
    sums = np.zeros(3)
    for scores, weight in zip(refit(weights).scores, weights, strict=True):
        unseen = study.only(weight[study.item] == 0)
        sums += unseen.tau_sums(scores[None])[0]
    return float(tau_of_sums(sums))


def bootstrap_intervals(study: Study, refit: Refit, plan: Bootstrap) -> np.ndarray:
    """[[α low, α high], [β low, β high]] from fits to histograms drawn with replacement."""
    items, rng = len(study.shares), np.random.default_rng(plan.seed)
    step, ends = max(1, _WEIGHTS_AT_ONCE // items), []
    for start in range(0, plan.replicates, step):
        weights = rng.multinomial(
            items, np.full(items, 1 / items), min(step, plan.replicates - start)
        )
        ends.append(refit(weights.astype(float)).path[:, -1, :2])
    return plan.percentiles(np.concatenate(ends)).T
