"""Intervals for plain counts of people: one for each distinct histogram.

Few people get the ends of their likelihood region, and more get the bootstrap's.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mecjax.devices.engine import Engine
from mecjax.intervals.bootstrap import ENTRIES_AT_ONCE, Bootstrap, resample_counts
from mecjax.intervals.ends import (
    BiasWatch,
    Intervals,
    Scores,
    Spread,
    large_bias,
    largest_scores,
    replicate_scores,
)
from mecjax.intervals.likelihood_region import (
    USUAL_FREEDOM,
    are_few,
    freedom_of_the_low_end,
    points_a_row,
    shares_in_region,
)
from mecjax.notes import note
from mecjax.scoring.distinct import distinct_rows
from mecjax.scoring.on_scales import for_intervals, rank_on_scale, score_on_scale
from mecjax.scoring.scorer import Scorer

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

    of_score: np.ndarray
    difference: np.ndarray


class CountIntervals:
    """Makes the intervals of one scale, for batch after batch of histograms."""

    def __init__(
        self,
        scorer: Scorer,
        bootstrap: Bootstrap,
        positions: np.ndarray,
        bias: BiasWatch,
        baseline: Baseline | None = None,
    ) -> None:
        self._scorer = for_intervals(scorer)
        self._names = list(self._scorer.measures)
        self._bootstrap = bootstrap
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
        copies = 1 if self._bootstrap.resampling == "poisson" else self._bootstrap.replicates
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
        self._replicates_drawn += rows * self._bootstrap.replicates
        if self._bootstrap.resampling != "poisson" and self._replicates_drawn >= _MANY_REPLICATES:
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
        level = self._bootstrap.level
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
        if self._bootstrap.resampling == "poisson":
            from mecjax.intervals.poisson import PoissonBootstrap  # it alone needs JAX

            poisson = PoissonBootstrap(self._scorer, self._bootstrap, self._positions)
            spreads, differences = poisson.spreads(counts, estimates, has_baseline)
        else:
            spreads, differences = self._multinomial_spreads(counts, ids, estimates, has_baseline)

        intervals = Intervals(self._bootstrap)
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
        parts = resample_counts(counts, ids, self._bootstrap)
        shape = self._bootstrap.replicates, len(counts)
        drawn = replicate_scores(parts, shape, lambda masses, _: self._score(masses))

        intervals = Intervals(self._bootstrap)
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
        of_rows, of_baseline = estimates[:-1], estimates[-1]
        below, above = _margins(of_rows, ends)
        baseline_below, baseline_above = _margins(of_baseline, self._of_baseline[..., _ENDS])

        # A difference is lowest where the baseline is highest.
        difference = of_rows - of_baseline
        low = difference - np.hypot(below, baseline_above)
        high = difference + np.hypot(above, baseline_below)
        return np.stack([low, high], axis=-1)


def _margins(estimates: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each interval reaches below its estimate, and how far above."""
    below = np.maximum(estimates - ends[..., 0], 0)
    above = np.maximum(ends[..., 1] - estimates, 0)
    return below, above
