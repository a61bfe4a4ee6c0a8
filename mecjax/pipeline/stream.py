"""One table through scoring, a batch at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import polars as pl

from mecjax.datasets.histograms import corpus_batches, corpus_size
from mecjax.histograms.bins import Bins
from mecjax.histograms.counts import Counts, TotalFinder, read_counts, settle_counts
from mecjax.intervals.bootstrap import ENTRIES_AT_ONCE, Bootstrap, resample_counts
from mecjax.intervals.ends import Intervals, Scores, largest_scores, replicate_scores
from mecjax.scoring.checks import first
from mecjax.scoring.scale import rank_on_scale, score_on_scale, with_intervals
from mecjax.scoring.scorer import Scorer, why_lost
from mecjax.tables.source import Batch, Source

Item = TypeVar("Item")


@dataclass(frozen=True)
class Job:
    """Everything that decides the result for a given table."""

    bins: Bins
    scorer: Scorer = field(default_factory=Scorer)
    bootstrap: Bootstrap | None = None
    keep_bins: bool = False


def ahead(items: Iterable[Item]) -> Iterator[Item]:
    """The same items, each made in a second thread while the one before it is used."""
    iterator = iter(items)
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(next, iterator, None)
        while (item := pending.result()) is not None:
            pending = pool.submit(next, iterator, None)
            yield item


def expecting(scorer: Scorer, rows: int | None, plan: Bootstrap | None = None) -> Scorer:
    """Tell the scorer that its job has at least this many rows, each with its replicates."""
    copies = plan.replicates if plan else 1
    return replace(scorer, job_rows=max(scorer.job_rows, (rows or 0) * copies))


def scored_frames(source: Source, job: Job) -> Iterator[pl.DataFrame]:
    """The other columns as they were, then `n` and the scores. Reading overlaps scoring."""
    added = ["n", *job.scorer.measures]
    if job.bootstrap:
        added += [
            f"{m}_{end}" for m in with_intervals(job.scorer.measures) for end in ("low", "high")
        ]
    kept = _kept_columns(source, job, added)
    intervals = job.bootstrap and Intervals(job.bootstrap)
    done, empty, lost = 0, 0, Counter[str]()
    total_finder = TotalFinder()
    for batch, counts in ahead(_counted(source, job)):
        total_finder.add(counts.masses)
        # A stream of unknown length moves to JAX once it has proved to be large.
        job = replace(job, scorer=expecting(job.scorer, done + len(counts.masses), job.bootstrap))
        scored = score_on_scale(job.scorer, counts.masses, job.bins.positions, counts.lengths)
        scores, totals = scored.scores, counts.masses.sum(axis=1, dtype=float)
        lost += scored.lost()
        if empty == 0 and not totals.all():
            first_empty = f"{source.unit} {batch.numbers[totals.argmin()]}"
            first_empty += f" of {batch.file}" if batch.file else ""
        empty += int(np.count_nonzero(totals == 0))
        if intervals:
            scores |= _intervals(counts, scores, done, job, intervals)
        whole = counts.masses.dtype.kind in "iu" and totals.max(initial=0) < 2**53
        n = totals.astype(np.int64) if whole else totals
        others = (batch.frame[name].alias(new) for name, new in kept.items())
        results = (pl.Series(k, v, nan_to_null=True) for k, v in {"n": n, **scores}.items())
        yield pl.DataFrame([*others, *results])
        done += len(totals)
    total_finder.warn(source)
    if empty:
        source.warn(f"{empty:,} all-zero row(s) have no score; the first is {first_empty}.")
    for name, count in lost.items():
        why = why_lost(name, job.scorer.precision)
        source.warn(f"{name} is empty in {count:,} row(s), which hold {why}.")
    if intervals and (message := intervals.warning("row(s)")):
        source.warn(message)


def _kept_columns(source: Source, job: Job, added: list[str]) -> dict[str, str]:
    """{name in the input: name in the result}."""
    dropped = set() if job.keep_bins else set(job.bins.columns)
    kept = {name: name for name in source.columns if name not in dropped}
    for name in [name for name in kept if name in added]:
        while kept[name] in (*added, *source.columns):
            kept[name] += "_input"
        source.note(f"its own column {name!r} is kept as {kept[name]!r}.")
    return kept


def _counted(source: Source, job: Job) -> Iterator[tuple[Batch, Counts]]:
    """Batches with their counts. With intervals, the batches are small enough to resample."""
    whole = settle_counts(source, job.bins.columns)
    for batch in source.batches(source.columns):
        counts = read_counts(source, batch, job.bins, whole)
        masses = counts.masses
        if job.bootstrap and (odd := (masses % 1 != 0) | (masses >= 2**53)).any():
            row, place = first(odd)
            message = f"--ci needs counts of people, and {masses[row, place]:g} is none. Drop --ci."
            raise source.error_at(batch, row, job.bins.columns[place], message)
        entries = job.bootstrap.replicates * masses.shape[1] if job.bootstrap else 0
        step = max(1, ENTRIES_AT_ONCE // entries if entries else len(masses))
        for start in range(0, max(len(masses), 1), step):
            rows = slice(start, start + step)
            yield batch.rows(rows), counts.rows(rows)


def _intervals(counts: Counts, scores: Scores, start: int, job: Job, maker: Intervals) -> Scores:
    scorer = replace(job.scorer, measures=with_intervals(job.scorer.measures)).unranked()
    positions, rows = job.bins.positions, len(counts.masses)

    def score(scorer: Scorer, masses: np.ndarray, some: slice) -> Scores:
        return score_on_scale(scorer, masses, positions, counts.rows(some).lengths).scores

    scores = scores if scorer.ranks else score(scorer, counts.masses, slice(None))
    parts = resample_counts(counts.masses, start + np.arange(rows), maker.plan)
    drawn = replicate_scores(parts, (maker.plan.replicates, rows), scorer, score)
    enough = counts.masses.sum(axis=1) > 1
    own = (
        positions if counts.lengths is None else positions[: counts.lengths.max(initial=0) or None]
    )
    columns = {}
    for name, largest in largest_scores(scorer, own).items():
        ends = maker.around(
            name, scores[name], np.where(enough, drawn[name], np.nan), float(largest)
        )
        ends = rank_on_scale(scorer, name, ends, positions, counts.lengths)
        columns[f"{name}_low"], columns[f"{name}_high"] = ends
    return columns


def corpus_source(agents: int, bins: int, *, canonical: bool) -> tuple[Source, Bins]:
    """The corpus as a table, made as it is read."""
    rows = corpus_size(agents, bins, canonical=canonical)
    columns = [f"bin_{i + 1}" for i in range(bins)]

    def batches(_: list[str]) -> Iterator[Batch]:
        for counts in corpus_batches(agents, bins, canonical=canonical):
            yield Batch(pl.DataFrame(dict(zip(columns, counts.T, strict=True))), range(len(counts)))

    source = Source("the corpus", columns, batches, rows=rows, numeric=frozenset(columns))
    return source, Bins(columns, np.arange(1.0, bins + 1))
