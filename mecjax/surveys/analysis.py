"""From a table of respondents to a table of scores."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.intervals.ends import Scores
from mecjax.measures.table import SHARES_BETWEEN
from mecjax.notes import counted, note, warn
from mecjax.scoring.distinct import distinct_rows
from mecjax.scoring.gaps import Scored, why_lost
from mecjax.scoring.heaps import may_have_heaps, warning_of_heaps
from mecjax.scoring.on_scales import for_intervals
from mecjax.scoring.units import on_unit_interval, units_of
from mecjax.surveys.baselines import find_baselines
from mecjax.surveys.counting import CountTable, count_rows
from mecjax.surveys.groups import Groups
from mecjax.surveys.items import name_of
from mecjax.surveys.joint import joint_subject
from mecjax.surveys.replicates import ends_of
from mecjax.surveys.request import Request
from mecjax.surveys.respondents import Respondents, read_respondents
from mecjax.surveys.subjects import Subject, item_subject, subject_in_parts
from mecjax.surveys.tallies import Survey, tally_survey
from mecjax.surveys.time_axis import Axis
from mecjax.surveys.trends import trends_of
from mecjax.surveys.waves import WaveSeries, find_series
from mecjax.tables.source import Source, unused_name

# With fewer groups than this for each bin, finding the repeated histograms saves no time.
_GROUPS_A_BIN_TO_REPEAT = 2000

# There is a warning if chance alone puts more than this part of the variance between the groups.
_MOST_BETWEEN_BY_CHANCE = 0.05

# Groups whose points cling to one answer save less than this part of the effort by meeting apart.
_MOST_SAVED_AT_ONE_POINT = 0.005
_LEAST_BETWEEN_THAT_MATTERS = 0.02


class Analysis(NamedTuple):
    """A table of scores, and for each of its rows the index of its subject and of its group.

    Attributes:
        waves: With `trend`, the table of the scores that the slopes come from.
        axis: The times of that table's rows.
    """

    table: pl.DataFrame
    groups: Groups
    subjects: list[Subject]
    subject_of_row: np.ndarray
    group_of_row: np.ndarray
    waves: pl.DataFrame | None = None
    axis: Axis | None = None


def analyse(source: Source, request: Request, count: CountTable = count_rows) -> Analysis:
    """Tally each item by group, and score the histograms. The rows go item by item."""
    survey = tally_survey(source, request, count)
    groups = survey.groups
    baselines = (
        None if request.baseline is None else find_baselines(source, groups, request.baseline)
    )
    series = None if request.trend is None else find_series(source, groups)
    people = read_respondents(source, request, survey) if request.needs_respondents else None
    subjects = _subjects(survey, people, request)

    request = _expecting(request, len(subjects) * groups.size)
    scores = [_scores(subject, request) for subject in subjects]
    if series is not None:
        return _trends(source, groups, series, subjects, scores, people, request)

    kept = _kept_rows(subjects, scores, request)
    # The rows are numbered through the subjects, each of which has one for every group.
    subject_of_row, group_of_row = np.divmod(kept, groups.size)

    if request.bootstrap:
        request = _expecting(request, len(kept) * request.bootstrap.replicates)
    parts = []
    for index, (subject, own_scores) in enumerate(zip(subjects, scores, strict=True)):
        own_groups = np.sort(group_of_row[subject_of_row == index])
        parts.append(_results(subject, own_scores, own_groups, people, baselines, request))
    results = pl.concat(parts, how="diagonal")  # a shorter scale has fewer bins
    if request.ranking.top is not None:
        # The results are in the order of the rows' numbers, and `kept` is in the ranking's.
        places = np.searchsorted(np.sort(kept), kept)
        results = results[places]

    table = _with_labels(source, groups.labels, group_of_row, results)
    return Analysis(table, groups, subjects, subject_of_row, group_of_row)


def _trends(
    source: Source,
    waves: Groups,
    series: WaveSeries,
    subjects: list[Subject],
    scores: list[Scores],
    people: Respondents | None,
    request: Request,
) -> Analysis:
    """Turn the waves' scores into a row for each series."""
    if request.bootstrap:
        request = _expecting(request, len(subjects) * waves.size * request.bootstrap.replicates)
    of_series, of_waves, used = [], [], []
    for subject, own_scores in zip(subjects, scores, strict=True):
        columns, is_used, ends = trends_of(subject, own_scores, series, people, request)
        if request.keep_bins:
            counts = series.totals(subject.tally.masses * is_used[:, None])
            columns |= _bin_columns(subject, counts, request)
        of_series.append(_table(subject, columns))

        by_wave = {"n": subject.tally.n, "n_missing": subject.tally.n_missing, **own_scores}
        for name, (low, high) in ends.items():
            by_wave |= {f"{name}_low": low, f"{name}_high": high}
        of_waves.append(_table(subject, by_wave))
        used.append(is_used)

    results = pl.concat(of_series, how="diagonal")
    first_measure = request.leading_share or next(iter(scores[0]))
    slopes = results[f"{first_measure}_trend"].to_numpy()
    kept = replace(request.ranking, min_n=0).kept(results["n"].to_numpy(), slopes)
    subject_of_row, group_of_row = np.divmod(kept, series.groups.size)
    table = _with_labels(source, series.groups.labels, group_of_row, results[kept])

    subject_of_wave, wave = np.divmod(np.flatnonzero(np.concatenate(used)), waves.size)
    is_shown = np.isin(subject_of_wave * series.groups.size + series.of_wave[wave], kept)
    shown = pl.concat(of_waves).filter(np.concatenate(used)).filter(is_shown)
    wave_labels = waves.labels.with_columns(series.labels)
    wave_table = _with_labels(source, wave_labels, wave[is_shown], shown)
    axis = series.axis._replace(times=series.axis.times[wave[is_shown]])
    return Analysis(table, series.groups, subjects, subject_of_row, group_of_row, wave_table, axis)


