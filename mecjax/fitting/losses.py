"""What the gradient fit minimises. Scores and the items' weights have the shape (items, runs).

A loss returns its value for each run, and its derivatives by the scores and by the sharpness.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mecjax.fitting.study import Study

Array = np.ndarray
Result = tuple[Array, Array, Any]


class Loss(NamedTuple):
    """`at(weights)(scores, sharpness, progress)`, its terms, and a fall too small to matter."""

    at: Callable[[Array], Callable[[Array, Array, float], Result]]
    terms: int
    negligible: float


def standardized_logs(
    scores: Array, weights: Array
) -> tuple[Array, Array, Callable[[Array], Array]]:
    """With their spread before, and the way from a derivative by them to one by the scores."""
    floored = scores + 1e-6 * scores.mean(0) + 1e-100  # a consensus has no logarithm
    shares, logs = weights / weights.sum(0), np.log(floored)
    logs -= (shares * logs).sum(0)
    spread = np.sqrt((shares * logs**2).sum(0) + 1e-24)
    z = logs / spread

    def back(slopes: Array) -> Array:
        slopes = (slopes - shares * (slopes.sum(0) + z * (slopes * z).sum(0))) / (spread * floored)
        return slopes + 1e-6 * slopes.mean(0)

    return z, spread, back


def _over_pairs(
    study: Study, terms: Callable[[Array, Array, Array, Array, float], Result], negligible: float
) -> Loss:
    """`terms(gaps, differing, lead, sharpness, progress)` sees differences in the logarithms."""
    pairs = study.pairs
    first, second, _, differing, lead = (
        a[(pairs.first != pairs.second) & (pairs.differing > 0)] for a in pairs
    )
    places = np.tile(np.arange(len(first)), 2), np.r_[first, second]
    minus = csr_array((np.repeat([1.0, -1.0], len(first)), places), (len(first), len(study.shares)))

    def at(weights: Array) -> Callable[[Array, Array, float], Result]:
        both = weights[first] * weights[second]
        both /= np.maximum(differing @ both, 1)
        counts = both * differing[:, None], both * lead[:, None]

        def loss(scores: Array, sharpness: Array, progress: float) -> Result:
            z, _, back = standardized_logs(scores, weights)
            value, slopes, by_sharpness = terms(minus @ z, *counts, sharpness, progress)
            return value, back(minus.T @ slopes), by_sharpness

        return loss

    return Loss(at, len(first), negligible)


def rank(study: Study) -> Loss:
    """A smooth share of pairs in the wrong order, which sharpens as `progress` goes from 0 to 1."""
    items = len(study.shares)
    coldest = min(0.003, 0.05 / items) if not study.rater.any() else 0.03

    def terms(gaps: Array, _: Array, lead: Array, __: Array, progress: float) -> Result:
        temperature = 0.3 * (coldest / 0.3) ** progress
        order = np.tanh(gaps / temperature)
        agreeing = lead * order
        return 0.5 - agreeing.sum(0) / 2, (agreeing * order - lead) / (2 * temperature), 0.0

    return _over_pairs(study, terms, max(1 / items**2, 1e-5))


def logistic(study: Study) -> Loss:
    """Minus the mean log-likelihood of the choices. The slope is e to the sharpness."""

    def terms(gaps: Array, differing: Array, lead: Array, sharpness: Array, _: float) -> Result:
        half = gaps * (np.exp(sharpness) / 2)
        slopes, size = differing * np.tanh(half) - lead, np.abs(half)
        value = differing * (size + np.log1p(np.exp(-2 * size))) - lead * half
        return value.sum(0), slopes * (np.exp(sharpness) / 2), (slopes * half).sum(0)

    return _over_pairs(study, terms, 1e-6)


def squared(study: Study) -> Loss:
    """1 - R² of rating ≈ a · MEC + b. Each rater has a line, and R is their mean correlation."""
    y = study.standardized()
    y = (y - y.mean()) / y.std()
    shape = study.rater.max() + 1, len(study.shares)
    ones, ys, squares = (csr_array((y**k, (study.rater, study.item)), shape) for k in range(3))

    def at(weights: Array) -> Callable[[Array, Array, float], Result]:
        n = np.maximum(ones @ weights, 1e-100)
        mean_y = ys @ weights / n
        spread_y = squares @ weights - n * mean_y**2

        def loss(scores: Array, _: Array, __: float) -> Result:
            unit = scores.max(0) + 1e-300
            s = (scores - scores.mean(0)) / unit
            mean = ones @ (weights * s) / n
            spread = ones @ (weights * s * s) - n * mean**2
            varies = (spread_y > 1e-9) & (spread > 1e-14 * n * mean**2 + 1e-26)
            spread, part = np.where(varies, spread, 1), n * (spread_y > 1e-9)
            part /= np.maximum(part.sum(0), 1e-100)
            scale = part * varies / np.sqrt(spread * np.where(varies, spread_y, 1))
            rho = (ys @ (weights * s) - n * mean * mean_y) * scale
            slopes = ys.T @ scale + ones.T @ (rho * mean / spread - scale * mean_y)
            slopes -= s * (ones.T @ (rho / spread))
            return 1 - rho.sum(0) ** 2, -2 * rho.sum(0) * weights * slopes / unit, 0.0

        return loss

    return Loss(at, shape[0], 1e-9)


LOSSES = {"rank": rank, "squared": squared, "logistic": logistic}
