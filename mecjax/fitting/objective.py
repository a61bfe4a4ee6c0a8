"""The table of losses, and a study with its loss as arrays for a compiled program.

Each array is padded to one of a few lengths, so that a slightly larger study finds its program
compiled already.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from jax.tree_util import Partial

from mecjax.defaults import RatingLoss
from mecjax.fitting import losses
from mecjax.fitting.models import FIXED, MEC, Model
from mecjax.fitting.study import Study

LossName = RatingLoss | Literal["logistic"]

# The shortest padded lengths. Studies tend to have round sizes, so these are not round.
_FEWEST_ITEMS = 24
_FEWEST_RATERS = 12
_FEWEST_TERMS = 1128
_NARROWEST_BLOCK = 3
_MOST_BLOCKS_PER_WIDTH = 4

# The terms of a loss are most of the work, so their lengths lie closer together.
_TERM_GROWTH = 1.5

# The rank loss ends this cold, in standard deviations of log MEC. One set of ratings has a sharp
# order, which takes a temperature below the gap between neighbours. Several raters blur it anyway.
_COLDEST_FOR_ONE_RATER = 0.003
_COLDEST_TIMES_ITEMS = 0.05
_COLDEST_FOR_SEVERAL_RATERS = 0.03


class BoundLoss(NamedTuple):
    """A function of `losses`, with a study's judgements bound to it.

    Attributes:
        terms: How many terms it adds up.
        negligible: A fall in the loss that is too small to matter.
        cooling: The factor by which its temperature falls. It is 1 if there is none.
    """

    function: Partial
    terms: int
    negligible: float
    cooling: float = 1


class Loss(NamedTuple):
    """A row of the table of losses.

    Attributes:
        bind: Makes the loss for a study.
        curve: How the judgements are taken to follow the scores.
        spent: How many parameters least squares fits. It is 0 for a loss of pairs.
    """

    bind: Callable[[Study], BoundLoss]
    curve: Literal["any rise", "line", "power"]
    spent: int = 0


class Objective(NamedTuple):
    """All that a descent needs of a study.

    Attributes:
        shares: The items' shares, padded with copies of the last.
        positions: Shape (bins,), or that of the shares.
    """

    shares: np.ndarray
    positions: np.ndarray
    loss: BoundLoss
    model: Model = MEC


def objective_of(study: Study, loss: Loss) -> Objective:
    """Pad the study's arrays, and bind them to the loss."""
    shares = _repeat_last(study.shares, _padded_items(study))
    positions = study.positions
    if positions.ndim > 1:
        positions = _repeat_last(positions, len(shares))
    return Objective(shares, positions, loss.bind(study))


def _rank(study: Study) -> BoundLoss:
    items = len(study.shares)
    if study.rater.any():
        coldest = _COLDEST_FOR_SEVERAL_RATERS
    else:
        coldest = min(_COLDEST_FOR_ONE_RATER, _COLDEST_TIMES_ITEMS / items)
    pairs = _comparisons(study)
    function = Partial(losses.rank, pairs, np.float64(coldest))
    half_a_pair = max(1 / items**2, 1e-5)
    return BoundLoss(function, len(pairs.first), half_a_pair, cooling=losses.WARMEST / coldest)


def _logistic(study: Study) -> BoundLoss:
    pairs = _comparisons(study)
    return BoundLoss(Partial(losses.logistic, pairs), len(pairs.first), negligible=1e-6)


def _least_squares(function: Callable[..., losses.Scalar], study: Study) -> BoundLoss:
    ratings = _ratings(study)
    return BoundLoss(Partial(function, ratings), ratings.item.size, negligible=1e-9)


LOSSES: dict[LossName, Loss] = {
    "rank": Loss(_rank, "any rise"),
    "logistic": Loss(_logistic, "any rise"),
    "squared": Loss(partial(_least_squares, losses.squared), "line", spent=4),
    "power": Loss(partial(_least_squares, losses.power), "power", spent=5),
}


def with_fixed_scores(objective: Objective, scores: np.ndarray) -> Objective:
    """Put given scores in the place of MEC, so that only the loss's own parameter is fitted."""
    column = _repeat_last(scores[:, None], len(objective.shares))
    return Objective(column, np.zeros(1), objective.loss, FIXED)


def _padded_items(study: Study) -> int:
    return _padded_length(len(study.shares), _FEWEST_ITEMS)


def with_zeros(array: np.ndarray, length: int) -> np.ndarray:
    """Fill the last axis up to that length with zeros."""
    widths = [(0, 0)] * (array.ndim - 1) + [(0, length - array.shape[-1])]
    return np.pad(array, widths)


def _repeat_last(array: np.ndarray, length: int) -> np.ndarray:
    """Fill the first axis up to that length with copies of its last entry."""
    return array[np.minimum(np.arange(length), len(array) - 1)]


def _padded_length(count: int, shortest: int, growth: float = 2) -> int:
    length = shortest
    while length < count:
        length = math.ceil(length * growth)
    return length


def _comparisons(study: Study) -> losses.Comparisons:
    pairs = study.pairs
    informative = (pairs.first != pairs.second) & (pairs.differing > 0)
    wins = (pairs.differing + pairs.lead) / 2
    columns = pairs.first, pairs.second, wins, pairs.differing - wins
    length = _padded_length(int(informative.sum()), _FEWEST_TERMS, _TERM_GROWTH)
    length = min(length, math.comb(_padded_items(study), 2))
    padded = (with_zeros(column[informative], length) for column in columns)
    return losses.Comparisons(*padded)  # type: ignore[arg-type]


def _ratings(study: Study) -> losses.Ratings:
    """Cut each rater's ratings into blocks of one width, and fill the last one up."""
    sizes = np.bincount(study.rater)
    width = _block_width(sizes)
    blocks_of_rater = -(-sizes // width)
    first_block = blocks_of_rater.cumsum() - blocks_of_rater
    block_count = _padded_length(int(blocks_of_rater.sum()), 1, _TERM_GROWTH)

    order = study.rater.argsort(kind="stable")
    rater = study.rater[order]
    place_in_rater = np.arange(len(order)) - rater.searchsorted(rater)
    places = first_block[rater] * width + place_in_rater

    def in_blocks(column: np.ndarray) -> np.ndarray:
        entries = np.zeros(block_count * width, column.dtype)
        entries[places] = column[order]
        return entries.reshape(block_count, width)

    raters = _padded_length(len(sizes), _FEWEST_RATERS)
    steps = np.arange(_padded_length(int(blocks_of_rater.max()), 1))
    is_own = steps < with_zeros(blocks_of_rater, raters)[:, None]
    blocks = np.where(is_own, with_zeros(first_block, raters)[:, None] + steps, block_count)

    values = study.standardized()
    values = (values - values.mean()) / values.std()
    item, value, present = map(in_blocks, (study.item, values, np.ones(len(order))))
    rater_of_block = in_blocks(study.rater)[:, 0]
    return losses.Ratings(item, value, present, rater_of_block, blocks)  # type: ignore[arg-type]


def _block_width(sizes: np.ndarray) -> int:
    """Fit a block to the usual rater, unless the busiest would then have too many blocks."""
    narrowest = _FEWEST_ITEMS if len(sizes) == 1 else _NARROWEST_BLOCK
    width = _padded_length(math.ceil(sizes.mean()), narrowest)
    # Each rater's list of blocks is as long as the busiest one's.
    while sizes.max() / width > _MOST_BLOCKS_PER_WIDTH * width:
        width *= 2
    return width
