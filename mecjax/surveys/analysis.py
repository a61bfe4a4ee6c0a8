"""From a table of respondents to a table of scores."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.intervals import region
from mecjax.intervals.bootstrap import Bootstrap
from mecjax.intervals.ends import BiasWatch, Intervals, Scores
from mecjax.intervals.for_counts import Baseline, CountIntervals, Ends
from mecjax.notes import counted, note, warn
from mecjax.scoring.distinct import distinct_rows
from mecjax.scoring.on_scales import for_intervals
from mecjax.scoring.priors import Pool
from mecjax.scoring.scored import Scored, why_lost
from mecjax.surveys.counting import Counter, count_rows
from mecjax.surveys.groups import Groups, find_baseline
from mecjax.surveys.items import name_of
from mecjax.surveys.replicates import replicated_ends
from mecjax.surveys.request import Request
from mecjax.surveys.respondents import Respondents, read_respondents
from mecjax.surveys.subjects import Subject, item_subject
from mecjax.surveys.tallies import Survey, Tally, tally_survey
from mecjax.tables.source import Source, unused_name

# With fewer groups than this for each bin, finding the repeated histograms saves no time.
_GROUPS_A_BIN_TO_REPEAT = 2000


class Analysis(NamedTuple):
    """A table of scores, and for each of its rows the index of its subject and of its group."""

    table: pl.DataFrame
    groups: Groups
    subjects: list[Subject]
    subject_of_row: np.ndarray
    group_of_row: np.ndarray


def analyse(source: Source, request: Request, count: Counter = count_rows) -> Analysis:
    """Tally each item by group, and score the histograms. The rows go item by item."""
    survey = tally_survey(source, request, count)
    groups = survey.groups
    baseline = None
    if request.baseline is not None:
        baseline = find_baseline(source, groups, request.baseline)
    people = read_respondents(source, request, survey) if request.needs_respondents else None
    subjects = _subjects(survey, people, request)

    request = _expecting(request, len(subjects) * groups.size)
    scores = [_scores(subject, request) for subject in subjects]
    kept = _kept_rows(subjects, scores, request)
    # The rows are numbered through the subjects, each of which has one for every group.
    subject_of_row, group_of_row = np.divmod(kept, groups.size)
    if request.bootstrap:
        request = _expecting(request, len(kept) * request.bootstrap.replicates)

    parts = []
    for index, (subject, own_scores) in enumerate(zip(subjects, scores, strict=True)):
        own_groups = np.sort(group_of_row[subject_of_row == index])
        parts.append(_results(subject, own_scores, own_groups, people, baseline, request))
    results = pl.concat(parts)
    if request.ranking.top is not None:
        # The results are in the order of the rows' numbers, and `kept` is in the ranking's.
        places = np.searchsorted(np.sort(kept), kept)
        results = results[places]
    table = _with_labels(source, groups.labels, group_of_row, results)
    return Analysis(table, groups, subjects, subject_of_row, group_of_row)


def _subjects(survey: Survey, people: Respondents | None, request: Request) -> list[Subject]:
    """Return what gets a score: each item, or with `joint` all of them together."""
    if people is not None and request.joint:
        from mecjax.surveys.joint import joint_subject  # it alone needs JAX

        return [joint_subject(survey, people, request.scorer)]
    if request.pool:
        _warn_of_related_answers(survey, request)
        question = survey.items[0]._replace(name=name_of(survey.items))
        bin_of_row = None if people is None else people.bins[0]
        return [item_subject(question, survey.tallies[0], bin_of_row)]
    subjects = []
    for index, item in enumerate(survey.items):
        bin_of_row = None if people is None else people.bins[index]
        subjects.append(item_subject(item, survey.tallies[index], bin_of_row))
    return subjects


def _warn_of_related_answers(survey: Survey, request: Request) -> None:
    """Warn if a pooled group has several rows. Each row's answers are then a cluster."""
    if not request.bootstrap or request.psu or request.replicate_weights or len(survey.items) < 2:
        return
    pooled = survey.tallies[0]
    if (pooled.n + pooled.n_missing).max() > len(survey.items):
        warn(
            "the intervals take all pooled answers as independent, but a group has several rows. "
            "If the answers of a row are alike, the intervals are too narrow. Name a column that "
            "tells the rows apart with `psu`."
        )


def _expecting(request: Request, rows: int) -> Request:
    """Tell the scorer how many rows the whole job has, by which it chooses NumPy or JAX."""
    scorer = replace(request.scorer, job_rows=rows)
    return replace(request, scorer=scorer)


def _scores(subject: Subject, request: Request) -> Scores:
    """Score each group, and warn of scores that were lost."""
    scores = None if request.ranking.prior else subject.scores_of_a_slider(request.scorer)
    scores = scores or _scores_on_all_bins(subject, request)
    totals = subject.tally.stored.sum(axis=1)
    for name, lost in Scored(totals[:, None], scores).lost().items():
        why = why_lost(name, request.scorer.precision)
        warn(f"{subject.name}: {name} is empty in {counted(lost, 'group')}, with {why}.")
    return scores