def _subjects(survey: Survey, people: Respondents | None, request: Request) -> list[Subject]:
    """Return what gets a score: each item, or with `joint` all of them together."""
    if people is not None and request.joint:
        return [joint_subject(survey, people, request.scorer)]

    items = survey.items
    if request.pool:
        _warn_of_related_answers(survey, request)
        items = [items[0]._replace(name=name_of(items))]
    make = item_subject if survey.parts is None else subject_in_parts
    subjects = []
    for index, item in enumerate(items):
        bin_of_row = None if people is None else people.bins[index]
        subjects.append(make(item, survey.tallies[index], bin_of_row))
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
    return replace(request, scorer=request.scorer.for_job(rows))


def _scores(subject: Subject, request: Request) -> Scores:
    """Score each group, and warn of scores that were lost or may mislead."""
    scores = None if request.ranking.has_a_prior else subject.scores_of_a_slider(request.scorer)
    scores = scores or _scores_on_all_bins(subject, request)

    totals = subject.tally.stored.sum(axis=1)
    for name, lost in Scored.of(totals[:, None], scores).lost().items():
        why = why_lost(name, request.scorer.precision)
        warn(f"{subject.name}: {name} is empty in {counted(lost, 'group')}, with {why}.")

    if subject.points is None and may_have_heaps(request.scorer, subject.positions):
        people = subject.tally.people_of(slice(None))
        if message := warning_of_heaps(people, subject.positions):
            warn(f"{subject.name}: {message}")
    if subject.split is None:
        return scores
    _warn_of_small_parts(subject.split, request.ranking.min_n)
    shares = subject.split.score(request.scorer, subject.split.tally.masses, slice(None))
    _note_a_shared_point(subject.name, shares, subject.tally.n >= request.ranking.min_n)
    return scores | shares


def _note_a_shared_point(name: str, shares: Scores, is_shown: np.ndarray) -> None:
    """Tell of the rows whose groups differ, and yet save no effort by meeting apart."""
    saves_nothing = shares["mec_between"] < _MOST_SAVED_AT_ONE_POINT
    differ = shares["variance_between"] > _LEAST_BETWEEN_THAT_MATTERS
    if rows := np.count_nonzero(saves_nothing & differ & is_shown):
        note(
            f"{name}: in {counted(rows, 'row')} the groups share a consensus point, so mec_between "
            "says nothing of how far apart they are. Go by variance_between."
        )


def _warn_of_small_parts(split: Subject, min_n: int) -> None:
    """Warn if k random parts of n people would differ much: by (k - 1) / (n - 1) on average."""
    masses, n = split.tally.masses, split.tally.n
    parts = masses.reshape(len(n), -1, len(split.positions)).any(axis=2).sum(axis=1)
    by_chance = np.where(n >= min_n, (parts - 1) / np.maximum(n - 1, 1), 0)
    if rows := int(np.count_nonzero(by_chance > _MOST_BETWEEN_BY_CHANCE)):
        warn(
            f"{split.name}: in {counted(rows, 'row')} the groups of `between` are so small that "
            f"chance alone puts up to {by_chance.max():.0%} of the variance between them. Use "
            "fewer groups, or leave small rows out with `min_n`."
        )


