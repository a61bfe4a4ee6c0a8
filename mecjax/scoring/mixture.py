"""The prior of `shrink`: a mixture of Dirichlet distributions, fitted to the rows' counts.

Its components are kinds of item, such as loved, hated and divisive ones. One fit by EM ends in one
of many optima, so several are made side by side, and their mixtures are averaged.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import digamma, gammaln

MOST_COMPONENTS = 8
_ROWS_A_COMPONENT = 25
_FITS = 6

# Further steps no longer lower the error of the averaged fits.
_STEPS = 64

# Minka's steps are short, so each is taken this many times as far. From 2 on they would overshoot.
_STRIDE = 1.9

# The memberships of this many rows stay in a core's cache.
_ROWS_A_BLOCK = 2000

# The items of one kind are more alike than all are. At first a component counts as this many times
# the people that a single one would.
_FIRST_CLOSENESS = 4

# It never counts as more people than this, so a large item hardly moves.
_MOST_PEOPLE = 300
_MOST_PEOPLE_A_ROW = 3
_LEAST_IN_A_BIN = 0.01

# A flat component of this weight takes the rows that are like no other.
_WEIGHT_OF_THE_UNUSUAL = 0.002

# A component that counts as a tenth of a person expects items on which all agree, on any answer.
_WEIGHT_OF_THE_UNANIMOUS = 0.005
_PEOPLE_OF_THE_UNANIMOUS = 0.1


class Mixture(NamedTuple):
    """Each component's weight, and its Dirichlet parameters as (components, bins).

    Attributes:
        roles: Each bin's steps from the commonest answer, towards the side that most rows lean to.
            They stay as they are if the scale is mirrored, or gains a point at either end.
    """

    weights: np.ndarray
    components: np.ndarray
    roles: np.ndarray


def fit_mixture(counts: np.ndarray) -> Mixture:
    """Fit it to rows that all have people. The mirrored rows get its mirror image."""
    direction = -1 if _leans_low(counts.astype(float)) else 1
    counts = counts[:, ::direction].astype(float)
    bins = counts.shape[1]
    commonest = (counts / counts.sum(axis=1, keepdims=True)).sum(axis=0).argmax()
    roles = np.arange(bins) - commonest
    weights, components = _averaged_fits(counts, roles)

    fixed_weights = [_WEIGHT_OF_THE_UNUSUAL, _WEIGHT_OF_THE_UNANIMOUS]
    weights = np.append(weights * (1 - sum(fixed_weights)), fixed_weights)
    unanimous = np.full(bins, _PEOPLE_OF_THE_UNANIMOUS / bins)
    components = np.vstack([components, np.ones(bins), unanimous])

    # The draws are dealt to the components in their order, so those that are alike should be near.
    order = _variances(components).argsort(kind="stable")
    return Mixture(weights[order], components[order, ::direction], roles[::direction])


def components_for(rows: int) -> int:
    """Return how many components a fit to this many rows can bear."""
    return min(max(rows // _ROWS_A_COMPONENT, 1), MOST_COMPONENTS)


def _leans_low(counts: np.ndarray) -> bool:
    """Choose one of a scale's two directions, so that the mirrored rows get the other."""
    lopsided = (counts - counts[:, ::-1]) / counts.sum(axis=1, keepdims=True)
    lean = lopsided.mean(axis=0) @ np.linspace(-1, 1, counts.shape[1])
    if abs(lean) > 1e-9:
        return bool(lean < 0)
    differences = lopsided[np.abs(lopsided) > 1e-9]
    return bool((differences[:1] > 0).any())


def _variances(components: np.ndarray) -> np.ndarray:
    """Return the variance of the answers that each component expects within an item."""
    people = components.sum(axis=1)
    shares = components / people[:, None]
    places = np.linspace(0, 1, components.shape[1])
    return (shares @ places**2 - (shares @ places) ** 2) * people / (people + 1)


