"""Count a folder of respondents part by part, and add up the counts."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mecjax.pipeline.tasks import Outcome, Runner, failure_of
from mecjax.surveys.columns import Columns
from mecjax.surveys.counting import Counts, count_rows
from mecjax.tables.folders import open_part, partitions
from mecjax.tables.names import listing
from mecjax.tables.read import open_one_file
from mecjax.tables.source import ReadOptions, Source
from mecjax.tables.write import real_path


class CountTask(NamedTuple):
    """One part to count. `needed` are the columns that it must have."""

    folder: Path
    name: Path
    options: ReadOptions
    columns: Columns
    needed: list[str]

    @property
    def partition(self) -> Path:
        return self.folder / self.name


def count_part(task: CountTask) -> Outcome[tuple[Path, Counts]]:
    """Count one part by the same code as a whole table."""
    outcome: Outcome[tuple[Path, Counts]] = Outcome()

    def open_file(path: Path, name: str) -> Source:
        source = open_one_file(path, name, task.options)
        outcome.listen_to(source)
        return source

    try:
        source = open_part(task.folder, task.name, open_file)
        if lacking := [name for name in task.needed if name not in source.names.own]:
            raise source.error(f"it lacks {listing(lacking)}, which the first part has.")
        outcome.result = task.partition, count_rows(source, task.columns)
    except (ValueError, OSError) as error:
        outcome.failure = failure_of(task.partition, error)
    return outcome


def count_folder(
    run: Runner,
    folder: Path,
    options: ReadOptions,
    advance: Callable[[int], None],
    source: Source,
    columns: Columns,
) -> Counts:
    """Count each part by `run`. `advance` is called as each one is finished."""
    folder = real_path(folder)
    options = replace(options, decimal=source.decimal)
    task = partial(CountTask, folder, options=options, columns=columns)
    tasks = [task(name, needed=columns.for_counting(source)) for name in partitions(folder)]

    total = Counts()
    for outcome in run(count_part, tasks):
        if outcome.result is None:
            raise ValueError(outcome.failure)
        outcome.pass_on()
        partition, counts = outcome.result
        if not total.has_the_types_of(counts):
            raise ValueError(
                f"{partition}: the types of its columns differ from those of another part. "
                "Give all partitions one schema."
            )
        total.merge(counts)
        advance(1)
    return total