def _scores_on_all_bins(subject: Subject, request: Request) -> Scores:
    """Score each group, with the prior if there is one."""
    sample = masses = subject.tally.masses
    if request.ranking.prior:
        pool = Pool()
        pool.add(sample)
        masses = pool.added_to(_as_people(sample, subject.tally.n), request.ranking.prior)

    if not _repeats_histograms(subject, request):
        return subject.score(request.scorer, masses, slice(None))
    firsts, of_group = distinct_rows(sample)
    distinct = subject.score(request.scorer, masses[firsts], slice(None))
    return {name: values[of_group] for name, values in distinct.items()}


def _repeats_histograms(subject: Subject, request: Request) -> bool:
    """Say whether many groups are likely to have the same counts, and so the same scores."""
    groups, bins = subject.tally.stored.shape
    has_plain_counts = request.weight is None and subject.points is None
    shares_parameters = all(value.ndim == 0 for value in request.scorer.parameters.values())
    return has_plain_counts and shares_parameters and groups > _GROUPS_A_BIN_TO_REPEAT * bins


def _as_people(masses: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Scale each group's masses to its count of people, as weights may have any unit."""
    totals = masses.sum(axis=1)
    people_per_mass = people / np.where(totals > 0, totals, 1)
    return masses * people_per_mass[:, None]


def _kept_rows(subjects: list[Subject], scores: list[Scores], request: Request) -> np.ndarray:
    """Apply `min_n` and `top` to the rows of all subjects, one after another."""
    ranking = request.ranking
    people = np.concatenate([subject.tally.n for subject in subjects])
    first_measure = next(iter(scores[0]))
    values = np.concatenate([own[first_measure] for own in scores])
    kept = ranking.kept(people, values)
    if left_out := np.count_nonzero(people < ranking.min_n):
        note(ranking.note_on(int(left_out), "row").capitalize())
    if message := ranking.warning(people[kept]):
        warn(message)
    return kept


def _results(
    subject: Subject,
    scores: Scores,
    groups: np.ndarray,
    people: Respondents | None,
    baseline: int | None,
    request: Request,
) -> pl.DataFrame:
    """Return the result's own columns for these groups."""
    tally = subject.tally
    columns = {"n": tally.n[groups], "n_missing": tally.n_missing[groups]}
    columns |= {name: values[groups] for name, values in scores.items()}

    ends = {}
    if request.bootstrap:
        ends = _ends(subject, groups, people, baseline, request, request.bootstrap)
    if ends or baseline is not None:
        compared_columns = subject.largest(for_intervals(request.scorer)).keys()
        for name in compared_columns:
            if ends:
                columns[f"{name}_low"], columns[f"{name}_high"] = ends[name].own
            if baseline is not None:
                columns[f"{name}_diff"] = columns[name] - scores[name][baseline]
            if ends and baseline is not None:
                columns[f"{name}_diff_low"], columns[f"{name}_diff_high"] = ends[name].difference

    item = pl.repeat(subject.name, len(groups), dtype=pl.String, eager=True)
    table = pl.DataFrame(columns, nan_to_null=True)
    return table.insert_column(0, item.alias("item"))


def _ends(
    subject: Subject,
    groups: np.ndarray,
    people: Respondents | None,
    baseline: int | None,
    request: Request,
    plan: Bootstrap,
) -> dict[str, Ends]:
    """Return the intervals of these groups. They are the sample's, whatever the prior."""
    masses_of = subject.tally.masses_of
    bias = BiasWatch()
    name = "`joint`" if request.joint else subject.name
    if people is None:
        other = None
        if baseline is not None:
            other = Baseline(masses_of(np.array([baseline]))[0], baseline)
        maker = CountIntervals(request.scorer, plan, subject.positions, bias, other)
        ends = maker.ends(masses_of(groups), groups)
    else:
        intervals = Intervals(plan, request.variance_factor)
        of_all = replicated_ends(subject, people, request.scorer, intervals, baseline, bias)
        ends = {
            measure: Ends(own[:, groups], difference[:, groups])
            for measure, (own, difference) in of_all.items()
        }
        _warn_of_few_people(name, subject.tally, groups)
    if message := bias.warning("group"):
        warn(f"{name}: {message}")
    return ends


def _warn_of_few_people(name: str, tally: Tally, groups: np.ndarray) -> None:
    counts = _as_people(tally.masses_of(groups), tally.n[groups])
    has_an_interval = tally.n[groups] > 1
    few = region.are_few(counts) & has_an_interval
    if few.any():
        warn(
            f"{name}: the interval is likely too narrow in {counted(few.sum(), 'group')} with few "
            "people, or few who differ from the rest. mecjax allows for that only on one item "
            "without weights or a design."
        )


def _with_labels(
    source: Source, labels: pl.DataFrame, group_of_row: np.ndarray, results: pl.DataFrame
) -> pl.DataFrame:
    """Put the groups' columns in front. One that has a result's name gains the ending `_input`."""
    columns = []
    for series in labels:
        name = series.name
        if name in results.columns:
            name = unused_name(name, [*results.columns, *labels.columns])
            source.note(f"its own column {series.name!r} is kept as {name!r}.")
        columns.append(series.gather(group_of_row).alias(name))
    return pl.DataFrame([*columns, *results])
