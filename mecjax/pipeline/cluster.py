"""Run tasks on Dask distributed."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from queue import Empty, Queue
from typing import Any

from mecjax.defaults import cores
from mecjax.extras import require
from mecjax.notes import warn
from mecjax.pipeline.tasks import Outcome, Result, Runner, Task
from mecjax.scoring.devices import mesh_of

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 60


@contextmanager
def cluster_runner(address: str, device: str | None) -> Iterator[Runner]:
    """Connect to a scheduler, or with "local" start one with workers on the loopback interface."""
    distributed = require("distributed", "cluster", "`cluster`")
    with ExitStack() as stack:
        target = (
            stack.enter_context(_local_cluster(distributed, device))
            if address == "local"
            else address
        )
        try:
            client = distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ValueError(
                f"cannot reach a Dask scheduler at {address} ({error}). "
                "Check the address, or use `cluster='local'`."
            ) from None
        stack.enter_context(client)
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


def _as_completed(client: Any, futures: list[Any]) -> Iterator[Any]:
    """Dask itself waits for ever once the last worker is lost."""
    done, alone_since = Queue[Any](), None
    for future in futures:
        future.add_done_callback(done.put)
    for _ in futures:
        while True:
            try:
                yield done.get(timeout=1)
                break
            except Empty:
                if client.status == "running" and client.nthreads():
                    alone_since = None
                elif alone_since is None:
                    alone_since = time.monotonic()
                    warn(f"the cluster has no worker left. Waiting {_WORKER_SECONDS} s for one.")
                elif time.monotonic() - alone_since > _WORKER_SECONDS:
                    raise ValueError(
                        f"no worker came back within {_WORKER_SECONDS} s. The finished partitions "
                        "are kept, so start a worker and run again."
                    ) from None


def _local_cluster(distributed: Any, device: str | None) -> Any:
    """Each worker takes one task at a time and spreads it over all cores or GPUs itself."""
    on_cpu = mesh_of(device).devices[0].platform == "cpu"
    return distributed.LocalCluster(
        host="127.0.0.1",
        processes=True,
        dashboard_address="127.0.0.1:0",
        n_workers=max(2, cores() // 4) if on_cpu else 1,
        threads_per_worker=1,
        env={"XLA_PYTHON_CLIENT_PREALLOCATE": "false"},
        silence_logs=logging.CRITICAL,
    )
