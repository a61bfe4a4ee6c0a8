"""One table of histograms through scoring, a batch at a time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.checks import LARGEST_EXACT_INTEGER
from mecjax.devices.threads import ahead
from mecjax.histograms.bins import Bins
from mecjax.histograms.counts import Counts, TotalFinder, read_counts, settle_counts
from mecjax.intervals.bootstrap import Bootstrap
from mecjax.intervals.ends import BiasWatch
from mecjax.intervals.for_counts import CountIntervals
from mecjax.notes import counted
from mecjax.scoring.arrays import first
from mecjax.scoring.gaps import Scored, why_lost
from mecjax.scoring.heaps import may_have_heaps, warning_of_heaps
from mecjax.scoring.on_scales import score_on_scale, with_intervals
from mecjax.scoring.priors import Prior
from mecjax.scoring.ragged import by_length
from mecjax.scoring.ranking import Ranking
from mecjax.scoring.scorer import Scorer
from mecjax.scoring.units import on_unit_interval, units_of
from mecjax.tables.source import Batch, Source, unused_name

# Intervals are slow, so they are made for this many rows between two reports of progress.
_ROWS_WITH_INTERVALS = 20_000


@dataclass(frozen=True)
class Job:
    """Everything that decides the result for a given table. `prior` has seen all of it."""

    bins: Bins
    scorer: Scorer = field(default_factory=Scorer)
    bootstrap: Bootstrap | None = None
    keep_bins: bool = False
    ranking: Ranking = field(default_factory=Ranking)
    prior: Prior | None = None


class ScoredRows(NamedTuple):
    """Rows of the result, their counts, and their indices in the whole table."""

    frame: pl.DataFrame
    counts: Counts
    indices: np.ndarray

    def rows(self, which: np.ndarray | slice) -> "ScoredRows":
        return ScoredRows(self.frame[which], self.counts.rows(which), self.indices[which])

    def followed_by(self, other: "ScoredRows") -> "ScoredRows":
        frame = pl.concat([self.frame, other.frame], how="vertical_relaxed")
        indices = np.concatenate([self.indices, other.indices])
        return ScoredRows(frame, self.counts.followed_by(other.counts), indices)


def expecting(scorer: Scorer, rows: int | None, bootstrap: Bootstrap | None = None) -> Scorer:
    """Tell the scorer that its job has at least this many rows, each with its replicates."""
    copies = bootstrap.replicates if bootstrap else 1
    return scorer.for_job(max(scorer.engine.rows, (rows or 0) * copies))


def with_its_prior(source: Source, job: Job) -> Job:
    """Show all rows to the prior, if there is one. That takes a pass of its own."""
    if not job.ranking.has_a_prior:
        return job
    batches = _counted(source, job.bins, job.bins.columns, "shrink" if job.ranking.shrink else None)
    prior = job.ranking.prior_of(counts for _, counts in batches)
    prior.warn_of_shares(source.warn)
    return replace(job, prior=prior)


def scored_frames(source: Source, job: Job) -> Iterator[pl.DataFrame]:
    """Yield the other columns as they were, then `n` and the scores. Reading overlaps scoring."""
    return (rows.frame for rows in scored_rows(source, job))


def scored_rows(source: Source, job: Job) -> Iterator[ScoredRows]:
    """Yield at least one batch of the result. With `top` there is just one."""
    batches = _scored_batches(source, job)
    if job.ranking.min_n or job.ranking.top:
        batches = _ranked(source, batches, job)
    if job.bootstrap:
        batches = _with_intervals(source, batches, job, job.bootstrap)
    return batches


def _scored_batches(source: Source, job: Job) -> Iterator[ScoredRows]:
    """Score each batch. At the end, warn of the rows that got no score."""
    kept_columns = _kept_columns(source, job)
    total_finder = TotalFinder()
    done = 0
    empty_rows = 0
    first_empty = ""
    lost = Counter[str]()
    watches_heaps = may_have_heaps(job.scorer, job.bins.positions)
    people_by_bin = np.zeros(len(job.bins.positions))
    columns = [*source.columns, *(name for name in job.bins.columns if name in source.fields)]
    batches = _counted(source, job.bins, columns, "ci" if job.bootstrap else None)
    for batch, counts in ahead(batches):
        masses = counts.masses
        total_finder.add(masses)
        people = _people(masses)
        if watches_heaps:
            people_by_bin += masses.sum(axis=0, dtype=float)
        # A stream of unknown length moves to JAX once it has proved to be large.
        scorer = expecting(job.scorer, done + len(masses))
        scored = _scored(scorer, counts, job)

        lost += scored.lost()
        if not first_empty and not people.all():
            first_empty = source.place(batch, int(people.argmin()))
        empty_rows += int(np.count_nonzero(people == 0))

        others = [batch.frame[name].alias(new) for name, new in kept_columns.items()]
        results = pl.DataFrame({"n": people, **scored.scores}, nan_to_null=True)
        indices = np.arange(done, done + len(people))
        yield ScoredRows(pl.DataFrame([*others, *results]), counts, indices)
        done += len(people)

    total_finder.warn(source)
    if watches_heaps and (message := warning_of_heaps(people_by_bin[None], job.bins.positions)):
        source.warn(message)
    if empty_rows:
        how_many = counted(empty_rows, "all-zero row")
        source.warn(f"no score for {how_many}; the first is {first_empty}.")
    for name, count in lost.items():
        why = why_lost(name, job.scorer.precision)
        source.warn(f"{name} is empty in {counted(count, 'row')}, with {why}.")


def _scored(scorer: Scorer, counts: Counts, job: Job) -> Scored:
    """Score a batch, under the prior if there is one. A short row has the scale's first bins."""

    def score(scorer: Scorer, masses: np.ndarray) -> Scored:
        scale = job.bins.positions[: masses.shape[-1]]
        if job.prior is None:
            return score_on_scale(scorer, masses, scale)
        return job.prior.scored(scorer, masses, on_unit_interval(scale), units_of(scale))

    if counts.lengths is None:
        return score(scorer, counts.masses)
    return scorer.ragged(counts.masses, counts.lengths, score)


