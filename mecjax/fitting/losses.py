"""The losses that a gradient fit minimises. JAX works out their derivatives.

After its own data, each loss takes the same four arguments:

- `scores`: each item's MEC.
- `weights`: how often each item counts. That is 1 in a plain fit, any count in a bootstrap
  replicate, and 0 for an item that is left out or only pads the arrays.
- the logarithm of the loss's own parameter, which is fitted with α and β. That is the logistic
  model's slope, or the power γ.
- `cooled`: runs from 0 to 1 as the rank loss sharpens.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

PerItem = Float[Array, " items"]
Scalar = Float[Array, ""]

# The rank loss starts at this temperature, in standard deviations of log MEC.
WARMEST = 0.3

# A consensus scores 0, which has no logarithm. So this part of the mean is added to every score.
_SCORE_FLOOR = 1e-6

# Keeps 0 / 0 out of a value and its derivatives, and is too small to change any other quotient.
_TINY = 1e-100

# A variance below this, of numbers near 1, is rounding noise.
_NOISE_VARIANCE = 1e-24


class Comparisons(NamedTuple):
    """Pairs of items, and how often the first was judged more polarized, and less."""

    first: Int[Array, " pairs"]
    second: Int[Array, " pairs"]
    wins: Float[Array, " pairs"]
    defeats: Float[Array, " pairs"]


class Ratings(NamedTuple):
    """Ratings in blocks, each of one rater. An entry that is not `present` is padding.

    So each rater's are added up in a fixed order. A GPU's scatter would add them as they come.

    Attributes:
        rater: Each block's rater.
        blocks: Each rater's blocks. An index past the last block is padding.
    """

    item: Int[Array, "blocks width"]
    value: Float[Array, "blocks width"]
    present: Float[Array, "blocks width"]
    rater: Int[Array, " blocks"]
    blocks: Int[Array, "raters most"]


def rank(
    pairs: Comparisons,
    coldest: Scalar,
    scores: PerItem,
    weights: PerItem,
    log_parameter: Scalar,
    cooled: Scalar,
) -> Scalar:
    """Count the share of comparisons that the scores get wrong, with tanh in place of the sign."""
    gaps, wins, defeats = _compare(pairs, scores, weights)
    temperature = WARMEST * (coldest / WARMEST) ** cooled
    agreement = jnp.sum((wins - defeats) * jnp.tanh(gaps / temperature))
    return (1 - agreement) / 2


def logistic(
    pairs: Comparisons, scores: PerItem, weights: PerItem, log_slope: Scalar, cooled: Scalar
) -> Scalar:
    """Return minus the mean log-likelihood of the choices, which are logistic in log MEC."""
    gaps, wins, defeats = _compare(pairs, scores, weights)
    log_odds = jnp.exp(log_slope) * gaps
    surprise_at_a_win = jax.nn.softplus(-log_odds)
    surprise_at_a_defeat = surprise_at_a_win + log_odds
    return jnp.sum(wins * surprise_at_a_win + defeats * surprise_at_a_defeat)


def squared(
    ratings: Ratings, scores: PerItem, weights: PerItem, log_parameter: Scalar, cooled: Scalar
) -> Scalar:
    """Return 1 - R² of rating ≈ a · MEC + b.

    Each rater has a line of their own, and R is the raters' mean correlation.
    """
    return _unexplained(ratings, _relative(scores), weights)


def power(
    ratings: Ratings, scores: PerItem, weights: PerItem, log_power: Scalar, cooled: Scalar
) -> Scalar:
    """Return 1 - R² of rating ≈ a · MEC^γ + b. Each rater has an a and a b, and all share γ."""
    gamma = jnp.exp(log_power)
    is_positive = scores > 0
    logs = jnp.log(jnp.where(is_positive, _relative(scores), 1))
    # Box and Cox's (x^γ - 1) / γ keeps its digits as γ nears 0, where it becomes log x.
    bent = jnp.where(is_positive, jnp.expm1(gamma * logs), -1) / gamma
    return _unexplained(ratings, bent, weights)


def _relative(scores: PerItem) -> PerItem:
    return scores / (jax.lax.stop_gradient(scores.max()) + _TINY)


def _unexplained(ratings: Ratings, predictor: PerItem, weights: PerItem) -> Scalar:
    """Return 1 - R² of each rater's line on a predictor whose size is near 1."""
    counts = weights[ratings.item] * ratings.present

    def sum_by_rater(values: Array | float) -> Array:
        by_block = jnp.sum(counts * values, axis=1)
        return by_block.at[ratings.blocks].get(mode="fill", fill_value=0).sum(axis=1)

    sizes = sum_by_rater(1.0)

    def centred(values: Array) -> Array:
        means = sum_by_rater(values) / (sizes + _TINY)
        return values - means[ratings.rater, None]

    x = centred(predictor[ratings.item])
    y = centred(ratings.value)
    x_squares = sum_by_rater(x * x)
    y_squares = sum_by_rater(y * y)

    # A rater who gives one rating to everything has no say.
    has_a_say = y_squares > _NOISE_VARIANCE * sizes
    defined = has_a_say & (x_squares > _NOISE_VARIANCE * sizes)
    norms = jnp.sqrt(jnp.where(defined, x_squares * y_squares, 1))
    correlations = jnp.where(defined, sum_by_rater(x * y) / norms, 0)
    say = jnp.where(has_a_say, sizes, 0)
    mean_correlation = jnp.sum(say * correlations) / (jnp.sum(say) + _TINY)
    return 1 - mean_correlation**2


def standardized_logs(scores: PerItem, weights: PerItem) -> tuple[PerItem, Scalar]:
    """Standardize the logarithms of the scores. Also return their standard deviation."""
    floor = _SCORE_FLOOR * jnp.average(scores, weights=weights)
    logs = jnp.log(scores + floor + _TINY)
    centred = logs - jnp.average(logs, weights=weights)
    deviation = jnp.sqrt(jnp.average(centred**2, weights=weights) + _NOISE_VARIANCE)
    return centred / deviation, deviation


def _compare(pairs: Comparisons, scores: PerItem, weights: PerItem) -> tuple[Array, Array, Array]:
    """Return each pair's gap in standardized log MEC, and its wins and defeats as shares of all."""
    logs, _ = standardized_logs(scores, weights)
    gaps = logs[pairs.first] - logs[pairs.second]
    pair_weights = weights[pairs.first] * weights[pairs.second]
    total = jnp.sum(pair_weights * (pairs.wins + pairs.defeats))
    share = pair_weights / (total + _TINY)
    return gaps, share * pairs.wins, share * pairs.defeats
