"""Intervals for plain counts of people: one for each distinct histogram.

Few people get the ends of their likelihood region, and more get the bootstrap's.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mecjax.devices.engine import Engine
from mecjax.intervals.ends import (
    ENTRIES_AT_ONCE,
    BiasWatch,
    Bootstrap,
    Intervals,
    Scores,
    Spread,
    large_bias,
    largest_scores,
    replicate_scores,
    resample_counts,
)
from mecjax.notes import note
from mecjax.scoring.distinct import distinct_rows
from mecjax.scoring.on_scales import for_intervals, rank_on_scale, score_on_scale
from mecjax.scoring.scorer import Scorer

# Intervals for few people, from the likelihood region of their counts.
#
# A bootstrap never draws an answer that nobody gave, so three people who agree would get the
# interval [0, 0]. The likelihood region holds all shares p that could well have given the counts c:
#
#     2 Σ cᵢ log(cᵢ / n pᵢ) ≤ k
#
# k is a quantile of χ². The interval runs from the least to the greatest score in it. The
# region is convex, so it is searched along rays that start at the sample's own shares.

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


def shares_in_region(counts: np.ndarray, level: float, freedom: float) -> np.ndarray:
    """Return (points, rows, bins) shares: the sample's own, and each ray's middle and end."""
    from scipy.special import chdtri  # slow to import, and most jobs have no small group

    bound = float(chdtri(freedom, 1 - level))
    own = counts / counts.sum(axis=1, keepdims=True)
    targets = _targets(counts.shape[1])[:, None]
    reach = _reach(counts, own, targets, bound)
    ends = own + reach[..., None] * (targets - own)
    return np.concatenate([own[None], (own + ends) / 2, ends])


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


def _reach(counts: np.ndarray, own: np.ndarray, targets: np.ndarray, bound: float) -> np.ndarray:
    """Return the part of the way to each target at which a ray leaves the region, or else 1.

    The deviance is convex along a ray. So Newton's steps from outside stay outside, and close in.
    """
    # Bins lead, so that each sum over them adds whole arrays.
    weights = counts.T[:, None].astype(float)
    growth = np.where(counts > 0, targets / np.where(counts > 0, own, 1) - 1, 0)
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


# Intervals for plain counts of people: one for each distinct histogram.

# A stream remembers this many histograms of five bins, or fewer of more bins. So each gets one
# interval however the stream is cut up.
_MOST_REMEMBERED = 200_000

# From this many replicates in all, Poisson draws make up for loading JAX and compiling.
_MANY_REPLICATES = 10_000_000

# What is worked out for each histogram and measure.
_ENDS, _BIAS, _DIFFERENCE_ENDS = slice(0, 2), 2, slice(3, 5)
_FIELDS = 5


class Baseline(NamedTuple):
    """The histogram that the others are compared with, and the number that seeds its replicates."""

    counts: np.ndarray
    id: int


class Ends(NamedTuple):
    """(low, high) for each row's score, and for its difference from the baseline."""

    own: np.ndarray
    difference: np.ndarray