def _averaged_fits(counts: np.ndarray, roles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Run all fits by EM, and return their weights and components as one mixture."""
    distinct, repeats = np.unique(counts, axis=0, return_counts=True)
    rows = _Rows(distinct, repeats)
    most_people = min(_MOST_PEOPLE, _MOST_PEOPLE_A_ROW * len(counts))
    kinds = components_for(len(counts))

    by_bin = [generator_of(role).random((_FITS, MOST_COMPONENTS)) for role in roles.tolist()]
    lots = np.stack(by_bin, axis=-1)[:, :kinds]
    starts = [_first_shares(distinct, repeats, of_a_fit) for of_a_fit in lots]

    # The arrays run over (kinds, fits), so that a sum over the kinds adds whole runs of numbers.
    first_people = min(_FIRST_CLOSENESS * _people_of_one_component(distinct, repeats), most_people)
    components = first_people * np.stack(starts, axis=1).reshape(kinds * _FITS, -1)
    weights = np.full((kinds, _FITS), 1 / kinds)
    for _ in range(_STEPS):
        members = rows.members_by_term(weights, components)
        components = np.maximum(rows.improved(components, members), _LEAST_IN_A_BIN)
        components *= np.minimum(1, most_people / components.sum(axis=1, keepdims=True))
        sizes = rows.sizes(members).reshape(kinds, _FITS) + 1  # so that none dies out
        weights = sizes / sizes.sum(axis=0)
    return weights.ravel() / _FITS, components


class _Rows:
    """Rows as flags for the *terms* of their log likelihood, which are far fewer than the entries.

    A Dirichlet-multinomial has a term for each bin's count, and a negative one for the total. The
    total is treated as one more bin.
    """

    def __init__(self, counts: np.ndarray, repeats: np.ndarray) -> None:
        with_totals = _with_totals(counts)
        rows, bins = with_totals.shape
        values, value_of_entry = np.unique(with_totals, return_inverse=True)
        keys = value_of_entry.reshape(rows, bins) + len(values) * np.arange(bins)
        terms, term_of_entry = np.unique(keys, return_inverse=True)
        self._bin, value = np.divmod(terms, len(values))
        self._count = values[value, None]
        self._first_terms = np.searchsorted(self._bin, np.arange(bins))

        row_starts = np.arange(0, with_totals.size + 1, bins)
        flags = csr_array((np.ones(with_totals.size), term_of_entry.ravel(), row_starts))
        rows_a_block = max(_ROWS_A_BLOCK, len(terms))
        blocks = [slice(start, start + rows_a_block) for start in range(0, rows, rows_a_block)]
        repeated_flags = (flags * repeats[:, None]).tocsr()
        self._blocks = [(flags[block], repeated_flags[block].T) for block in blocks]

    def members_by_term(self, weights: np.ndarray, components: np.ndarray) -> np.ndarray:
        """Count, as (terms, components), the rows with each term that each component expects."""
        terms = self._differences(gammaln, components)
        of_totals = slice(self._first_terms[-1], None)
        terms[of_totals] = np.log(weights.ravel()) - terms[of_totals]

        members = np.zeros(terms.shape)
        for flags, repeated_flags in self._blocks:
            log_odds = np.ascontiguousarray((flags @ terms).T).reshape(*weights.shape, -1)
            odds = np.exp(log_odds - log_odds.max(axis=0))
            chances = odds / odds.sum(axis=0)
            members += repeated_flags @ chances.reshape(weights.size, -1).T
        return members

    def sizes(self, members: np.ndarray) -> np.ndarray:
        """Count each component's rows. Every row has one term for its total."""
        return members[self._first_terms[-1] :].sum(axis=0)

    def improved(self, components: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Take a step of Minka's fixed point, from "Estimating a Dirichlet distribution" (2000)."""
        gains = members * self._differences(digamma, components)
        by_bin = np.add.reduceat(gains, self._first_terms)
        factors = by_bin[:-1] / np.maximum(by_bin[-1], np.finfo(float).tiny)
        return components * factors.T**_STRIDE

    def _differences(self, function: np.ufunc, components: np.ndarray) -> np.ndarray:
        """Return f(count + a) - f(a) for each term, where a is each component's own parameter."""
        by_bin = _with_totals(components).T
        return function(self._count + by_bin[self._bin]) - function(by_bin)[self._bin]


def _with_totals(rows: np.ndarray) -> np.ndarray:
    return np.column_stack([rows, rows.sum(axis=1)])


def _people_of_one_component(counts: np.ndarray, repeats: np.ndarray) -> float:
    """Estimate the sum of one Dirichlet's parameters, from how often two people of a row agree.

    If two of any rows agree with the chance s, two of one row do with s + (1 - s) / (people + 1).
    """
    totals = counts.sum(axis=1, keepdims=True)
    shares = np.average(counts / totals, axis=0, weights=repeats)
    by_chance = shares @ shares
    has_a_pair = totals[:, 0] > 1
    if not has_a_pair.any():
        return _MOST_PEOPLE
    pairs = (totals * (totals - 1))[has_a_pair]
    agreeing = (counts * (counts - 1))[has_a_pair] / pairs
    excess = np.average(agreeing.sum(axis=1), weights=repeats[has_a_pair]) - by_chance
    return float(max((1 - by_chance) / excess - 1, 1)) if excess > 0 else _MOST_PEOPLE


def _first_shares(counts: np.ndarray, repeats: np.ndarray, lots: np.ndarray) -> np.ndarray:
    """Start from distinct rows that lie far apart, picked as k-means++ picks them.

    Each row waits for a random time, divided by its chance, and the first to arrive is picked. That
    time comes from its own counts and from the `lots`, which have a number for each pick and bin.
    So neither the rows' order nor a change in a few of them changes a pick.
    """
    pooled = repeats @ counts
    smoothed = counts + pooled / pooled.sum() * 5 + 0.1
    shares = smoothed / smoothed.sum(axis=1, keepdims=True)
    distances = np.ones(len(shares))
    starts = []
    for lot in lots:
        uniform = counts @ lot % 1
        waits = -np.log1p(-uniform) / (repeats * distances + np.finfo(float).eps)
        starts.append(shares[waits.argmin()])
        distances = np.minimum(distances, ((shares - starts[-1]) ** 2).sum(axis=1))
    return np.array(starts)


def generator_of(role: int) -> np.random.Generator:
    """Return the random numbers of the bin that has this role."""
    return np.random.default_rng([abs(role), role < 0])
