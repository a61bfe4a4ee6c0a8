"""What the gradient fit minimises. Scores and weights have the shape (runs, rows)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mecjax.fitting.rated import Rated

_MOST_OFFSETS = 24


class Loss(NamedTuple):
    """`function(scores, weights, data, progress)`, and a fall in it too small to matter."""

    function: Callable[[Array, Array, Rated, Array], Array]
    negligible: Callable[[int], float]


def _standardized(values: Array, weights: Array) -> Array:
    shares = weights / weights.sum(-1, keepdims=True)
    values = values - (shares * values).sum(-1, keepdims=True)
    return values / jnp.sqrt((shares * values**2).sum(-1, keepdims=True) + 1e-100)


def _squared(scores: Array, weights: Array, data: Rated, progress: Array) -> Array:
    """1 - R² of rating ≈ a · MEC + b, with a and b at their best."""
    score, rating = (_standardized(v, weights) for v in (scores, data.ratings[None]))
    return 1 - ((weights * score * rating).sum(-1) / weights.sum(-1)) ** 2


def _rank(scores: Array, weights: Array, data: Rated, progress: Array) -> Array:
    """A smooth share of pairs in the wrong order, which sharpens as `progress` goes from 0 to 1."""
    rows = scores.shape[-1]
    temperature = 0.3 * (min(0.003, 0.05 / rows) / 0.3) ** progress
    floor = 1e-6 * scores.mean(-1, keepdims=True) + 1e-100  # a consensus has no logarithm
    z = _standardized(jnp.log(scores + floor), weights)

    offsets, counts = _offsets(rows)
    partners = (np.arange(rows) + offsets[:, None]) % rows
    order = jnp.sign(data.ranks[partners] - data.ranks[None]).astype(z.dtype)[None]
    pairs = weights[:, None] * weights[:, partners] * jnp.abs(order) * counts[None, :, None]
    wrong = jax.nn.sigmoid(2 * order * (z[:, None] - z[:, partners]) / temperature)
    return (pairs * wrong).sum((1, 2)) / jnp.maximum(pairs.sum((1, 2)), 1)


def _offsets(rows: int) -> tuple[np.ndarray, np.ndarray]:
    """How far apart, in the order of the ratings, the pairs are; and how many offsets each is for.

    Up to 49 rows that is every pair. Beyond, it is a sample that keeps the close pairs, which
    decide the last digits, so that the cost stays linear in the rows.
    """
    half = rows // 2
    offsets = np.arange(1, half + 1)
    if half > _MOST_OFFSETS:
        offsets = np.unique(np.geomspace(1, half, _MOST_OFFSETS).round().astype(int))
    borders = np.concatenate([[0.5], (offsets[1:] + offsets[:-1]) / 2, [rows / 2]])
    return offsets, np.diff(borders)


LOSSES = {
    "rank": Loss(_rank, lambda rows: max(1 / rows**2, 1e-5)),
    "squared": Loss(_squared, lambda rows: 1e-9),
}