class CountIntervals:
    """Makes the intervals of one scale, for batch after batch of histograms."""

    def __init__(
        self,
        scorer: Scorer,
        plan: Bootstrap,
        positions: np.ndarray,
        bias: BiasWatch,
        baseline: Baseline | None = None,
    ) -> None:
        self._scorer = for_intervals(scorer)
        self._names = list(self._scorer.measures)
        self._plan = plan
        self._positions = positions
        self._bias = bias
        self._baseline = baseline
        self._largest = largest_scores(self._scorer, positions)
        self._remembered: dict[bytes, np.ndarray] = {}
        self._replicates_drawn = 0
        if baseline is not None:
            self._of_baseline = self._work_out(baseline.counts[None], np.array([baseline.id]), None)

    def run_on(self, engine: Engine) -> None:
        """Score the batches to come on this engine, as a stream may prove to be large."""
        self._scorer = replace(self._scorer, engine=engine)

    def ends(self, counts: np.ndarray, ids: np.ndarray) -> dict[str, Ends]:
        """Return each measure's intervals. A histogram's first id seeds its replicates."""
        counts = counts.astype(float, copy=False)
        found = np.empty((len(counts), len(self._names), _FIELDS))
        # The baseline stays apart, as a row with the same histogram is still another sample.
        others = ids != (-1 if self._baseline is None else self._baseline.id)
        found[others] = self._look_up(counts[others], ids[others])
        if not others.all():
            found[~others] = self._of_baseline
            # Its difference from itself is 0, or NaN if it has no interval.
            found[~others, :, _DIFFERENCE_ENDS] = 0 * self._of_baseline[..., _ENDS]

        ends = {}
        for name, fields in zip(self._names, found.transpose(1, 2, 0), strict=True):
            self._bias.add(name, fields[_BIAS])
            ends[name] = Ends(fields[_ENDS], fields[_DIFFERENCE_ENDS])
        return ends

    def _look_up(self, counts: np.ndarray, ids: np.ndarray) -> np.ndarray:
        """Work out only the histograms that have not been seen, and remember them."""
        firsts, of_row = distinct_rows(counts)
        keys = [row.tobytes() for row in counts[firsts]]
        is_new = np.array([key not in self._remembered for key in keys], bool)

        found = np.empty((len(firsts), len(self._names), _FIELDS))
        new_rows = firsts[is_new]
        found[is_new] = self._work_out(counts[new_rows], ids[new_rows], self._baseline)
        room = _MOST_REMEMBERED * 5 // max(counts.shape[1], 5)
        for index, key in enumerate(keys):
            if not is_new[index]:
                found[index] = self._remembered[key]
            elif len(self._remembered) < room:
                self._remembered[key] = found[index].copy()
        return found[of_row]

    def _work_out(
        self, counts: np.ndarray, ids: np.ndarray, baseline: Baseline | None
    ) -> np.ndarray:
        """Return (rows, measures, fields). A lone person has no interval."""
        found = np.full((len(counts), len(self._names), _FIELDS), np.nan)
        found[..., _BIAS] = 0
        several = counts.sum(axis=1) > 1
        few = are_few(counts)
        for rows in self._chunks(several & few, points_a_row()):
            found[rows, :, _ENDS] = self._by_region(counts[rows])

        # A difference comes from paired replicates if both sides have them.
        paired = None
        if baseline is not None and not are_few(baseline.counts[None])[0]:
            paired = baseline
        self._suggest_poisson(int((~few).sum()))
        # Poisson replicates are never all held at once.
        copies = 1 if self._plan.resampling == "poisson" else self._plan.replicates
        for rows in self._chunks(~few, copies):
            found[rows] = self._by_bootstrap(counts[rows], ids[rows], paired)

        # Any other difference comes from the two sides' own intervals.
        unpaired = several if paired is None else several & few
        if baseline is not None and unpaired.any():
            own_ends = found[unpaired, :, _ENDS]
            differences = self._from_both_intervals(counts[unpaired], own_ends, baseline)
            found[unpaired, :, _DIFFERENCE_ENDS] = differences
        return found

    def _suggest_poisson(self, rows: int) -> None:
        """Count the replicates that are about to be drawn, and tell of the faster way if many."""
        self._replicates_drawn += rows * self._plan.replicates
        if self._plan.resampling != "poisson" and self._replicates_drawn >= _MANY_REPLICATES:
            note("On this many rows, `resampling='poisson'` gives intervals much sooner.")

    def _chunks(self, flags: np.ndarray, copies: int) -> Iterator[np.ndarray]:
        """Yield the flagged rows, so few at a time that this many copies of each fit in memory."""
        rows = np.flatnonzero(flags)
        step = max(1, ENTRIES_AT_ONCE // (copies * len(self._positions)))
        return (rows[start : start + step] for start in range(0, len(rows), step))

    def _score(self, masses: np.ndarray) -> Scores:
        return score_on_scale(self._scorer, masses, self._positions).scores

    def _rank(self, name: str, scores: np.ndarray) -> np.ndarray:
        return rank_on_scale(self._scorer, name, scores, self._positions)

    def _by_region(self, counts: np.ndarray) -> np.ndarray:
        """Return (rows, measures, 2): the least and the greatest score in each row's region."""
        level = self._plan.level
        usual = self._score(shares_in_region(counts, level, USUAL_FREEDOM))
        wider = usual
        freedom = freedom_of_the_low_end(len(self._positions))
        if freedom > USUAL_FREEDOM:
            wider = self._score(shares_in_region(counts, level, freedom))

        ends = []
        for name, measure, _ in self._scorer.named:
            # The consensus point has no bias towards either end.
            low = np.fmin.reduce(usual[name] if measure.located else wider[name])
            high = np.fmax.reduce(usual[name])
            ends.append(self._rank(name, np.array([low, high])))
        return np.transpose(ends, (2, 0, 1))

    def _by_bootstrap(
        self, counts: np.ndarray, ids: np.ndarray, baseline: Baseline | None
    ) -> np.ndarray:
        """Return (rows, measures, fields). The baseline is resampled as one more row."""
        rows = len(counts)
        if baseline is not None:
            counts, ids = np.vstack([counts, baseline.counts]), np.append(ids, baseline.id)
        estimates = self._score(counts)
        has_baseline = baseline is not None
        if self._plan.resampling == "poisson":
            from mecjax.intervals.poisson import PoissonBootstrap  # it alone needs JAX

            poisson = PoissonBootstrap(self._scorer, self._plan, self._positions)
            spreads, differences = poisson.spreads(counts, estimates, has_baseline)
        else:
            spreads, differences = self._multinomial_spreads(counts, ids, estimates, has_baseline)

        intervals = Intervals(self._plan)
        found = np.full((len(self._names), _FIELDS, len(counts)), np.nan)
        for fields, (name, estimate) in zip(found, estimates.items(), strict=True):
            ends = intervals.around(name, estimate, spreads[name], float(self._largest[name]))
            fields[_ENDS] = self._rank(name, ends)
            fields[_BIAS] = large_bias(name, estimate, spreads[name])
            if has_baseline:
                fields[_DIFFERENCE_ENDS] = differences[name]
        return found.transpose(2, 0, 1)[:rows]

    def _multinomial_spreads(
        self, counts: np.ndarray, ids: np.ndarray, estimates: Scores, has_baseline: bool
    ) -> tuple[dict[str, Spread], Scores]:
        """Return each measure's spread, and the ends of its differences from the last row."""
        parts = resample_counts(counts, ids, self._plan)
        shape = self._plan.replicates, len(counts)
        drawn = replicate_scores(parts, shape, lambda masses, _: self._score(masses))

        intervals = Intervals(self._plan)
        spreads, differences = {}, {}
        for name, estimate in estimates.items():
            spreads[name] = intervals.spread(estimate, drawn[name])
            if has_baseline:
                rank = partial(self._rank, name)
                last = np.full(len(counts), len(counts) - 1)
                ends = intervals.around_difference(name, estimate, drawn[name], last, rank)
                differences[name] = ends
        return spreads, differences

    def _from_both_intervals(
        self, counts: np.ndarray, ends: np.ndarray, baseline: Baseline
    ) -> np.ndarray:
        """Return each row's interval for its difference from the baseline, from their own two.

        By Zou and Donner's rule, the two margins are added as the sides of a right triangle.
        """
        scores = self._score(np.vstack([counts, baseline.counts]))
        ranked = [self._rank(name, values) for name, values in scores.items()]
        estimates = np.transpose(ranked)
        own, of_baseline = estimates[:-1], estimates[-1]
        below, above = _margins(own, ends)
        baseline_below, baseline_above = _margins(of_baseline, self._of_baseline[..., _ENDS])

        # A difference is lowest where the baseline is highest.
        difference = own - of_baseline
        low = difference - np.hypot(below, baseline_above)
        high = difference + np.hypot(above, baseline_below)
        return np.stack([low, high], axis=-1)


def _margins(estimates: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each interval reaches below its estimate, and how far above."""
    below = np.maximum(estimates - ends[..., 0], 0)
    above = np.maximum(ends[..., 1] - estimates, 0)
    return below, above
