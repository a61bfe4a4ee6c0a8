"""The slope of each series' scores over time, by least squares with equal weights."""

from typing import NamedTuple

import numpy as np

from mecjax.intervals.ends import BiasWatch, Bootstrap, Intervals, Scores
from mecjax.notes import counted, note, warn
from mecjax.surveys.replicates import replicated, warn_of_few_people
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
    factors = {name: series.factors(is_used & ~np.isnan(own)) for name, own in scores.items()}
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
    plan: Bootstrap,
) -> None:
    """Find the slope in each replicate. Waves of different sizes have different biases."""
    warn_of_few_people(subject.name, subject, np.flatnonzero(trends.is_used))
    intervals = Intervals(plan, request.variance_factor)
    for own in filter(None, [subject, subject.split]):
        for scores in replicated(own, people, request.scorer, plan):
            name, measure, estimate, drawn, rank, _ = scores
            ends = intervals.around_sums(
                measure, estimate, drawn, factors[name], series.starts, rank
            )
            # Without a wave that shows a spread, the ends would be the slope itself.
            has_spread = series.totals((factors[name] != 0) & ~np.isnan(drawn).all(axis=0))
            low, high = np.where(has_spread, ends, np.nan)
            trends.columns.update({f"{name}_trend_low": low, f"{name}_trend_high": high})
            trends.ends_of_waves[name] = scores.own_ends(intervals, BiasWatch())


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
