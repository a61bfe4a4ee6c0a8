"""The posterior mean of each row's score, under a prior that is fitted to all rows.

The prior is a mixture of Dirichlet distributions: some kinds of item, such as loved, hated and
divisive ones. A row's posterior is such a mixture too, and its score is averaged over draws from
it. The score of the mean histogram would not do: five angry people among ten average ones look like
two camps.

All rows make their draws from the same fixed numbers, so a score depends on the counts alone.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import digamma, gammaln, ndtri, softmax

from mecjax.devices.threads import for_each_in_threads
from mecjax.scoring.batches import Scored, distinct_rows
from mecjax.scoring.scorer import Scorer

MOST_COMPONENTS = 8
_ROWS_A_COMPONENT = 25
_STEPS = 200

# A component counts as this many people at first, and at most, so a large item hardly moves.
_FIRST_PEOPLE = 20
_MOST_PEOPLE = 300
_MOST_PEOPLE_A_ROW = 3
_LEAST_IN_A_BIN = 0.01

# A flat component of this weight takes the rows that are like no other.
_WEIGHT_OF_THE_UNUSUAL = 0.002

_DRAWS = 128
_BLOCKS = 8
_ENTRIES_AT_ONCE = 2_000_000
_ENTRIES_A_THREAD = 50_000

# A normal number far in its lower tail would otherwise give a negative mass.
_LEAST_ROOT = 0.01


class Mixture(NamedTuple):
    """Each component's weight, and its Dirichlet parameters as (components, bins)."""

    weights: np.ndarray
    components: np.ndarray


