"""The one way to the devices and back: cut a job into chunks, and keep several under way."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import islice
from typing import NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding

from mecjax.backends.base import Kernel, Static
from mecjax.backends.options import Aim, compiler_options
from mecjax.backends.values import AnyArray, PyTree
from mecjax.devices.chunks import Pace
from mecjax.devices.copies import BY_ROW, EVERYWHERE, fetched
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


def run_in_chunks(
    program: Program, stretches: Iterable[Stretch[_Result]], mesh: Mesh, pace: Pace
) -> Iterator[_Result]:
    """Run the program on all the rows, and yield what `finish` makes of each chunk, in order."""
    note(engine_note(mesh))
    compiled = sharded(program, mesh)

    def run(chunk: Stretch[_Result]) -> _Result:
        with working_on(mesh):
            results = compiled(*chunk.arguments(pace.rows))
            return chunk.finish(fetched(results, mesh))

    chunks = (chunk for stretch in stretches for chunk in stretch.cut(pace.rows))
    # The first chunk compiles. Several at once then keep all cores busy, and hide the copies.
    yield from map(run, islice(chunks, 1))
    yield from in_threads(run, chunks, pace.at_once)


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
