"""Count a folder of respondents part by part, and add up the counts."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mecjax.notes import listing
from mecjax.pipeline.tasks import Outcome, Runner, failure_of
from mecjax.surveys.columns import Columns
from mecjax.surveys.counting import RawCounts, count_rows
from mecjax.tables.folders import open_part
from mecjax.tables.numbers import in_the_other_mark
from mecjax.tables.read import open_one_file
from mecjax.tables.read_options import ReadOptions
from mecjax.tables.source import Batch, Source
from mecjax.tables.write import real_path


class CountTask(NamedTuple):
    """One part to count. `needed` are the columns that it must have.

    `options` has the part's own decimal mark, and `respelled` is as for a `Source`.
    """

    folder: Path
    name: Path
    options: ReadOptions
    columns: Columns
    needed: list[str]
    respelled: frozenset[str]

    @property
    def partition(self) -> Path:
        return self.folder / self.name


def count_folder(
    run: Runner,
    folder: Path,
    options: ReadOptions,
    advance: Callable[[int], None],
    source: Source,
    columns: Columns,
) -> RawCounts:
    """Count each part by `run`. `advance` is called as each one is finished."""
    needed = columns.for_counting(source)
    next(source.batches(needed))  # this names a part that could not be opened
    tasks = []
    for part in source.parts:
        name = Path(part.name).relative_to(folder)
        own_options = replace(options, decimal=part.decimal or source.decimal)
        tasks.append(
            CountTask(real_path(folder), name, own_options, columns, needed, part.respelled)
        )

    total = RawCounts()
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


def count_part(task: CountTask) -> Outcome[tuple[Path, RawCounts]]:
    """Count one part by the same code as a whole table."""
    outcome: Outcome[tuple[Path, RawCounts]] = Outcome()

    def open_file(path: Path, name: str) -> Source:
        source = open_one_file(path, name, task.options)
        outcome.listen_to(source)
        return source

    try:
        source = open_part(task.folder, task.name, open_file)
        lacking = [name for name in task.needed if name not in source.names.own]
        if lacking and not source.is_sparse:
            raise source.error(f"it lacks {listing(lacking)}, which the first part has.")
        source.respelled = task.respelled
        counts = count_rows(_as_in_its_folder(source, lacking), task.columns)
        outcome.result = task.partition, counts
    except (ValueError, OSError) as error:
        outcome.failure = failure_of(task.partition, error)
    return outcome


def _as_in_its_folder(part: Source, lacking: list[str]) -> Source:
    """Give a part the keys that it lacks, and the folder's decimal mark."""

    def batches(columns: list[str]) -> Iterator[Batch]:
        return (in_the_other_mark(part, batch) for batch in part.batches(columns))

    mark = part.decimal
    if part.respelled:  # its points and commas are swapped as it is read
        mark = "." if part.decimal == "," else ","
    columns = [*part.columns, *lacking]
    return replace(part, columns=columns, batches=batches, decimal=mark)
