"""The prior of `shrink`: a mixture of Dirichlet distributions, fitted to the rows' counts.

Its components are kinds of item, such as loved, hated and divisive ones.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import digamma, gammaln, softmax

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
