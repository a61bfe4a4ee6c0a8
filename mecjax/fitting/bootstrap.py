"""How much a fit's results could differ, with other histograms and perhaps other raters."""

from collections.abc import Iterator

import numpy as np

from mecjax.fitting.descent import Search
from mecjax.fitting.kendall import tau_of_sums
from mecjax.fitting.models import LARGEST_EXPONENT
from mecjax.fitting.study import Study
from mecjax.intervals.ends import Bootstrap, around_a_fit

# These bound the memory of the weights and of the runs' paths.
_WEIGHTS_AT_ONCE = 2_000_000
_REPLICATES_AT_ONCE = 256


def bootstrap_draws(study: Study, search: Search, plan: Bootstrap) -> np.ndarray:
    """Return (α, β) of each fit to histograms that were drawn with replacement."""
    draws = [search.fit(weights).path[:, -1, :2].copy() for weights in _drawn_again(study, plan)]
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
