"""A folder of histograms into a folder of results, one task per partition."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mecjax.histograms.bins import Bins, guess_bins
from mecjax.notes import counted, listing, note
from mecjax.pipeline.folder_records import metadata, outdated
from mecjax.pipeline.stream import Job, scored_frames
from mecjax.pipeline.tasks import Outcome, Runner, failure_of
from mecjax.scratch import UNFINISHED, clear_leftovers
from mecjax.tables.folder_parts import is_parquet, partitions
from mecjax.tables.numbers import settle_numbers
from mecjax.tables.read import open_one_file
from mecjax.tables.read_options import ReadOptions
from mecjax.tables.source import Batch, Source
from mecjax.tables.write import real_path, write_table

_MOST_FAILURES_SHOWN = 20


class Task(NamedTuple):
    """A partition to score, where its result goes, and the decimal mark that was found for it."""

    partition: Path
    result: Path
    job: Job
    options: ReadOptions
    decimal: str | None = None


def score_folder(whole: Task, source: Source, run: Runner, advance: Callable[[int], None]) -> None:
    """Score the partitions that have no result yet. A bad one does not stop the others.

    `whole` holds the two folders, and `source` is the first of them, settled. `advance` is called
    with each count of partitions finished.
    """
    folder, results = real_path(whole.partition), real_path(whole.result)
    if folder.is_relative_to(results) or results.is_relative_to(folder):
        raise ValueError(
            f"{whole.result}: this would write over or into the input. Choose another folder."
        )

    folders = whole._replace(partition=folder, result=results)
    names = partitions(folder)
    marks = {Path(part.name).relative_to(whole.partition): part.decimal for part in source.parts}
    task_for = partial(_task, folders, marks)
    finished = _finished_results(results, task_for, names, run)
    if finished:
        note(f"Finished already: {len(finished)} of {counted(len(names), 'partition')}.")

    failures = []
    try:
        todo = [task_for(name) for name in names if _result_name(name) not in finished]
        advance(len(finished))
        for outcome in run(score_partition, todo):
            if outcome.failure:
                failures.append(outcome.failure)
            outcome.pass_on()
            advance(1)
    finally:
        remove_unfinished(results)
    if failures:
        raise ValueError(
            f"{len(failures)} of {counted(len(names), 'partition')} failed. The others are kept "
            f"in {whole.result}, so mend these and run again:\n  {_one_to_a_line(failures)}"
        )


def check_partition(task: Task) -> Outcome[tuple[Path, str]]:
    """Find out whether an earlier run's result may stay. If not, give its path and the reason."""
    try:
        why = outdated(task.partition, task.result, task.job, task.options, task.decimal)
    except (ValueError, OSError) as error:
        return Outcome(failure=str(error))
    return Outcome((task.result, why) if why else None)


def score_partition(task: Task) -> Outcome[None]:
    """Score one partition by the same code as a single file."""
    outcome: Outcome[None] = Outcome()
    try:
        options = replace(task.options, decimal=task.decimal)
        record = metadata(task.partition, task.job, options)
        source = open_one_file(task.partition, str(task.partition), options)
        if not source.columns:  # as in a Parquet file for no rows
            return outcome
        outcome.listen_to(source)
        bins = task.job.bins
        columns = [source.find(name, "columns") for name in bins.columns]
        source.short_rows = bins.ragged and source.columns[-len(columns) :] == columns
        job = replace(task.job, bins=bins._replace(columns=columns))
        if job.scorer.uses_jax(0, len(bins.positions)):
            from mecjax.devices.mesh import engine_note

            outcome.notes.append(engine_note(job.scorer.engine.mesh()))
        task.result.parent.mkdir(parents=True, exist_ok=True)
        write_table(scored_frames(source, job), task.result, record)
    except (ValueError, OSError) as error:
        return Outcome(failure=failure_of(task.partition, error))
    return outcome


def settle_folder(folder: Source, bins: Bins) -> None:
    """Refuse parts whose bins differ, and find the decimal mark of each."""
    if bins.guessed:
        _check_guessed_bins(folder, bins)

    def written() -> Iterator[Batch]:
        for part in folder.parts:
            has_the_bins = set(part.columns).issuperset(bins.columns)
            if has_the_bins and not part.numeric.issuperset(bins.columns):
                with suppress(ValueError):  # its own task will report the damage
                    yield from (
                        batch._replace(file=part.name) for batch in part.batches(bins.columns)
                    )

    if not bins.listed:
        settle_numbers(folder, written(), bins.columns)


def _check_guessed_bins(folder: Source, bins: Bins) -> None:
    """Guess the bins of one part for each other set of columns, and compare."""
    first_part = folder.parts[0]
    part_by_columns = {tuple(part.columns): part for part in reversed(folder.parts)}
    del part_by_columns[tuple(first_part.columns)]
    for part in part_by_columns.values():
        own_bins, _ = guess_bins(part)
        expected = [next(iter(part.names.matches(name)), name) for name in bins.columns]
        if own_bins != expected:
            raise part.error(
                f"its bins are {listing(own_bins)}, but those of {first_part.name} are "
                f"{listing(bins.columns)}. Score the two kinds apart."
            )


def _task(folders: Task, marks: dict[Path, str | None], name: Path) -> Task:
    """Make the task for the partition of this name, from the one that holds the two folders."""
    partition = folders.partition / name
    result = folders.result / _result_name(name)
    decimal = folders.options.decimal or marks.get(name)
    return folders._replace(partition=partition, result=result, decimal=decimal)


def _finished_results(
    folder: Path, task_for: Callable[[Path], Task], names: list[Path], run: Runner
) -> set[Path]:
    """Check the results of an earlier run, and return the names of those that may stay."""
    results = [path for path in partitions(folder) if is_parquet(path)]
    # A result whose partition is gone is checked too, and refused.
    partition_of = {_result_name(name): name for name in names}
    checks = [task_for(partition_of.get(path, path)) for path in results]

    finished = set(results)
    reasons = Counter[str]()
    for outcome in run(check_partition, checks):
        if outcome.failure:
            raise ValueError(outcome.failure)
        if outcome.result:
            outdated, why = outcome.result
            finished.remove(outdated.relative_to(folder))
            reasons[why] += 1
    for why, count in reasons.items():
        note(f"Scoring {counted(count, 'partition')} again, because of {why}.")
    return finished


def _one_to_a_line(failures: list[str]) -> str:
    lines = sorted(failures)[:_MOST_FAILURES_SHOWN]
    if len(failures) > len(lines):
        lines.append(f"and {len(failures) - len(lines)} more")
    return "\n  ".join(lines)


def _result_name(name: Path) -> Path:
    """Name a partition's result. It is always Parquet, which can hold the record."""
    return name if is_parquet(name) else name.with_name(f"{name.name}.parquet")


def remove_unfinished(results: Path) -> None:
    """Delete what a killed worker left behind, but not what another run is writing."""
    for folder in {path.parent for path in results.rglob(f".*{UNFINISHED}")}:
        clear_leftovers(folder)
