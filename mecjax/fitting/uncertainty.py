"""How well a fit does on histograms that it has not seen, and how much its results could differ.

A histogram is left out, or drawn again, with all that was said of it.
"""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from mecjax.fitting.descent import Runs
from mecjax.fitting.kendall import tau_of_sums
from mecjax.fitting.models import LARGEST_EXPONENT
from mecjax.fitting.study import Study
from mecjax.intervals.bootstrap import Bootstrap
from mecjax.intervals.ends import around_a_fit

# Up to here every pair is left out in turn. Beyond, the items are dealt into groups.
_MOST_BY_PAIRS = 20
_GROUPS = 12

# Beyond this many items, a fit to three fifths of them is as good as one to all.
_MOST_IN_SMALL_GROUPS = 100
_GROUPS_OF_A_LARGE_STUDY = 5

# These bound the memory of the weights and of the runs' paths.
_WEIGHTS_AT_ONCE = 2_000_000
_REPLICATES_AT_ONCE = 256

Refit = Callable[[np.ndarray], Runs]


def unseen_signs(study: Study, refit: Refit) -> np.ndarray:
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
    all_scores = refit(np.where(is_left_out, 0.0, 1.0)).scores

    # Scores from different fits are on different scales, so one fit orders a pair. For a pair
    # within a group, that is the fit which also left out the next group.
    one, other = group[pairs.first], group[pairs.second]
    other = np.where(one == other, (other + 1) % groups, other)
    lower, higher = np.minimum(one, other), np.maximum(one, other)
    for fold, scores in zip(folds, all_scores, strict=True):
        is_own = (lower == fold[0]) & (higher == fold[1])
        signs[is_own] = pairs.signs(scores)[is_own]
    return signs


def _groups(study: Study) -> np.ndarray:
    """Deal the items into groups in the order of their ratings, so that the groups are alike."""
    items = len(study.shares)
    if items <= _MOST_BY_PAIRS:
        return np.arange(items)
    groups = _GROUPS if items <= _MOST_IN_SMALL_GROUPS else _GROUPS_OF_A_LARGE_STUDY
    place = study.mean_ratings().argsort(kind="stable").argsort()
    return place % groups


def bootstrap_draws(study: Study, refit: Refit, plan: Bootstrap) -> np.ndarray:
    """Return (α, β) of each fit to histograms that were drawn with replacement."""
    draws = [refit(weights).path[:, -1, :2].copy() for weights in _drawn_again(study, plan)]
    return np.concatenate(draws)


def intervals_from(
    draws: np.ndarray, plan: Bootstrap, fitted: tuple[float, float], items: int, spent: int
) -> np.ndarray:
    """Return (low, high) for α and for β. Least squares has `spent` that many parameters."""
    ends = around_a_fit(plan, np.array(fitted), draws, items, spent)
    return np.clip(ends, 1, LARGEST_EXPONENT)


def lead_interval(
    study: Study, signs: np.ndarray, rival_signs: np.ndarray, plan: Bootstrap
) -> np.ndarray:
    """Return (low, high) for τ_B of one order of the pairs, less that of another."""
    from scipy.sparse import csr_array  # only a comparison of rivals waits for this

    pairs = study.pairs
    shape = (len(study.shares),) * 2

    def total(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Add up the pairs' terms, each as often as its two items were drawn together."""
        by_items = csr_array((terms, (pairs.first, pairs.second)), shape)
        return np.sum(weights @ by_items * weights, axis=1)

    def tau(signs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        terms = signs * pairs.lead, np.abs(signs) * pairs.compared, pairs.differing
        return tau_of_sums(np.column_stack([total(each, weights) for each in terms]))

    leads = [
        tau(signs, weights) - tau(rival_signs, weights) for weights in _drawn_again(study, plan)
    ]
    return plan.percentiles(np.concatenate(leads)[:, None])[:, 0]


def _drawn_again(study: Study, plan: Bootstrap) -> Iterator[np.ndarray]:
    """Yield how often each item is drawn, for some replicates at a time."""
    items = len(study.shares)
    generator = np.random.default_rng(plan.seed)
    chances = np.full(items, 1 / items)
    at_once = min(max(1, _WEIGHTS_AT_ONCE // items), _REPLICATES_AT_ONCE)
    for start in range(0, plan.replicates, at_once):
        replicates = min(at_once, plan.replicates - start)
        yield generator.multinomial(items, chances, replicates).astype(float)
