"""Work on the parts of a folder, here or on Dask."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from queue import Empty, Queue
from typing import TYPE_CHECKING, Generic, NamedTuple, Protocol, TypeVar

from mecjax.defaults import cores
from mecjax.devices.engine import Engine
from mecjax.extras import require
from mecjax.notes import note, warn
from mecjax.surveys.columns import Columns
from mecjax.surveys.counting import RawCounts, count_rows
from mecjax.tables.folders import open_part
from mecjax.tables.names import listing
from mecjax.tables.numbers import in_the_other_mark
from mecjax.tables.read import open_one_file
from mecjax.tables.source import Batch, ReadOptions, Source
from mecjax.tables.write import real_path

if TYPE_CHECKING:
    from distributed import Client, Future, LocalCluster


# Work on the parts of a folder, here or on a cluster. A worker gets only paths and options.

Result = TypeVar("Result")


class PartTask(Protocol):
    """A task that is about one part."""

    @property
    def partition(self) -> Path: ...


Task = TypeVar("Task", bound=PartTask)


@dataclass
class Outcome(Generic[Result]):
    """A task's result or why it failed, and what it has to tell. A worker's log reaches nobody."""

    result: Result | None = None
    failure: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def listen_to(self, source: Source) -> None:
        """Keep what a table tells, in place of printing it."""
        source.tell = self.notes.append
        source.alarm = self.warnings.append

    def pass_on(self) -> None:
        """Tell the user what was kept."""
        for message in self.notes:
            note(message)
        for message in self.warnings:
            warn(message)


class Runner(Protocol):
    """Does the work for every task, and yields the outcomes in any order."""

    def __call__(
        self, work: Callable[[Task], Outcome[Result]], tasks: Sequence[Task]
    ) -> Iterator[Outcome[Result]]: ...


def run_here(
    work: Callable[[Task], Outcome[Result]], tasks: Sequence[Task]
) -> Iterator[Outcome[Result]]:
    """Do one task after another, in this process."""
    return map(work, tasks)


def failure_of(partition: Path, error: Exception) -> str:
    """Spell an error so that it names its part."""
    return str(error) if str(partition) in str(error) else f"{partition}: {error}"


# Count a folder of respondents part by part, and add up the counts.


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

    mark = {".": ",", ",": "."}[part.decimal or "."] if part.respelled else part.decimal
    return replace(part, columns=[*part.columns, *lacking], batches=batches, decimal=mark)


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


# Run tasks on Dask distributed.

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 60

# A worker spreads its task over all cores. Several hide each other's reading and writing.
_CORES_A_WORKER = 4


@contextmanager
def cluster_runner(address: str, engine: Engine) -> Iterator[Runner]:
    """Connect to a scheduler, or with "local" start one with workers on the loopback interface."""
    require("distributed", "cluster", "`cluster`")
    with ExitStack() as stack:
        scheduler = stack.enter_context(_local_cluster(engine)) if address == "local" else address
        client = stack.enter_context(_connect(scheduler, address))
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise ValueError(f"the scheduler at {address} has no worker. Start one.") from None

        def run(
            work: Callable[[Task], Outcome[Result]], tasks: Sequence[Task]
        ) -> Iterator[Outcome[Result]]:
            futures = {client.submit(work, task, pure=False): task for task in tasks}
            for future in _as_completed(client, list(futures)):
                try:
                    yield future.result()
                except Exception as error:  # the worker died again and again, or lacks mecjax
                    cause = f"{type(error).__name__}: {error}"
                    yield Outcome(failure=f"{futures[future].partition}: {cause}")
                future.release()

        yield run


def _connect(scheduler: "LocalCluster | str", address: str) -> "Client":
    from distributed import Client

    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"cannot reach a Dask scheduler at {address} ({error}). "
            "Check the address, or use `cluster='local'`."
        ) from None


def _as_completed(client: "Client", futures: list["Future"]) -> Iterator["Future"]:
    """Yield each future when it is done. Dask itself waits for ever once no worker is left."""
    done: Queue[Future] = Queue()
    for future in futures:
        future.add_done_callback(done.put)
    remaining = len(futures)
    alone_since = None
    while remaining:
        try:
            yield done.get(timeout=1)
            remaining -= 1
        except Empty:
            alone_since = _watch_the_workers(client, alone_since)


def _watch_the_workers(client: "Client", alone_since: float | None) -> float | None:
    """Return since when the cluster has had no worker, and give up if that is too long."""
    if client.status == "running" and client.nthreads():
        return None
    if alone_since is None:
        warn(f"the cluster has no worker left. Waiting {_WORKER_SECONDS} s for one.")
        return time.monotonic()
    if time.monotonic() - alone_since > _WORKER_SECONDS:
        raise ValueError(
            f"no worker came back within {_WORKER_SECONDS} s. The finished partitions "
            "are kept, so start a worker and run again."
        ) from None
    return alone_since


def _local_cluster(engine: Engine) -> "LocalCluster":
    """Start workers that each take one task at a time. One worker takes all GPUs."""
    from distributed import LocalCluster

    from mecjax.devices.mesh import are_accelerators  # it loads JAX

    workers = 1 if are_accelerators(engine.mesh()) else max(2, cores() // _CORES_A_WORKER)
    return LocalCluster(
        host="127.0.0.1",
        processes=True,
        dashboard_address="127.0.0.1:0",
        n_workers=workers,
        threads_per_worker=1,
        silence_logs=logging.CRITICAL,
    )
