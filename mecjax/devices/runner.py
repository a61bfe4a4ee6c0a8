"""The one way to the devices and back: cut a job into chunks, and keep several under way."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import chain, islice
from typing import NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding

from mecjax.backends.base import Kernel, Static
from mecjax.backends.options import Aim, compiler_options
from mecjax.backends.values import AnyArray, PyTree
from mecjax.devices.chunks import Pace
from mecjax.devices.copies import BY_ROW, EVERYWHERE, fetched
from mecjax.devices.memory import OutOfMemoryError, free_bytes
from mecjax.devices.mesh import engine_note, working_on
from mecjax.devices.threads import in_threads
from mecjax.notes import note

_Result_co = TypeVar("_Result_co", covariant=True)
_Result = TypeVar("_Result")


class Program(NamedTuple):
    """Each device calls `function(*static, rows, shared)`, with its own part of the `rows`."""

    function: Kernel
    static: Static = ()
    aim: Aim = "running"


class Stretch(Protocol[_Result_co]):
    """Some of a job's rows. One that gives no device more than `size` rows is a *chunk*."""

    def cut(self, size: int) -> Iterable["Stretch[_Result_co]"]:
        """Divide the rows into chunks, in the order in which their results are wanted."""

    def arguments(self, size: int) -> tuple[PyTree, PyTree]:
        """Return a chunk's `rows` and `shared`, with each device's rows padded to that size."""

    def finish(self, by_device: list[PyTree]) -> _Result_co:
        """Make what is to be kept of each device's results, which are NumPy arrays."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Span:
    """Tells each device that it has `count` rows from `start` on, and padding up to `size` rows.

    The arrays have an entry for each device, so within a program they have one.
    """

    start: AnyArray
    count: AnyArray
    size: int = field(metadata={"static": True})

    @classmethod
    def of(cls, pieces: list[range], size: int) -> "Span":
        """Describe one range of rows for each device."""
        starts = np.array([piece.start for piece in pieces], np.int64)
        counts = np.array([len(piece) for piece in pieces], np.int64)
        return cls(starts, counts, size)

    def are_real(self) -> jax.Array:
        """Flag the rows that are no padding."""
        return jax.numpy.arange(self.size) < self.count


class _ChunkTooLargeError(OutOfMemoryError):
    """Memory ran out in a chunk, so a smaller one may fit."""


# For a job that had to slow down, the pace that worked. Its later batches start from there, as XLA
# waits for seconds before it gives up on memory. The key has the memory that was free.
_paces_that_fit: dict[tuple[Program, Mesh, Pace, float], Pace] = {}


def run_in_chunks(
    program: Program, stretches: Iterable[Stretch[_Result]], mesh: Mesh, pace: Pace
) -> Iterator[_Result]:
    """Run the program on all the rows, and yield what `finish` makes of each chunk, in order.

    If the memory runs out, the chunks that are left are halved.
    """
    note(engine_note(mesh))
    key = program, mesh, pace, free_bytes(mesh)
    current = _paces_that_fit.get(key, pace)
    while True:
        chunks = _cut(stretches, current.rows)
        under_way: deque[Stretch[_Result]] = deque()
        try:
            for result in _run(program, _noted_in(under_way, chunks), mesh, current):
                under_way.popleft()
                yield result
            break
        except _ChunkTooLargeError:
            slower = current.with_less_memory()
            if slower is None:
                raise
            current, stretches = slower, chain(under_way, chunks)
    if current != pace:
        _paces_that_fit[key] = current


def _cut(stretches: Iterable[Stretch[_Result]], size: int) -> Iterator[Stretch[_Result]]:
    for stretch in stretches:
        yield from stretch.cut(size)


def _noted_in(
    record: deque[Stretch[_Result]], chunks: Iterator[Stretch[_Result]]
) -> Iterator[Stretch[_Result]]:
    """Yield the chunks, and add each to the record as it is taken."""
    for chunk in chunks:
        record.append(chunk)
        yield chunk


def _run(
    program: Program, chunks: Iterator[Stretch[_Result]], mesh: Mesh, pace: Pace
) -> Iterator[_Result]:
    compiled = sharded(program, mesh)

    def run_one(chunk: Stretch[_Result]) -> _Result:
        try:
            # The default device is set for each thread, and a program is compiled anew for each.
            with jax.default_device(None), working_on(mesh):
                results = compiled(*chunk.arguments(pace.rows))
                return chunk.finish(fetched(results, mesh))
        except OutOfMemoryError as error:
            raise _ChunkTooLargeError(*error.args) from None

    # The first chunk compiles. Several at once then keep all cores busy, and hide the copies.
    yield from map(run_one, islice(chunks, 1))
    yield from in_threads(run_one, chunks, pace.at_once)


@lru_cache(maxsize=128)  # each optimizer that a user makes is a new key
def sharded(program: Program, mesh: Mesh) -> jax.stages.Wrapped:
    """Compile the program so that each device runs it on its own rows alone."""
    spread = jax.shard_map(
        partial(program.function, *program.static),
        mesh=mesh,
        in_specs=(BY_ROW, EVERYWHERE),
        out_specs=BY_ROW,
        check_vma=False,
    )
    shardings = NamedSharding(mesh, BY_ROW), NamedSharding(mesh, EVERYWHERE)
    return jax.jit(spread, in_shardings=shardings, compiler_options=compiler_options(program.aim))
