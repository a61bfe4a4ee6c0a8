"""A folder of Parquet files into a folder of results, one task per partition."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mecjax.histograms.bins import Bins, guess_bins
from mecjax.notes import note, warn
from mecjax.pipeline import record
from mecjax.pipeline.stream import Job, scored_frames
from mecjax.scratch import UNFINISHED
from mecjax.tables.folders import partitions
from mecjax.tables.names import listing
from mecjax.tables.numbers import settle_numbers
from mecjax.tables.parquet import open_parquet
from mecjax.tables.source import Batch, Source
from mecjax.tables.write import real_path, write_table


class Task(NamedTuple):
    """Paths and options. No data travels with a task."""

    partition: Path
    result: Path
    job: Job
    decimal: str | None = None


class Outcome(NamedTuple):
    """Why a task failed, if it did, and what it has to tell."""

    failure: str | None = None
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    outdated: tuple[Path, str] | None = None


Work = Callable[[Task], Outcome]

# Does the work for every task, and yields the outcomes in any order.
Runner = Callable[[Work, list[Task]], Iterator[Outcome]]


def run_here(work: Work, tasks: list[Task]) -> Iterator[Outcome]:
    """One task after another, in this process."""
    return map(work, tasks)


def check_partition(task: Task) -> Outcome:
    """Whether an earlier run's result may stay."""
    try:
        why = record.outdated(task.partition, task.result, task.job, task.decimal)
    except (ValueError, OSError) as error:
        return Outcome(str(error))
    return Outcome(outdated=(task.result, why) if why else None)


def score_partition(task: Task) -> Outcome:
    """The same code as for a single file."""
    notes: list[str] = []
    warnings: list[str] = []
    try:
        metadata = record.metadata(task.partition, task.job, task.decimal)
        source = open_parquet(task.partition, str(task.partition))
        source.decimal, source.tell, source.alarm = task.decimal, notes.append, warnings.append
        columns = [source.find(name, "--columns") for name in task.job.bins.columns]
        job = replace(task.job, bins=task.job.bins._replace(columns=columns))
        if job.scorer.uses_jax(0, len(columns)):  # a worker's own log reaches nobody
            from mecjax.scoring.devices import engine_note, mesh_of

            notes.append(engine_note(mesh_of(job.scorer.device)))
        task.result.parent.mkdir(parents=True, exist_ok=True)
        write_table(scored_frames(source, job), task.result, metadata)
    except (ValueError, OSError) as error:
        named = str(task.partition) in str(error)
        return Outcome(str(error) if named else f"{task.partition}: {error}")
    return Outcome(notes=notes, warnings=warnings)


def settle_folder(folder: Source, bins: Bins) -> None:
    """Refuse parts whose bins differ, and find one decimal mark for all."""
    layouts = {tuple(part.columns): part for part in reversed(folder.parts)}
    del layouts[tuple(folder.parts[0].columns)]
    for part in layouts.values() if bins.guessed else ():
        own = guess_bins(part)[0]
        if own != [[*part.names.matches(name), name][0] for name in bins.columns]:
            raise part.error(
                f"its bins are {listing(own)}, but those of {folder.parts[0].name} are "
                f"{listing(bins.columns)}. Score the two kinds apart."
            )

    def written() -> Iterator[Batch]:
        for part in folder.parts:
            if set(part.columns) >= set(bins.columns) > part.numeric.intersection(bins.columns):
                with suppress(ValueError):  # its own task will report the damage
                    yield from part.batches(bins.columns)

    settle_numbers(folder, written(), bins.columns)


def score_folder(whole: Task, run: Runner, advance: Callable[[int], None]) -> None:
    """Score the partitions that have no result yet. A bad one does not stop the others.

    `whole` holds the two folders. `advance` is called with each count of partitions finished.
    """
    folder, results = real_path(whole.partition), real_path(whole.result)
    if folder.is_relative_to(results) or results.is_relative_to(folder):
        raise ValueError(
            f"{whole.result}: this would write over or into the input. Choose another folder."
        )

    def task(name: Path) -> Task:
        return whole._replace(partition=folder / name, result=results / name)

    names, finished = partitions(folder), dict.fromkeys(partitions(results))
    reasons = Counter[str]()
    for outcome in run(check_partition, [task(name) for name in finished]):
        if outcome.failure:
            raise ValueError(outcome.failure)
        if outcome.outdated:
            del finished[outcome.outdated[0].relative_to(results)]
            reasons[outcome.outdated[1]] += 1
    for why, count in reasons.items():
        note(f"{count} partition(s) hold {why}, and are scored again.")
    if finished:
        note(f"{len(finished)} of {len(names)} partitions are finished already.")

    failures = []
    try:
        todo = [task(name) for name in names if name not in finished]
        advance(len(finished))
        for outcome in run(score_partition, todo):
            failures += [outcome.failure] if outcome.failure else []
            for tell, messages in ((note, outcome.notes), (warn, outcome.warnings)):
                for message in messages:
                    tell(message)
            advance(1)
    finally:
        remove_unfinished(results)
    if failures:
        more = [f"and {len(failures) - 20} more"] if len(failures) > 20 else []
        listed = "\n  ".join(sorted(failures)[:20] + more)
        raise ValueError(
            f"{len(failures)} of {len(names)} partitions failed. The others are kept in "
            f"{whole.result}, so mend these and run again:\n  {listed}"
        )


def remove_unfinished(results: Path) -> None:
    """Delete what a killed worker left behind."""
    for path in results.rglob(f".*{UNFINISHED}"):
        path.unlink(missing_ok=True)
