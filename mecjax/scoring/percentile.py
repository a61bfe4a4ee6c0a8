"""Rank MEC among all histograms of 100 people on the same positions."""

from functools import lru_cache

import numpy as np

from mecjax.backends.values import SameArray
from mecjax.datasets.all_histograms import corpus_sample
from mecjax.measures.table import parse
from mecjax.scoring.arrays import library_of
from mecjax.scoring.recipes import make_recipe, score_on_numpy, steps_for

_PEOPLE = 100

# A score that is lower by no more than this part of it, or this many ulps, is a tie.
_TIE_TOLERANCE = 1e-13
_TIE_ULPS = 8


def all_scores(
    positions: np.ndarray, alpha: np.ndarray, beta: np.ndarray, radius: np.ndarray
) -> np.ndarray:
    """Return the scores of all histograms, or of a fair sample of them, in order."""
    if positions.ndim > 1 or alpha.ndim or beta.ndim or radius.ndim:
        raise ValueError("mec_percentile needs the same positions, α, β and radius for all rows")
    distinct = tuple(np.unique(positions))
    return _sorted_scores(distinct, float(alpha), float(beta), float(radius))


def among(ranking: SameArray, scores: SameArray) -> SameArray:
    """Return for each score the percentage of `all_scores` that are lower."""
    slack = max(_TIE_TOLERANCE, _TIE_ULPS * float(np.finfo(scores.dtype).eps))
    lower = ranking.searchsorted(scores.astype(float) * (1 - slack)).astype(float)
    xp = library_of(scores)
    return xp.where(xp.isnan(scores), np.nan, 100 * lower / len(ranking))


@lru_cache(maxsize=16)
def _sorted_scores(
    positions: tuple[float, ...], alpha: float, beta: float, radius: float
) -> np.ndarray:
    parameters = {"alpha": np.array(alpha), "beta": np.array(beta), "radius": np.array(radius)}
    steps, values = steps_for(parse("mec"), parameters)
    recipe = make_recipe(steps, values, np.array(positions), "float64")
    shared = {name: value.reshape(1, 1) for name, value in values.items()}
    shared["positions"] = np.array([positions])

    parts = []
    for masses in corpus_sample(_PEOPLE, len(positions)):
        parts += score_on_numpy(recipe, {"masses": masses}, shared)
    return np.sort(np.concatenate(parts))
