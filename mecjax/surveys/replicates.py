"""Intervals from replicates of the respondents: by the bootstrap, or by a survey's own weights."""

from functools import partial

import numpy as np

from mecjax.intervals.bootstrap import Bootstrap, resample_counts
from mecjax.intervals.ends import BiasWatch, Intervals, large_bias, replicate_scores
from mecjax.intervals.for_counts import Ends
from mecjax.intervals.for_people import Answers, Replicates, by_own_weights, by_units
from mecjax.scoring.on_scales import for_intervals, rank_on_scale
from mecjax.scoring.scorer import Scorer
from mecjax.surveys.items import NO_ANSWER
from mecjax.surveys.respondents import Respondents
from mecjax.surveys.subjects import Subject

MOST_GROUP_REPLICATES = 50_000_000


def replicated_ends(
    subject: Subject,
    people: Respondents,
    scorer: Scorer,
    intervals: Intervals,
    baseline: int | None,
    bias: BiasWatch,
) -> dict[str, Ends]:
    """Return each measure's intervals for all groups."""
    groups = len(subject.tally.n)
    count = len(people.replicates) or intervals.plan.replicates
    if groups * count > MOST_GROUP_REPLICATES:
        raise ValueError(
            f"{groups:,} groups × {count:,} replicates is above the limit of "
            f"{MOST_GROUP_REPLICATES:,}. Use fewer `by` columns or fewer `replicates`."
        )
    scorer = for_intervals(scorer)
    parts, have_spread = _replicates(subject, people, intervals.plan)
    all_drawn = replicate_scores(parts, (count, groups), partial(subject.score, scorer))
    estimates = subject.score(scorer, subject.tally.masses, slice(None))

    ends = {}
    for name, largest in subject.largest(scorer).items():
        estimate = estimates[name]
        drawn = np.where(have_spread, all_drawn[name], np.nan)
        if name in scorer.measures:
            measure = name
            rank = partial(rank_on_scale, scorer, name, positions=subject.positions)
        else:  # one coordinate of a joint consensus point, which is never ranked
            measure = "consensus"
            rank = partial(np.asarray)
        spread = intervals.spread(estimate, drawn)
        own = rank(intervals.around(measure, estimate, spread, float(largest)))
        difference = np.full_like(own, np.nan)
        if baseline is not None:
            difference = intervals.around_difference(measure, estimate, drawn, baseline, rank)
        if intervals.variance_factor is None:
            bias.add(measure, large_bias(measure, estimate, spread))
        ends[name] = Ends(own, difference)
    return ends


def _replicates(subject: Subject, people: Respondents, plan: Bootstrap) -> Replicates:
    """Use the survey's own weights if it has them, and else draw its units or its people."""
    masses, n = subject.tally.masses, subject.tally.n
    groups, bins = masses.shape
    assert subject.bin_of_row is not None
    rows = np.flatnonzero(subject.bin_of_row != NO_ANSWER)
    cells = people.group[rows] * bins + subject.bin_of_row[rows]
    answers = Answers(rows, cells, groups, bins)

    if len(people.replicates):
        parts = by_own_weights(answers, people.weights.people, people.replicates)
    elif people.sampling is not None:
        return by_units(answers, people.weights.masses, people.sampling, plan)
    else:
        parts = resample_counts(masses, np.arange(groups), plan)
    return Replicates(parts, have_spread=n > 1)
