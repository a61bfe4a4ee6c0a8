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

# Up to here every pair is left out in turn. Beyond, the items are dealt into folds.
_MOST_BY_PAIRS = 20
_FOLDS = 10

# These bound the memory of the weights and of the runs' paths.
_WEIGHTS_AT_ONCE = 2_000_000
_REPLICATES_AT_ONCE = 256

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


def bootstrap_intervals(
    study: Study, refit: Refit, plan: Bootstrap, fitted: tuple[float, float], *, lines: bool
) -> np.ndarray:
    """[[α low, α high], [β low, β high]] from fits to histograms drawn with replacement.

    Least squares, which fits `lines`, spends four degrees of freedom. With few histograms its
    percentiles lie too close, so they are stretched as Student's t is.
    """
    items, rng = len(study.shares), np.random.default_rng(plan.seed)
    step = min(max(1, _WEIGHTS_AT_ONCE // items), _REPLICATES_AT_ONCE)
    ends = []
    for start in range(0, plan.replicates, step):
        weights = rng.multinomial(
            items, np.full(items, 1 / items), min(step, plan.replicates - start)
        )
        ends.append(refit(weights.astype(float)).path[:, -1, :2].copy())
    low, high = plan.percentiles(np.concatenate(ends)) - fitted
    freedom = max(items - 4, 2)
    stretch = (1 + 4 / freedom) ** 0.5 * (1 + 1.21 / freedom) if lines else 1
    reach = np.column_stack([np.minimum(low, 0), np.maximum(high, 0)])
    return np.clip(np.array(fitted)[:, None] + stretch * reach, 1, LARGEST_EXPONENT)
