"""Rank MEC among all histograms of 100 people on the same positions."""

from functools import lru_cache

import numpy as np

from mecjax.datasets.all_histograms import corpus_sample
from mecjax.measures.table import parse
from mecjax.scoring.recipes import make_recipe, steps_for
from mecjax.scoring.score_rows import Shared, score_on_numpy

_PEOPLE = 100


def all_scores(
    positions: np.ndarray, alpha: np.ndarray, beta: np.ndarray, radius: np.ndarray
) -> np.ndarray:
    """Return the scores of all histograms, or of a fair sample of them, in order."""
    if positions.ndim > 1 or alpha.ndim or beta.ndim or radius.ndim:
        raise ValueError("mec_percentile needs the same positions, α, β and radius for all rows")
    distinct = tuple(np.unique(positions))
    return _sorted_scores(distinct, float(alpha), float(beta), float(radius))


@lru_cache(maxsize=16)
def _sorted_scores(
    positions: tuple[float, ...], alpha: float, beta: float, radius: float
) -> np.ndarray:
    parameters = {"alpha": np.array(alpha), "beta": np.array(beta), "radius": np.array(radius)}
    steps, values = steps_for(parse("mec"), parameters)
    recipe = make_recipe(steps, values, np.array(positions), "float64", "float64")
    arrays = values | {"positions": positions}
    shared = Shared({name: np.reshape(value, (1, -1)) for name, value in arrays.items()}, [None])

    parts = []
    for masses in corpus_sample(_PEOPLE, len(positions)):
        parts += score_on_numpy(recipe, {"masses": masses}, shared)
    return np.sort(np.concatenate(parts))