def _people(masses: np.ndarray) -> np.ndarray:
    """Return each row's total, as integers if the counts are."""
    totals = masses.sum(axis=1, dtype=float)
    whole = masses.dtype.kind in "iu" and totals.max(initial=0) < LARGEST_EXACT_INTEGER
    return totals.astype(np.int64) if whole else totals


def _kept_columns(source: Source, job: Job) -> dict[str, str]:
    """Return {name in the input: name in the result}."""
    added = ["n", *job.scorer.measures]
    if job.bootstrap:
        for measure in with_intervals(job.scorer):
            added += [f"{measure}_low", f"{measure}_high"]
    dropped = set() if job.keep_bins else set(job.bins.columns)
    kept = {name: name for name in source.columns if name not in dropped}
    for name in added:
        if name in kept:
            kept[name] = unused_name(name, [*added, *source.columns])
            source.note(f"its own column {name!r} is kept as {kept[name]!r}.")
    return kept


def _counted(
    source: Source, bins: Bins, columns: list[str], needs_people: str | None
) -> Iterator[tuple[Batch, Counts]]:
    """Yield batches of these columns with their checked counts.

    `needs_people` names the argument, if there is one, that takes only whole numbers.
    """
    whole = settle_counts(source, bins)
    for batch in source.batches(columns):
        counts = read_counts(source, batch, bins, whole)
        if needs_people:
            _refuse_fractions(source, batch, counts.masses, bins, needs_people)
        yield batch, counts


def _refuse_fractions(
    source: Source, batch: Batch, masses: np.ndarray, bins: Bins, argument: str
) -> None:
    """Refuse masses that are no counts of people, which that argument needs."""
    is_no_count = (masses % 1 != 0) | (masses >= LARGEST_EXACT_INTEGER)
    if not is_no_count.any():
        return
    row, place = first(is_no_count)
    message = (
        f"`{argument}` needs counts of people, and {masses[row, place]:g} is none. "
        f"Drop `{argument}`."
    )
    column = bins.columns[0 if bins.listed else place]
    raise source.error_at(batch, row, column, message)


def _ranked(source: Source, batches: Iterator[ScoredRows], job: Job) -> Iterator[ScoredRows]:
    """Apply `min_n` and `top`. No more than the top rows and one batch are held."""
    ranking = job.ranking
    first_measure = next(iter(job.scorer.measures))
    left_out = 0
    highest = None

    def kept(rows: ScoredRows) -> ScoredRows:
        people = rows.frame["n"].to_numpy()
        scores = rows.frame[first_measure].to_numpy()
        return rows.rows(ranking.kept(people, scores))

    for rows in batches:
        left_out += int((rows.frame["n"] < ranking.min_n).sum())
        if ranking.top is None:
            yield kept(rows)
        elif highest is None:
            highest = kept(rows)
        else:
            highest = kept(highest.followed_by(kept(rows)))
    if left_out:
        source.note(ranking.note_on(left_out, "row"))
    if highest is not None:
        are_people = (highest.counts.masses % 1 == 0).all()
        people = highest.frame["n"].to_numpy()
        if are_people:
            ranking.warn_of_the_small(people, source.warn)
        answers = np.count_nonzero(highest.counts.masses, axis=1)
        scores = highest.frame[first_measure].to_numpy()
        ranking.warn_of_the_lifted(job.scorer, scores, people, answers, source.warn)
        yield highest


def _with_intervals(
    source: Source, batches: Iterator[ScoredRows], job: Job, bootstrap: Bootstrap
) -> Iterator[ScoredRows]:
    """Add the intervals. They are the sample's, whatever the prior."""
    names = with_intervals(job.scorer)
    bias = BiasWatch()
    makers: dict[int, CountIntervals] = {}  # one for each length of row
    known_rows = 0 if job.ranking.top else source.rows or 0

    def columns_for(rows: ScoredRows, scorer: Scorer) -> Iterator[pl.Series]:
        ends = {name: np.empty((2, len(rows.frame))) for name in names}
        for length, of_length in by_length(*rows.counts):
            if length not in makers:
                makers[length] = CountIntervals(
                    scorer, bootstrap, job.bins.positions[:length], bias
                )
            makers[length].run_on(scorer.engine)
            found = makers[length].ends(
                rows.counts.masses[of_length, :length], rows.indices[of_length]
            )
            for name in names:
                ends[name][:, of_length] = found[name].of_score
        for name, (low, high) in ends.items():
            yield pl.Series(f"{name}_low", low, pl.Float64, nan_to_null=True)
            yield pl.Series(f"{name}_high", high, pl.Float64, nan_to_null=True)

    done = 0
    for batch in batches:
        done += len(batch.frame)
        scorer = expecting(job.scorer, max(done, known_rows), bootstrap)
        step = job.ranking.top or _ROWS_WITH_INTERVALS
        for start in range(0, max(len(batch.frame), 1), step):
            rows = batch.rows(slice(start, start + step))
            columns = list(columns_for(rows, scorer))
            yield rows._replace(frame=rows.frame.hstack(columns))
    if message := bias.warning("row"):
        source.warn(message)