class _Rows:
    """Counts as flags for the pairs of a bin and a count, which are far fewer than the entries."""

    def __init__(self, counts: np.ndarray) -> None:
        rows, bins = counts.shape
        values, value_of_entry = np.unique(counts, return_inverse=True)
        keys = value_of_entry.reshape(rows, bins) * bins + np.arange(bins)
        pairs, pair_of_entry = np.unique(keys, return_inverse=True)
        self.count = values[pairs // bins]
        self.bin = pairs % bins

        # A row has one flag for each of its bins, in the column of that bin's pair.
        ones = np.ones(counts.size)
        row_starts = np.arange(0, counts.size + 1, bins)
        self.flags = csr_array((ones, pair_of_entry.ravel(), row_starts))

        people = counts.sum(axis=1)
        self.totals, self.total_of_row = np.unique(people, return_inverse=True)

    def memberships(self, mixture: Mixture) -> np.ndarray:
        """Return each row's chance to come from each component."""
        # The Dirichlet-multinomial log likelihood has a term for each bin and one for the total.
        of_pair = mixture.components[:, self.bin].T
        term_of_pair = gammaln(self.count[:, None] + of_pair) - gammaln(of_pair)
        by_bins = self.flags @ term_of_pair

        people = mixture.components.sum(axis=1)
        term_of_total = gammaln(people) - gammaln(self.totals[:, None] + people)
        by_total = term_of_total[self.total_of_row]

        log_chances = np.log(mixture.weights) + by_bins + by_total
        return softmax(log_chances, axis=1)

    def improved(self, components: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Take a step of Minka's fixed point, from "Estimating a Dirichlet distribution" (2000)."""
        of_pair = components[:, self.bin].T
        people = components.sum(axis=1)
        gains = (self.flags.T @ members) * (
            digamma(self.count[:, None] + of_pair) - digamma(of_pair)
        )
        above = np.array([np.bincount(self.bin, own) for own in gains.T])
        by_total = digamma(self.totals[:, None] + people) - digamma(people)
        below = (members * by_total[self.total_of_row]).sum(axis=0)
        return components * above / np.maximum(below, np.finfo(float).tiny)[:, None]


def components_for(rows: int) -> int:
    """Return how many components this many rows can bear."""
    return min(max(rows // _ROWS_A_COMPONENT, 1), MOST_COMPONENTS)


def fit_mixture(counts: np.ndarray) -> Mixture:
    """Fit a mixture of Dirichlet-multinomials by EM, to rows that all have some people."""
    distinct, repeats = np.unique(counts.astype(float), axis=0, return_counts=True)
    rows = _Rows(distinct)
    most_people = min(_MOST_PEOPLE, _MOST_PEOPLE_A_ROW * len(counts))

    mixture = _first_mixture(distinct, repeats, components_for(len(counts)))
    for _ in range(_STEPS):
        members = rows.memberships(mixture) * repeats[:, None]
        components = np.maximum(rows.improved(mixture.components, members), _LEAST_IN_A_BIN)
        components *= np.minimum(1, most_people / components.sum(axis=1, keepdims=True))
        weights = members.sum(axis=0) + 1  # so that none dies out
        mixture = Mixture(weights / weights.sum(), components)

    weights = np.append(mixture.weights * (1 - _WEIGHT_OF_THE_UNUSUAL), _WEIGHT_OF_THE_UNUSUAL)
    return Mixture(weights, np.vstack([mixture.components, np.ones(counts.shape[1])]))


def _first_mixture(counts: np.ndarray, repeats: np.ndarray, kinds: int) -> Mixture:
    """Start from rows that lie far apart, picked as k-means++ picks them."""
    generator = np.random.default_rng(0)
    smoothed = counts + counts.T @ repeats / (counts.sum(axis=1) @ repeats) * 5 + 0.1
    shares = smoothed / smoothed.sum(axis=1, keepdims=True)
    distances = np.ones(len(shares))
    starts = []
    for _ in range(kinds):
        chances = repeats * distances + np.finfo(float).eps
        starts.append(shares[generator.choice(len(shares), p=chances / chances.sum())])
        distances = np.minimum(distances, ((shares - starts[-1]) ** 2).sum(axis=1))
    return Mixture(np.full(kinds, 1 / kinds), _FIRST_PEOPLE * np.array(starts))


def posterior_means(
    mixture: Mixture,
    scorer: Scorer,
    counts: np.ndarray,
    score: Callable[[Scorer, np.ndarray], Scored],
) -> Scored:
    """Average what `score` gives over each row's posterior. A row without people gets NaN."""
    rows, bins = counts.shape
    firsts = of_row = np.arange(rows)
    if rows and not (counts % 1).any():
        firsts, of_row = distinct_rows(counts)
    # A long job has its share of repeats too.
    expected_rows = len(firsts) * max(scorer.engine.rows / max(rows, 1), 1)
    scorer = scorer.for_job(expected_rows * _DRAWS)

    means = {name: np.empty(len(firsts), scorer.precision) for name in scorer.measures}
    step = max(1, _ENTRIES_AT_ONCE // (_DRAWS * bins))
    for start in range(0, len(firsts), step):
        some = slice(start, start + step)
        drawn = _draws(mixture, counts[firsts[some]].astype(float))
        for name, values in score(scorer, drawn).scores.items():
            means[name][some] = values.mean(axis=1)

    has_people = counts.any(axis=1)
    return Scored(
        counts, {name: np.where(has_people, own[of_row], np.nan) for name, own in means.items()}
    )


def _draws(mixture: Mixture, counts: np.ndarray) -> np.ndarray:
    """Return (rows, draws, bins) masses, whose shares follow each row's posterior."""
    # Each component gets its part of the draws, in pairs that err in opposite directions.
    reached = _Rows(counts).memberships(mixture).cumsum(axis=1)
    marks = (np.arange(_DRAWS) // 2 + 0.5) / (_DRAWS // 2)
    component = (reached[:, None, :-1] < marks[:, None]).sum(axis=-1)

    normal, log_uniform = _noise(counts.shape[1])
    drawn = np.empty((len(counts), _DRAWS, counts.shape[1]))
    step = max(1, _ENTRIES_A_THREAD // normal.size)

    def fill(start: int) -> None:
        some = slice(start, start + step)
        shapes = counts[some, None] + mixture.components[component[some]]
        # Gamma(a) is Gamma(a + 1) · U^(1/a), and by Wilson and Hilferty that is a normal's cube.
        variance = 1 / (9 * (shapes + 1))
        root = 1 - variance + normal * np.sqrt(variance)
        root = np.maximum(root, _LEAST_ROOT)
        one_shape_up = (shapes + 1) * root * root * root
        drawn[some] = one_shape_up * np.exp(log_uniform / shapes)

    for_each_in_threads(fill, range(0, len(counts), step))
    return drawn


@cache
def _noise(bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Return normal numbers and logarithms of uniform ones, evenly spread, as (draws, bins)."""
    generator = np.random.default_rng(0)

    def uniform() -> np.ndarray:
        # Each block is evenly spread by itself too, as a minor component gets only a few.
        lower_half = (np.arange(_DRAWS // 2) + 0.5) / _DRAWS
        by_stratum = np.tile(lower_half.reshape(-1, _BLOCKS), (bins, 1, 1))
        dealt_to_blocks = generator.permuted(by_stratum, axis=2)
        by_block = generator.permuted(dealt_to_blocks, axis=1)
        shuffled = by_block.T.reshape(-1, bins)

        # Each number is paired with its mirror image, and a coin says which comes first.
        is_lower_first = generator.random(shuffled.shape) < 0.5
        first = np.where(is_lower_first, shuffled, 1 - shuffled)
        pairs = np.stack([first, 1 - first], axis=1)
        return pairs.reshape(_DRAWS, bins)

    normal = ndtri(uniform())
    return normal / normal.std(), np.log(uniform())
