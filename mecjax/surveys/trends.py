"""The slope of each series' scores over time, by least squares with equal weights."""

from typing import NamedTuple

import numpy as np

from mecjax.intervals.bootstrap import Bootstrap
from mecjax.intervals.ends import BiasWatch, Intervals, Scores, Sums
from mecjax.notes import counted, note, warn
from mecjax.surveys.enough_people import (
    FEWEST_DISSENTERS_IN_A_WAVE,
    FEWEST_IN_A_WAVE,
    SURELY_ENOUGH,
    WHAT_SHARES_NEED,
    bear_a_trend,
    bear_shares,
    dissenters,
    head_counts,
)
from mecjax.surveys.replicates import replicated
from mecjax.surveys.request import Request
from mecjax.surveys.respondents import Respondents
from mecjax.surveys.subjects import Subject
from mecjax.surveys.waves import WaveSeries

# In a wave of fewer people, the bias of MEC can outweigh any change.
_FEWEST_IN_A_USUAL_WAVE = 30


class Trends(NamedTuple):
    """A subject's columns for each series, and the intervals of its waves."""

    columns: dict[str, np.ndarray]
    is_used: np.ndarray
    ends_of_waves: dict[str, np.ndarray]


def trends_of(
    subject: Subject,
    scores: Scores,
    series: WaveSeries,
    people: Respondents | None,
    request: Request,
) -> Trends:
    """Fit a line to each series, for each column of its waves' scores."""
    n = subject.tally.n
    has_a_time = ~np.isnan(series.axis.times)
    has_answers = np.asarray(subject.tally.stored.sum(axis=1) > 0)
    is_used = has_a_time & has_answers & (n >= request.ranking.min_n)
    _tell_of_waves(subject.name, n, has_a_time, is_used, request)

    columns = {
        "n": series.totals(n * is_used),
        "n_missing": series.totals(subject.tally.n_missing + n * ~is_used),
        "waves": series.totals(is_used.astype(np.int64)),
    }
    factors = {name: series.factors(is_used & ~np.isnan(values)) for name, values in scores.items()}
    for name, values in scores.items():
        columns[f"{name}_trend"] = series.totals(factors[name] * np.nan_to_num(values))
    trends = Trends(columns, is_used, {})
    if request.bootstrap:
        _add_intervals(trends, subject, factors, series, people, request, request.bootstrap)
    return trends


def _add_intervals(
    trends: Trends,
    subject: Subject,
    factors: Scores,
    series: WaveSeries,
    people: Respondents | None,
    request: Request,
    bootstrap: Bootstrap,
) -> None:
    """Find the slope in each replicate. Waves of different sizes have different biases."""
    counts = head_counts(subject, people)
    for_scores = bear_a_trend(counts)
    _warn_of_thin_waves(subject.name, counts, for_scores, trends.is_used, series)
    parts = [(subject, for_scores)]
    if subject.split is not None:
        for_shares = bear_shares(subject.split, people)
        _warn_of_thin_groups(subject.name, for_shares | ~for_scores, factors, series)
        parts.append((subject.split, for_scores & for_shares))

    intervals = Intervals(bootstrap, request.variance_factor)
    for part, has_enough in parts:
        for scores in replicated(part, people, request.scorer, bootstrap):
            name, measure, estimate, drawn, rank, _ = scores
            # A replicate in which a wave has no score takes the estimate for it.
            estimate = np.nan_to_num(estimate)
            filled = np.where(np.isnan(drawn), estimate, drawn)
            slopes = Sums(np.arange(len(estimate)), factors[name], series.starts)
            ends = intervals.around_sums(measure, estimate, filled, slopes, rank)
            # Without a wave that shows a spread, the ends would be the slope itself.
            counts_in_the_slope = factors[name] != 0
            has_spread = series.any(counts_in_the_slope & ~np.isnan(drawn).all(axis=0))
            has_a_thin_wave = series.any(counts_in_the_slope & ~has_enough)
            low, high = np.where(has_spread & ~has_a_thin_wave, ends, np.nan)
            trends.columns.update({f"{name}_trend_low": low, f"{name}_trend_high": high})
            of_waves = scores.own_ends(intervals, BiasWatch())
            trends.ends_of_waves[name] = np.where(has_enough, of_waves, np.nan)


def _warn_of_thin_waves(
    name: str, counts: np.ndarray, has_enough: np.ndarray, is_used: np.ndarray, series: WaveSeries
) -> None:
    is_thin = is_used & ~has_enough
    has_a_slope = series.totals(is_used.astype(int)) > 1
    if emptied := np.count_nonzero(series.any(is_thin) & has_a_slope):
        enough = max(FEWEST_IN_A_WAVE, int(counts[is_thin].sum(axis=1).max().round()) + 1)
        warn(
            f"{name}: the interval is empty for {counted(emptied, 'trend')}, as it would not hold. "
            f"Each wave needs {FEWEST_IN_A_WAVE} people, of whom {FEWEST_DISSENTERS_IN_A_WAVE} "
            f"differ from the rest, or else {SURELY_ENOUGH}. Leave small waves out with "
            f"`min_n={enough}`, or take a longer period, as in `trend='when:year'`."
        )
    nearly_agree = is_used & has_enough & (dissenters(counts) < FEWEST_DISSENTERS_IN_A_WAVE)
    if nearly_agree.any():
        warn(
            f"{name}: nearly all people agree in {counted(nearly_agree.sum(), 'wave')}, so the "
            "trend's interval is likely too narrow."
        )


def _warn_of_thin_groups(
    name: str, has_enough: np.ndarray, factors: Scores, series: WaveSeries
) -> None:
    counts_in_the_slope = np.nan_to_num(factors["variance_between"]) != 0
    if emptied := np.count_nonzero(series.any(counts_in_the_slope & ~has_enough)):
        warn(
            f"{name}: the shares have no interval for {counted(emptied, 'trend')}, as it would not "
            f"hold. {WHAT_SHARES_NEED} Use `min_n`, or take a longer period."
        )


def _tell_of_waves(
    name: str, n: np.ndarray, has_a_time: np.ndarray, is_used: np.ndarray, request: Request
) -> None:
    if without_a_time := n[~has_a_time].sum():
        note(f"{name}: counted as missing: {counted(without_a_time, 'answer')} without a time.")
    if too_small := np.count_nonzero(has_a_time & (n > 0) & (n < request.ranking.min_n)):
        note(f"{name}: {request.ranking.note_on(int(too_small), 'wave')}")

    small = np.count_nonzero(n[is_used] < _FEWEST_IN_A_USUAL_WAVE)
    if 2 * small > is_used.sum() and not request.ranking.shrink:
        warn(
            f"{name}: {small:,} of {counted(is_used.sum(), 'wave')} have fewer than "
            f"{_FEWEST_IN_A_USUAL_WAVE} people. MEC depends on the size of so small a wave, so a "
            "trend may only show that they grow or shrink. Make longer ones, as in "
            "`trend='when:year'`, or leave them out with `min_n`."
        )
