"""A folder of Parquet files into a folder of results, one task per partition."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mecjax.pipeline import record
from mecjax.pipeline.stream import Job, scored_frames
from mecjax.tables.parquet import open_parquet, partitions
from mecjax.tables.read import parquet_files
from mecjax.tables.write import UNFINISHED, write_table

_log = logging.getLogger("mecjax")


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


Work = Callable[[Task], Outcome]

# Does the work for every task, and yields the outcomes in any order.
Runner = Callable[[Work, list[Task]], Iterator[Outcome]]


def run_here(work: Work, tasks: list[Task]) -> Iterator[Outcome]:
    """One task after another, in this process."""
    return map(work, tasks)


def check_partition(task: Task) -> Outcome:
    """Whether an earlier run's result may stay."""
    try:
        record.check_finished(task.partition, task.result, task.job)
    except (ValueError, OSError) as error:
        return Outcome(str(error))
    return Outcome()


def score_partition(task: Task) -> Outcome:
    """The same code as for a single file."""
    notes: list[str] = []
    try:
        metadata = record.metadata(task.partition, task.job)
        source = open_parquet(task.partition, str(task.partition))
        source.decimal = task.decimal
        columns = [source.find(name, "--columns") for name in task.job.bins.columns]
        job = replace(task.job, bins=task.job.bins._replace(columns=columns))
        task.result.parent.mkdir(parents=True, exist_ok=True)
        write_table(scored_frames(source, job, notes.append), task.result, metadata)
    except (ValueError, OSError) as error:
        named = str(task.partition) in str(error)
        return Outcome(str(error) if named else f"{task.partition}: {error}")
    return Outcome(notes=notes)


def score_folder(whole: Task, run: Runner, advance: Callable[[int], None]) -> None:
    """Score the partitions that have no result yet. A bad one does not stop the others.

    `whole` holds the two folders. `advance` is called with each count of partitions finished.
    """
    folder, results = whole.partition.resolve(), whole.result.resolve()
    if folder.is_relative_to(results) or results.is_relative_to(folder):
        raise ValueError(
            f"{whole.result}: this would write over or into the input. Choose another folder."
        )

    def task(name: Path) -> Task:
        return whole._replace(partition=folder / name, result=results / name)

    names, finished = parquet_files(folder), dict.fromkeys(partitions(results))
    for outcome in run(check_partition, [task(name) for name in finished]):
        if outcome.failure:
            raise ValueError(outcome.failure)
    if finished:
        _log.info(f"{len(finished)} of {len(names)} partitions are finished already.")

    failures = []
    try:
        todo = [task(name) for name in names if name not in finished]
        advance(len(finished))
        for outcome in run(score_partition, todo):
            failures += [outcome.failure] if outcome.failure else []
            for note in outcome.notes:
                _log.info(note)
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
