"""Intervals for few people, from the likelihood region of their counts.

A bootstrap never draws an answer that nobody gave, so three people who agree would get the
interval [0, 0]. The likelihood region holds all shares p that could well have given the counts c:

    2 Σ cᵢ log(cᵢ / n pᵢ) ≤ k

k is a quantile of χ². The interval runs from the least to the greatest score in it. The
region is convex, so it is searched along rays that start at the sample's own shares.
"""

from functools import cache

import numpy as np

# On two camps the bootstrap covers under 90% up to about this many people. So it does in a larger
# sample while this few differ from the commonest answer: `python -m experiments.few_people`.
MOST_PEOPLE = 60
MOST_DISSENTERS = 10

# A smooth score has one degree of freedom. MEC has kinks, and with one the region covers only 82%
# on two camps.
USUAL_FREEDOM = 2.0

_RAYS = 256

# The first rays point at agreement on one bin, and at two camps at the ends.
_MOST_CORNERS = 16
_SHARES_OF_A_CAMP = (0.5, 0.65, 0.8)

# A divisor that would be 0 is this instead.
_TINY = 1e-300

# Random targets with so small a concentration lie near the corners and edges, as extreme scores do.
_CONCENTRATION = 0.15
_NEWTON_STEPS = 5


def shares_in_region(counts: np.ndarray, level: float, freedom: float) -> np.ndarray:
    """Return (points, rows, bins) shares: the sample's own, and each ray's middle and end."""
    from scipy.special import chdtri  # slow to import, and most jobs have no small group

    bound = float(chdtri(freedom, 1 - level))
    observed = counts / counts.sum(axis=1, keepdims=True)
    targets = _targets(counts.shape[1])[:, None]
    reach = _reach(counts, observed, targets, bound)
    ends = observed + reach[..., None] * (targets - observed)
    return np.concatenate([observed[None], (observed + ends) / 2, ends])


def are_few(counts: np.ndarray) -> np.ndarray:
    """Say which rows of (rows, bins) counts have too few people for the bootstrap."""
    people = counts.sum(axis=1)
    dissenters = people - counts.max(axis=1)
    return (people <= MOST_PEOPLE) | (dissenters <= MOST_DISSENTERS)


def points_a_row() -> int:
    """Return how many shares `shares_in_region` tries for each row."""
    return 2 * _RAYS + 1


def freedom_of_the_low_end(bins: int) -> float:
    """Return the degrees of freedom for the low end, which must reach past a long scale's bias."""
    return max(USUAL_FREEDOM, (bins - 1) / 2)


@cache
def _targets(bins: int) -> np.ndarray:
    """Return the shares that the rays point at. A mirrored row meets the mirrored rays."""
    generator = np.random.default_rng(0)
    concentrations = np.full(bins, _CONCENTRATION)
    drawn = generator.dirichlet(concentrations, _RAYS)
    candidates = np.concatenate([_typical_shares(bins), drawn])
    half = candidates[: _RAYS // 2]
    mirrored = half[:, ::-1]
    return np.concatenate([half, mirrored])


def _typical_shares(bins: int) -> np.ndarray:
    """Return agreement on single bins, two camps at the ends, a bell, and an even spread."""
    places = np.linspace(0, bins - 1, _MOST_CORNERS)
    corner_bins = np.unique(places.round().astype(int))
    corners = np.eye(bins)[corner_bins]
    left, right = corners[0], corners[-1]
    camps = [share * left + (1 - share) * right for share in _SHARES_OF_A_CAMP]
    bell = np.exp(-(np.linspace(-2, 2, bins) ** 2))
    uniform = np.full(bins, 1 / bins)
    return np.array([*corners, *camps, bell / bell.sum(), uniform])


def _reach(
    counts: np.ndarray, observed: np.ndarray, targets: np.ndarray, bound: float
) -> np.ndarray:
    """Return the part of the way to each target at which a ray leaves the region, or else 1.

    The deviance is convex along a ray. So Newton's steps from outside stay outside, and close in.
    """
    # Bins lead, so that each sum over them adds whole arrays.
    weights = counts.T[:, None].astype(float)
    growth = np.where(counts > 0, targets / np.where(counts > 0, observed, 1) - 1, 0)
    growth = np.ascontiguousarray(np.moveaxis(growth, -1, 0))

    reach = _first_guess(weights, growth, bound)
    for _ in range(_NEWTON_STEPS):
        ratio = 1 + reach * growth
        deviance = -2 * (weights * np.log(ratio)).sum(axis=0)
        slope = -2 * (weights * growth / ratio).sum(axis=0)
        reach = reach - np.maximum(deviance - bound, 0) / np.maximum(slope, _TINY)
    return reach


def _first_guess(weights: np.ndarray, growth: np.ndarray, bound: float) -> np.ndarray:
    """Return a reach that is outside the region, or at the target, and not far from the edge.

    The deviance is at least the sum of 2 c (g t - log(1 + g t)) over the bins. So it passes the
    bound no later than any one shrinking bin's term does.
    """
    excess = bound / (2 * np.maximum(weights, 1))
    # The loss u at which -u - log(1 - u) reaches the excess is below both of these.
    for_a_small_excess = np.sqrt(2 * excess)
    for_a_large_excess = -np.expm1(-1 - np.minimum(excess, 20))
    most_loss = np.minimum(for_a_small_excess, for_a_large_excess)
    by_bin = most_loss / np.maximum(-growth, _TINY)

    # The mass that goes to empty bins is lost to all the others together.
    people = weights.sum(axis=0)
    leak = -(weights * growth).sum(axis=0) / people
    by_leak = -np.expm1(-bound / (2 * people)) / np.maximum(leak, _TINY)
    return np.minimum(by_bin.min(axis=0), by_leak).clip(max=1)