def _scores_on_all_bins(subject: Subject, request: Request) -> Scores:
    """Score each group, under the prior if there is one."""
    sample = masses = subject.tally.masses
    prior = None
    if request.ranking.has_a_prior:
        masses = subject.tally.people_of(slice(None))
        # Average people answer as the weights say. A mixture must know how many people there are.
        prior = request.ranking.prior_of([(masses if request.ranking.shrink else sample, None)])

    firsts: np.ndarray | slice = slice(None)
    of_group = firsts
    if _repeats_histograms(subject, request) and not request.ranking.shrink:
        firsts, of_group = distinct_rows(sample)
    scorer, distinct = request.scorer, masses[firsts]
    if prior is None:
        scores = subject.score(scorer, distinct, slice(None))
    else:  # the subject is then one item
        scale = subject.positions
        scores = prior.scored(scorer, distinct, on_unit_interval(scale), units_of(scale)).scores
    return {name: values[of_group] for name, values in scores.items()}


def _repeats_histograms(subject: Subject, request: Request) -> bool:
    """Say whether many groups are likely to have the same counts, and so the same scores."""
    groups, bins = subject.tally.stored.shape
    has_plain_counts = request.weight is None and subject.points is None
    shares_parameters = all(value.ndim == 0 for value in request.scorer.parameters.values())
    return has_plain_counts and shares_parameters and groups > _GROUPS_A_BIN_TO_REPEAT * bins


def _kept_rows(subjects: list[Subject], scores: list[Scores], request: Request) -> np.ndarray:
    """Apply `min_n` and `top` to the rows of all subjects, one after another."""
    ranking = request.ranking
    people = np.concatenate([subject.tally.n for subject in subjects])
    first_measure = request.leading_share or next(iter(scores[0]))
    values = np.concatenate([by_name[first_measure] for by_name in scores])
    kept = ranking.kept(people, values)
    if left_out := np.count_nonzero(people < ranking.min_n):
        note(ranking.note_on(int(left_out), "row").capitalize())
    ranking.warn_of_the_small(people[kept], warn)
    if ranking.has_a_prior and request.leading_share is None:
        answers = np.concatenate([(subject.tally.stored > 0).sum(axis=1) for subject in subjects])
        shown = people >= ranking.min_n
        ranking.warn_of_the_lifted(
            request.scorer, values[shown], people[shown], answers[shown], warn
        )
    return kept


def _results(
    subject: Subject,
    scores: Scores,
    groups: np.ndarray,
    people: Respondents | None,
    baselines: np.ndarray | None,
    request: Request,
) -> pl.DataFrame:
    """Return the result's own columns for these groups."""
    tally = subject.tally
    columns = {"n": tally.n[groups], "n_missing": tally.n_missing[groups]}
    columns |= {name: values[groups] for name, values in scores.items()}

    ends = {}
    if request.bootstrap:
        ends = ends_of(subject, groups, people, baselines, request, request.bootstrap)
    if ends or baselines is not None:
        compared_columns = list(subject.largest(for_intervals(request.scorer)))
        if subject.split is not None:
            compared_columns += SHARES_BETWEEN
        for name in compared_columns:
            if ends:
                columns[f"{name}_low"], columns[f"{name}_high"] = ends[name].of_score
            if baselines is not None:
                of_baseline = np.where(baselines >= 0, scores[name][baselines], np.nan)
                columns[f"{name}_diff"] = columns[name] - of_baseline[groups]
            if ends and baselines is not None:
                columns[f"{name}_diff_low"], columns[f"{name}_diff_high"] = ends[name].difference
    if request.keep_bins:
        columns |= _bin_columns(subject, tally.masses_of(groups), request)
    return _table(subject, columns)


def _bin_columns(subject: Subject, masses: np.ndarray, request: Request) -> dict[str, np.ndarray]:
    """Return a column for each point: its count, or with weights their sum."""
    if subject.items[0].scale.continuous:
        raise ValueError(f"`keep_bins` needs bins, and {subject.name!r} is continuous. Add `bins`.")
    counts = masses.astype(np.int64) if request.weight is None else masses
    return {f"bin_{place}": column for place, column in enumerate(counts.T, start=1)}


def _table(subject: Subject, columns: dict[str, np.ndarray]) -> pl.DataFrame:
    table = pl.DataFrame(columns, nan_to_null=True)
    item = pl.repeat(subject.name, len(table), dtype=pl.String, eager=True)
    return table.insert_column(0, item.alias("item"))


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
