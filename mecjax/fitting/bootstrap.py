"""How much a fit's results could differ, with other histograms and perhaps other raters."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mecjax.fitting.descent import Search
from mecjax.fitting.kendall import tau_of_sums
from mecjax.fitting.models import LARGEST_EXPONENT
from mecjax.fitting.objective import Loss, objective_of
from mecjax.fitting.pairs import Pairs
from mecjax.fitting.study import Study
from mecjax.intervals.bootstrap import Bootstrap
from mecjax.intervals.ends import around_a_fit, stretch_for

# These bound the memory of the weights and of the runs' paths.
_WEIGHTS_AT_ONCE = 2_000_000
_REPLICATES_AT_ONCE = 256

_FEWEST_RATERS = 3

# Pooling a panel's pairs takes far longer than a replicate of a lead, so this many share a panel.
_LEADS_A_PANEL = 10


class Resampling(NamedTuple):
    """A bootstrap of the histograms, and perhaps of the raters, independently of those.

    That is the method of Owen's "The pigeonhole bootstrap" (2007).
    """

    bootstrap: Bootstrap
    draws_raters: bool


def bootstrap_draws(study: Study, search: Search, loss: Loss, resampling: Resampling) -> np.ndarray:
    """Return (α, β) of each fit to a study that was drawn with replacement."""
    draws = []
    for drawn, weights in _drawn_again(study, resampling, replicates_a_panel=1):
        objective = search.objective if drawn is study else objective_of(drawn, loss)
        runs = search._replace(objective=objective).fit(weights)
        draws.append(runs.exponents.copy())
    return np.concatenate(draws)


def check_raters_can_be_drawn(study: Study) -> None:
    """Refuse a study that does not know its raters, or has too few to stand for others."""
    if study.panel is None:
        raise ValueError(
            "`draw_raters` needs to know who gave each rating. Give the ratings of several raters, "
            "and not their means or choices."
        )
    if len(np.unique(study.panel.rater)) < _FEWEST_RATERS:
        raise ValueError(f"`draw_raters` needs at least {_FEWEST_RATERS} raters. Drop it.")


def intervals_from(
    draws: np.ndarray, fitted: tuple[float, float], study: Study, loss: Loss, resampling: Resampling
) -> np.ndarray:
    """Return (low, high) for α and for β."""
    stretch = stretch_for(len(study.shares), loss.spent)
    if study.panel is not None and resampling.draws_raters:
        # The raters of a small panel differ less than all do.
        stretch = max(stretch, stretch_for(len(np.unique(study.panel.rater)), spent=1))
    ends = around_a_fit(resampling.bootstrap, np.array(fitted), draws, stretch)
    return np.clip(ends, 1, LARGEST_EXPONENT)


def lead_interval(
    study: Study, signs: np.ndarray, rival_signs: np.ndarray, resampling: Resampling
) -> np.ndarray:
    """Return (low, high) for τ_B of one order of the study's pairs, less that of another."""
    leads = []
    for drawn, weights in _drawn_again(study, resampling, _LEADS_A_PANEL):
        of_mec, rivals = (_tau(study, drawn, order, weights) for order in (signs, rival_signs))
        leads.append(of_mec - rivals)
    return resampling.bootstrap.percentiles(np.concatenate(leads)[:, None])[:, 0]


def _tau(study: Study, drawn: Study, signs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return τ_B between an order of the study's pairs and drawn ratings, by row of weights."""
    from scipy.sparse import csr_array  # only a comparison of rivals waits for this

    def by_items(pairs: Pairs, terms: np.ndarray) -> csr_array:
        return csr_array((terms, (pairs.first, pairs.second)), (len(study.shares),) * 2)

    def total(terms: csr_array) -> np.ndarray:
        """Add up the pairs' terms, each as often as its two items were drawn together."""
        return np.sum(weights @ terms * weights, axis=1)

    # A pair may stand either way round in the two studies, so both ways are filled in.
    order, known = by_items(study.pairs, signs), by_items(study.pairs, np.ones(len(signs)))
    order, known = (order - order.T).sign(), (known + known.T) > 0
    pairs = drawn.pairs
    lead = order * by_items(pairs, pairs.lead)
    untied_scores = abs(order) * by_items(pairs, pairs.compared)
    untied_ratings = known * by_items(pairs, pairs.differing)
    return tau_of_sums(np.column_stack([total(lead), total(untied_scores), total(untied_ratings)]))


def _drawn_again(
    study: Study, resampling: Resampling, replicates_a_panel: int
) -> Iterator[tuple[Study, np.ndarray]]:
    """Yield a study and how often each of its items is drawn, for some replicates at a time."""
    items, replicates = len(study.shares), resampling.bootstrap.replicates
    generator = np.random.default_rng(resampling.bootstrap.seed)
    chances = np.full(items, 1 / items)
    at_once = min(max(1, _WEIGHTS_AT_ONCE // items), _REPLICATES_AT_ONCE)
    if resampling.draws_raters:
        at_once = replicates_a_panel
    for start in range(0, replicates, at_once):
        weights = generator.multinomial(items, chances, min(at_once, replicates - start))
        drawn = study
        if resampling.draws_raters:
            drawn = _another_panel(study, resampling.bootstrap.generator(start))
        yield drawn, weights.astype(float)


def _another_panel(study: Study, generator: np.random.Generator) -> Study:
    """Draw the raters with replacement, until some of them tell two histograms apart."""
    assert study.panel is not None
    has_rated = np.bincount(study.panel.rater) > 0
    while True:
        times = generator.multinomial(has_rated.sum(), has_rated / has_rated.sum())
        drawn = study.with_raters_drawn(times)
        if np.ptp(drawn.standardized()) > 0:
            return drawn
