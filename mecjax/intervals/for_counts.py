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
    Sums,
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


class Baselines(NamedTuple):
    """The histograms that others are compared with, and the numbers that seed their replicates.

    Attributes:
        of_row: Each row's index among them, or -1 if it has no baseline.
    """

    counts: np.ndarray
    ids: np.ndarray
    of_row: np.ndarray


class Ends(NamedTuple):
    """(low, high) for each row's score, and for its difference from the baseline."""

    of_score: np.ndarray
    difference: np.ndarray


class CountIntervals:
    """Makes the intervals of one scale, for batch after batch of histograms."""

    def __init__(
        self, scorer: Scorer, bootstrap: Bootstrap, positions: np.ndarray, bias: BiasWatch
    ) -> None:
        self._scorer = for_intervals(scorer)
        self._names = list(self._scorer.measures)
        self._bootstrap = bootstrap
        self._positions = positions
        self._bias = bias
        self._largest = largest_scores(self._scorer, positions)
        self._remembered: dict[bytes, np.ndarray] = {}
        self._replicates_drawn = 0

    def run_on(self, engine: Engine) -> None:
        """Score the batches to come on this engine, as a stream may prove to be large."""
        self._scorer = replace(self._scorer, engine=engine)

    def ends(self, counts: np.ndarray, ids: np.ndarray) -> dict[str, Ends]:
        """Return each measure's intervals. A histogram's first id seeds its replicates."""
        return self._by_name(self._look_up(counts.astype(float, copy=False), ids))

    def ends_beside(
        self, counts: np.ndarray, ids: np.ndarray, baselines: Baselines
    ) -> dict[str, Ends]:
        """Return those intervals, and the ones for each row's difference from its baseline."""
        of_row = baselines.of_row
        of_baselines = self._work_out(baselines.counts, baselines.ids)
        found = np.empty((len(counts), len(self._names), _FIELDS))

        # A baseline's difference from itself is 0, or NaN if it has no interval.
        is_baseline = ids == np.append(baselines.ids, -1)[of_row]
        found[is_baseline] = of_baselines[of_row[is_baseline]]
        found[is_baseline, :, _DIFFERENCE_ENDS] = 0 * found[is_baseline, :, _ENDS]

        # The others stay apart from it, as a row with the same histogram is still another sample.
        others = np.flatnonzero(~is_baseline)
        firsts, of_other = distinct_rows(np.column_stack([of_row[others] + 1, counts[others]]))
        rows = others[firsts]
        theirs = baselines._replace(of_row=of_row[rows])
        compared = self._compared(counts[rows], ids[rows], theirs, of_baselines)
        found[others] = compared[of_other]
        return self._by_name(found)

    def _by_name(self, found: np.ndarray) -> dict[str, Ends]:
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
        found[is_new] = self._work_out(counts[new_rows], ids[new_rows])
        room = _MOST_REMEMBERED * 5 // max(counts.shape[1], 5)
        for index, key in enumerate(keys):
            if not is_new[index]:
                found[index] = self._remembered[key]
            elif len(self._remembered) < room:
                self._remembered[key] = found[index].copy()
        return found[of_row]

    def _compared(
        self, counts: np.ndarray, ids: np.ndarray, baselines: Baselines, of_baselines: np.ndarray
    ) -> np.ndarray:
        """Return (rows, measures, fields) with the differences, given those of the baselines."""
        # A difference comes from paired replicates if both sides have them.
        has_replicates = np.append(~are_few(baselines.counts), False)
        is_paired = has_replicates[baselines.of_row] & ~are_few(counts)
        found = np.empty((len(counts), len(self._names), _FIELDS))
        found[~is_paired] = self._work_out(counts[~is_paired], ids[~is_paired])
        for rows in self._chunks_to_resample(is_paired, baselines.of_row):
            used, of_row = np.unique(baselines.of_row[rows], return_inverse=True)
            paired = Baselines(baselines.counts[used], baselines.ids[used], of_row)
            found[rows] = self._by_bootstrap(counts[rows], ids[rows], paired)

        # Any other difference comes from the two sides' own intervals.
        rows = np.flatnonzero(~is_paired & (baselines.of_row >= 0))
        theirs = baselines.of_row[rows]
        found[rows, :, _DIFFERENCE_ENDS] = _from_both_intervals(
            self._ranked_scores(counts[rows]),
            found[rows, :, _ENDS],
            self._ranked_scores(baselines.counts)[theirs],
            of_baselines[theirs, :, _ENDS],
        )
        return found

    def _work_out(self, counts: np.ndarray, ids: np.ndarray) -> np.ndarray:
        """Return (rows, measures, fields), without differences. A lone person has no interval."""
        found = np.full((len(counts), len(self._names), _FIELDS), np.nan)
        found[..., _BIAS] = 0
        few = are_few(counts)
        for rows in self._chunks(np.flatnonzero(few & (counts.sum(axis=1) > 1)), points_a_row()):
            found[rows, :, _ENDS] = self._by_region(counts[rows])
        for rows in self._chunks_to_resample(~few, np.zeros(len(counts), int)):
            found[rows] = self._by_bootstrap(counts[rows], ids[rows], None)
        return found

    def _chunks_to_resample(
        self, flags: np.ndarray, baseline_of_row: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Yield the flagged rows in chunks that have few baselines each."""
        rows = np.flatnonzero(flags)
        rows = rows[baseline_of_row[rows].argsort(kind="stable")]
        self._suggest_poisson(len(rows))
        if self._bootstrap.resampling != "poisson":
            yield from self._chunks(rows, self._bootstrap.replicates)
            return
        # Poisson replicates are never all held at once, and all rows share those of one baseline.
        for family in np.split(rows, np.flatnonzero(np.diff(baseline_of_row[rows])) + 1):
            yield from self._chunks(family, 1)

    def _suggest_poisson(self, rows: int) -> None:
        """Count the replicates that are about to be drawn, and tell of the faster way if many."""
        self._replicates_drawn += rows * self._bootstrap.replicates
        if self._bootstrap.resampling != "poisson" and self._replicates_drawn >= _MANY_REPLICATES:
            note("On this many rows, `resampling='poisson'` gives intervals much sooner.")

    def _chunks(self, rows: np.ndarray, copies: int) -> Iterator[np.ndarray]:
        """Yield the rows, so few at a time that this many copies of each fit in memory."""
        step = max(1, ENTRIES_AT_ONCE // (copies * len(self._positions)))
        return (rows[start : start + step] for start in range(0, len(rows), step))

    def _score(self, masses: np.ndarray) -> Scores:
        return score_on_scale(self._scorer, masses, self._positions).scores

    def _rank(self, name: str, scores: np.ndarray) -> np.ndarray:
        return rank_on_scale(self._scorer, name, scores, self._positions)

    def _ranked_scores(self, counts: np.ndarray) -> np.ndarray:
        """Return the scores as the table shows them, as (rows, measures)."""
        return np.transpose([self._rank(*named) for named in self._score(counts).items()])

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
        self, counts: np.ndarray, ids: np.ndarray, baselines: Baselines | None
    ) -> np.ndarray:
        """Return (rows, measures, fields). The baselines are resampled as further rows."""
        rows = len(counts)
        sums = None
        if baselines is not None:
            counts, ids = np.vstack([counts, baselines.counts]), np.append(ids, baselines.ids)
            sums = Sums.of_differences(rows + baselines.of_row)
        estimates = self._score(counts)
        if self._bootstrap.resampling == "poisson":
            from mecjax.intervals.poisson import poisson_spreads  # it alone needs JAX

            spreads, differences = poisson_spreads(
                self._scorer, self._bootstrap, self._positions, counts, estimates, sums is not None
            )
        else:
            spreads, differences = self._multinomial_spreads(counts, ids, estimates, sums)

        intervals = Intervals(self._bootstrap)
        found = np.full((len(self._names), _FIELDS, len(counts)), np.nan)
        for fields, (name, estimate) in zip(found, estimates.items(), strict=True):
            ends = intervals.around(name, estimate, spreads[name], float(self._largest[name]))
            fields[_ENDS] = self._rank(name, ends)
            fields[_BIAS] = large_bias(name, estimate, spreads[name])
            if differences:
                fields[_DIFFERENCE_ENDS, :rows] = differences[name][:, :rows]
        return found.transpose(2, 0, 1)[:rows]

    def _multinomial_spreads(
        self, counts: np.ndarray, ids: np.ndarray, estimates: Scores, sums: Sums | None
    ) -> tuple[dict[str, Spread], Scores]:
        """Return each measure's spread, and the ends of these sums of its scores."""
        parts = resample_counts(counts, ids, self._bootstrap)
        shape = self._bootstrap.replicates, len(counts)
        drawn = replicate_scores(parts, shape, lambda masses, _: self._score(masses))

        intervals = Intervals(self._bootstrap)
        spreads, differences = {}, {}
        for name, estimate in estimates.items():
            spreads[name] = intervals.spread(estimate, drawn[name])
            if sums is not None:
                rank = partial(self._rank, name)
                differences[name] = intervals.around_sums(name, estimate, drawn[name], sums, rank)
        return spreads, differences


def _from_both_intervals(
    scores: np.ndarray, ends: np.ndarray, baseline_scores: np.ndarray, baseline_ends: np.ndarray
) -> np.ndarray:
    """Return each row's interval for its difference from its baseline, from their own two.

    By Zou and Donner's rule, the two margins are added as the sides of a right triangle.
    """
    below, above = _margins(scores, ends)
    baseline_below, baseline_above = _margins(baseline_scores, baseline_ends)

    # A difference is lowest where the baseline is highest.
    difference = scores - baseline_scores
    low = difference - np.hypot(below, baseline_above)
    high = difference + np.hypot(above, baseline_below)
    return np.stack([low, high], axis=-1)


def _margins(estimates: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each interval reaches below its estimate, and how far above."""
    below = np.maximum(estimates - ends[..., 0], 0)
    above = np.maximum(ends[..., 1] - estimates, 0)
    return below, above
