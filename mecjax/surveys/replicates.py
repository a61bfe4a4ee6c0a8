"""A subject's intervals: from its plain counts, or from replicates of the respondents.

Those come from the bootstrap of the design, or from a survey's own weights.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mecjax.intervals.bootstrap import Bootstrap, resample_counts
from mecjax.intervals.ends import BiasWatch, Intervals, Rank, Sums, large_bias, replicate_scores
from mecjax.intervals.for_counts import Baselines, CountIntervals, Ends
from mecjax.intervals.likelihood_region import are_few
from mecjax.intervals.weighted import Replicates, by_own_weights, by_units
from mecjax.measures.table import SHARES_BETWEEN
from mecjax.notes import counted, warn
from mecjax.scoring.on_scales import for_intervals, rank_on_scale
from mecjax.scoring.scorer import Scorer
from mecjax.surveys.enough_people import WHAT_SHARES_NEED, bear_shares
from mecjax.surveys.request import Request
from mecjax.surveys.respondents import Respondents
from mecjax.surveys.subjects import Subject

MOST_GROUP_REPLICATES = 50_000_000


class Replicated(NamedTuple):
    """One column of scores for all groups, and its replicates as (replicates, groups).

    Attributes:
        measure: The name of the measure whose rules the column follows.
    """

    column: str
    measure: str
    estimate: np.ndarray
    drawn: np.ndarray
    rank: Rank[np.ndarray]
    largest: float

    def own_ends(self, intervals: Intervals, bias: BiasWatch) -> np.ndarray:
        """Return (low, high) for each group's score, and tell `bias` of the large biases."""
        spread = intervals.spread(self.estimate, self.drawn)
        # A share near 0 always has such a bias. `analysis` warns if it is large enough to matter.
        if intervals.variance_factor is None and self.measure not in SHARES_BETWEEN:
            bias.add(self.measure, large_bias(self.measure, self.estimate, spread))
        ends = intervals.around(self.measure, self.estimate, spread, self.largest)
        return self.rank(ends)


def ends_of(
    subject: Subject,
    groups: np.ndarray,
    people: Respondents | None,
    baselines: np.ndarray | None,
    request: Request,
    bootstrap: Bootstrap,
) -> dict[str, Ends]:
    """Return the intervals of these groups. They are the sample's, whatever the prior."""
    bias = BiasWatch()
    name = "`joint`" if request.joint else subject.name
    ends = {}
    if people is None:
        ends = _from_counts(subject, groups, baselines, request.scorer, bootstrap, bias)
    else:
        _warn_of_few_people(name, subject, groups)

    intervals = Intervals(bootstrap, request.variance_factor)
    for part in filter(None, [subject if people is not None else None, subject.split]):
        for scores in replicated(part, people, request.scorer, bootstrap):
            own_ends = scores.own_ends(intervals, bias)
            difference = np.full_like(own_ends, np.nan)
            if baselines is not None:
                _, measure, estimate, drawn, rank, _ = scores
                sums = Sums.of_differences(baselines)
                difference = intervals.around_sums(measure, estimate, drawn, sums, rank)
                difference[:, baselines < 0] = np.nan
            ends[scores.column] = Ends(own_ends[:, groups], difference[:, groups])

    if subject.split is not None:
        _blank_shares_of_few_people(subject.split, ends, groups, people, baselines)
    if message := bias.warning("group"):
        warn(f"{name}: {message}")
    return ends


def _blank_shares_of_few_people(
    split: Subject,
    ends: dict[str, Ends],
    rows: np.ndarray,
    people: Respondents | None,
    baselines: np.ndarray | None,
) -> None:
    """Empty the intervals of the shares between groups that would not hold, and say why."""
    holds = bear_shares(split, people)
    holds_for_baseline = holds if baselines is None else holds[baselines]
    had_one = ~np.isnan(ends["variance_between"].of_score[0])
    for name in SHARES_BETWEEN:
        ends[name].of_score[:, ~holds[rows]] = np.nan
        ends[name].difference[:, ~(holds & holds_for_baseline)[rows]] = np.nan
    if emptied := np.count_nonzero(had_one & ~holds[rows]):
        warn(
            f"{split.name}: the shares have no interval in {counted(emptied, 'row')}, as it would "
            f"not hold. {WHAT_SHARES_NEED} Leave small rows out with `min_n`, or join groups."
        )


def _from_counts(
    subject: Subject,
    groups: np.ndarray,
    baselines: np.ndarray | None,
    scorer: Scorer,
    bootstrap: Bootstrap,
    bias: BiasWatch,
) -> dict[str, Ends]:
    """Work out the intervals of plain counts."""
    masses_of = subject.tally.masses_of
    maker = CountIntervals(scorer, bootstrap, subject.positions, bias)
    if baselines is None:
        return maker.ends(masses_of(groups), groups)
    ids = np.setdiff1d(baselines[groups], -1)
    of_row = np.where(baselines[groups] < 0, -1, ids.searchsorted(baselines[groups]))
    return maker.ends_beside(masses_of(groups), groups, Baselines(masses_of(ids), ids, of_row))


def _warn_of_few_people(name: str, subject: Subject, groups: np.ndarray) -> None:
    """Warn if replicates give the intervals of groups that are too small for them."""
    has_an_interval = subject.tally.n[groups] > 1
    few = are_few(subject.tally.people_of(groups)) & has_an_interval
    if few.any():
        warn(
            f"{name}: the interval is likely too narrow in {counted(few.sum(), 'group')} with few "
            "people, or few who differ from the rest. mecjax allows for that only in the score of "
            "one item without weights or a design."
        )


def replicated(
    subject: Subject, people: Respondents | None, scorer: Scorer, bootstrap: Bootstrap
) -> Iterator[Replicated]:
    """Score the replicates of all groups, and yield each column that gets an interval."""
    groups = len(subject.tally.n)
    count = (0 if people is None else len(people.replicates)) or bootstrap.replicates
    if groups * count > MOST_GROUP_REPLICATES:
        raise ValueError(
            f"{groups:,} groups × {count:,} replicates is above the limit of "
            f"{MOST_GROUP_REPLICATES:,}. Use fewer `by` columns or fewer `replicates`."
        )

    scorer = for_intervals(scorer)
    parts, have_spread = _replicates(subject, people, bootstrap)
    all_drawn = replicate_scores(parts, (count, groups), partial(subject.score, scorer))
    estimates = subject.score(scorer, subject.tally.masses, slice(None))

    for name, largest in subject.largest(scorer).items():
        drawn = np.where(have_spread & ~np.isnan(estimates[name]), all_drawn[name], np.nan)
        rank: Rank[np.ndarray] = np.asarray
        if name in scorer.measures:
            rank = partial(rank_on_scale, scorer, name, positions=subject.positions)
        is_a_coordinate = name not in scorer.measures and name not in SHARES_BETWEEN
        measure = "consensus" if is_a_coordinate else name
        yield Replicated(name, measure, estimates[name], drawn, rank, float(largest))


def _replicates(subject: Subject, people: Respondents | None, bootstrap: Bootstrap) -> Replicates:
    """Use the survey's own weights if it has them, and else draw its units or its people."""
    masses, n = subject.tally.masses, subject.tally.n
    if people is None or (people.sampling is None and not len(people.replicates)):
        return Replicates(resample_counts(masses, np.arange(len(n)), bootstrap), have_spread=n > 1)

    answers = subject.answers(people.group)
    if people.sampling is not None:
        return by_units(answers, people.weights.masses, people.sampling, bootstrap)
    parts = by_own_weights(answers, people.weights.people, people.replicates)
    return Replicates(parts, have_spread=n > 1)
