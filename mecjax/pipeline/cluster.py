"""Run tasks on Dask distributed."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from queue import Empty, Queue
from typing import TYPE_CHECKING

from mecjax.defaults import cores
from mecjax.devices.engine import Engine
from mecjax.extras import require
from mecjax.notes import warn
from mecjax.pipeline.tasks import Outcome, Result, Runner, Task

if TYPE_CHECKING:
    from distributed import Client, Future, LocalCluster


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
