"""One table through scoring, a batch at a time."""

import logging
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import polars as pl

from mecjax.datasets.histograms import corpus_batches, corpus_size
from mecjax.pipeline.bins import Bins, read_counts
from mecjax.scoring.bootstrap import Bootstrap, resample_counts
from mecjax.scoring.checks import first
from mecjax.scoring.scale import score_on_scale, with_intervals
from mecjax.scoring.score import Scorer
from mecjax.tables.source import Batch, Source

_log = logging.getLogger("mecjax")

Item = TypeVar("Item")

_REPLICATE_ENTRIES = 4_000_000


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


def scored_frames(
    source: Source, job: Job, note: Callable[[str], None] = _log.info
) -> Iterator[pl.DataFrame]:
    """The other columns as they were, then `n` and the scores. Reading overlaps scoring."""
    added = ["n", *job.scorer.measures]
    if job.bootstrap:
        added += [
            f"{m}_{end}" for m in with_intervals(job.scorer.measures) for end in ("low", "high")
        ]
    kept = _kept_columns(source, job, added, note)
    done = empty = 0
    for batch, counts in ahead(_counted(source, job)):
        totals, scores = score_on_scale(job.scorer, counts, job.bins.positions)
        if empty == 0 and not totals.all():
            first_empty = f"{source.unit} {batch.numbers[totals.argmin()]}"
            first_empty += f" of {batch.file}" if batch.file else ""
        empty += int(np.count_nonzero(totals == 0))
        if job.bootstrap:
            scores |= _intervals(counts, done, job, job.bootstrap)
        whole = counts.dtype.kind in "iu" and totals.max(initial=0) < 2**53
        n = totals.astype(np.int64) if whole else totals
        others = (batch.frame[name].alias(new) for name, new in kept.items())
        results = (pl.Series(k, v, nan_to_null=True) for k, v in {"n": n, **scores}.items())
        yield pl.DataFrame([*others, *results])
        done += len(counts)
    if empty:
        rows = f"{empty:,} all-zero row(s)"
        note(f"warning: {source.name}: {rows} have no score; the first is {first_empty}.")


def _kept_columns(
    source: Source, job: Job, added: list[str], note: Callable[[str], None]
) -> dict[str, str]:
    """{name in the input: name in the result}."""
    kept = {name: name for name in source.columns if job.keep_bins or name not in job.bins.columns}
    for name in [name for name in kept if name in added]:
        while kept[name] in (*added, *source.columns):
            kept[name] += "_input"
        note(f"{source.name}: its own column {name!r} is kept as {kept[name]!r}.")
    return kept


def _counted(source: Source, job: Job) -> Iterator[tuple[Batch, np.ndarray]]:
    """Batches with their counts. With intervals, the batches are small enough to resample."""
    batches = source.batches()
    batch: Batch | None = next(batches)
    several = False
    while batch is not None:
        counts = read_counts(source, batch, job.bins.columns)
        if job.bootstrap and (odd := counts % 1 != 0).any():
            row, place = first(odd)
            message = f"--ci needs counts of people, and {counts[row, place]:g} is none. Drop --ci."
            raise source.error_at(batch, row, job.bins.columns[place], message)
        following = next(batches, None)
        several |= following is not None
        if several and any(batch.frame[name].dtype == pl.String for name in job.bins.columns):
            counts = counts.astype(float)  # another batch may hold fractions, and `n` has one type
        replicates = job.bootstrap.replicates if job.bootstrap else 0
        step = _REPLICATE_ENTRIES // (replicates * counts.shape[1]) if replicates else len(counts)
        for start in range(0, max(len(counts), 1), step := max(step, 1)):
            rows = slice(start, start + step)
            yield Batch(batch.frame[rows], batch.numbers[rows], batch.file), counts[rows]
        batch = following


def _intervals(counts: np.ndarray, start: int, job: Job, plan: Bootstrap) -> dict[str, np.ndarray]:
    scorer = replace(job.scorer, measures=with_intervals(job.scorer.measures))
    replicates = resample_counts(counts, start + np.arange(len(counts)), plan, scorer.device)
    scores = score_on_scale(scorer, replicates, job.bins.positions).scores
    enough = counts.sum(axis=1) > 1
    return {
        f"{name}_{end}": np.where(enough, values, np.nan)
        for name in scores
        for end, values in zip(("low", "high"), plan.interval(scores[name]), strict=True)
    }


def corpus_source(agents: int, bins: int, *, canonical: bool) -> tuple[Source, Bins]:
    """The corpus as a table, made as it is read."""
    rows = corpus_size(agents, bins, canonical=canonical)
    columns = [f"bin_{i + 1}" for i in range(bins)]

    def batches() -> Iterator[Batch]:
        for counts in corpus_batches(agents, bins, canonical=canonical):
            yield Batch(pl.DataFrame(dict(zip(columns, counts.T, strict=True))), range(len(counts)))

    source = Source("the corpus", columns, batches, rows=rows)
    return source, Bins(columns, np.arange(1.0, bins + 1))
