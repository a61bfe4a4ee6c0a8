"""Run a program over the rows of arrays, and put its results straight into whole NumPy arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding

from mecjax.backends.values import AnyArray, PyTree
from mecjax.devices.chunks import FEWEST_LARGE_CHUNKS_ON_A_CPU, Pace, even_parts
from mecjax.devices.copies import BY_ROW, on_every_device, one_on_each_device
from mecjax.devices.runner import Program, Span, run_in_chunks, sharded

# XLA's CPU copies an array unless it starts at a multiple of this many bytes.
_ALIGNMENT = 64


def map_rows(program: Program, rows: PyTree, shared: PyTree, mesh: Mesh, pace: Pace) -> PyTree:
    """Return the program's results for each row of a tree of arrays. There must be a row.

    Each device gets an equal part of the rows. Its last chunk is padded, so one compilation serves
    many counts of rows.
    """
    results, _ = _run(program, rows, shared, mesh, pace, sums_up=False)
    return results


def map_and_sum_up(
    program: Program, rows: PyTree, shared: PyTree, mesh: Mesh, pace: Pace
) -> tuple[PyTree, PyTree]:
    """Return the program's results for each row, and its summary of each piece of the rows.

    The program's `rows` are a pair: the arrays, and their `Span`. It returns a pair too: arrays
    with an entry for each row, and arrays with one entry, which come back joined.
    """
    results, summaries = _run(program, rows, shared, mesh, pace, sums_up=True)
    return results, jax.tree.map(lambda *entries: np.concatenate(entries), *summaries)


def _run(
    program: Program, rows: PyTree, shared: PyTree, mesh: Mesh, pace: Pace, *, sums_up: bool
) -> tuple[PyTree, list[PyTree]]:
    rows = jax.tree.map(partial(_split_if_on_devices, mesh), rows)
    count = len(jax.tree.leaves(rows)[0])
    job = _Job(rows, count, on_every_device(shared, mesh), mesh, sums_up)
    whole = _Pieces(job, even_parts(range(count), mesh.size))
    by_chunk = run_in_chunks(program, _aligned(whole, pace.rows), mesh, pace)
    summaries = [summary for by_device in by_chunk for summary in by_device]
    return job.results, summaries


@dataclass
class _Job:
    """The arrays that go in, and those that the chunks fill. The first chunk shows their shapes."""

    rows: PyTree
    count: int
    shared: PyTree
    mesh: Mesh
    sums_up: bool
    results: PyTree = None

    def store(self, piece: range, results: PyTree) -> None:
        """Put one device's results where its rows came from, without the padding."""
        if self.results is None:
            self.results = jax.tree.map(self._room_for, results)
        for whole, part in zip(*map(jax.tree.leaves, (self.results, results)), strict=True):
            whole[piece.start : piece.stop] = part[: len(piece)]

    def _room_for(self, part: np.ndarray) -> np.ndarray:
        return np.empty((self.count, *part.shape[1:]), part.dtype)


@dataclass(frozen=True)
class _Pieces:
    """A `Stretch` of a job: for each device, a range of the rows in its own part."""

    job: _Job
    pieces: list[range]

    def cut(self, size: int) -> Iterator["_Pieces"]:
        for offset in range(0, max(map(len, self.pieces)), size):
            yield self.within(slice(offset, offset + size))

    def within(self, offsets: slice) -> "_Pieces":
        return replace(self, pieces=[piece[offsets] for piece in self.pieces])

    def arguments(self, size: int) -> tuple[PyTree, PyTree]:
        rows = jax.tree.map(partial(self._chunk_of, size), self.job.rows)
        if self.job.sums_up:
            rows = rows, Span.of(self.pieces, size)
        return rows, self.job.shared

    def finish(self, by_device: list[PyTree]) -> list[PyTree]:
        summaries = []
        for piece, results in zip(self.pieces, by_device, strict=True):
            if self.job.sums_up:
                results, summary = results
                summaries.append(summary)
            self.job.store(piece, results)
        return summaries

    def _chunk_of(self, size: int, array: AnyArray) -> AnyArray:
        """Give each device its piece of the array, padded to that size."""
        mesh = self.job.mesh
        if isinstance(array, Array):
            offset = np.int64(self.pieces[0].start)
            return sharded(Program(_rows_from, (size,)), mesh)(array, offset)
        return one_on_each_device([_padded(array, piece, size) for piece in self.pieces], mesh)


def _aligned(whole: _Pieces, size: int) -> list[_Pieces]:
    """Split a first chunk off, so that the others start where a CPU can read them in place."""
    largest = max(jax.tree.leaves(whole.job.rows), key=lambda array: array.nbytes)
    has_many_chunks = len(whole.pieces[0]) > FEWEST_LARGE_CHUNKS_ON_A_CPU * size
    if isinstance(largest, np.ndarray) and has_many_chunks:
        for start in range(size, size // 2, -1)[:_ALIGNMENT]:
            if largest[start:].ctypes.data % _ALIGNMENT == 0:
                return [whole.within(slice(start)), whole.within(slice(start, None))]
    return [whole]


def _split_if_on_devices(mesh: Mesh, array: AnyArray) -> AnyArray:
    if isinstance(array, np.ndarray):
        return array
    return jax.device_put(array, NamedSharding(mesh, BY_ROW))


def _rows_from(size: int, part: Array, offset: Array) -> Array:
    """Return that many rows from the offset on. Past the end, the last is repeated."""
    return jnp.take(part, offset + jnp.arange(size), axis=0, mode="clip")


def _padded(array: np.ndarray, piece: range, size: int) -> np.ndarray:
    """Cut out a piece, and repeat its last row. Made-up rows could send a solver astray."""
    rows = array[piece.start : piece.stop]
    if not piece:
        rows = array[[piece.stop - 1]]
    if len(rows) == size:
        return rows
    padding = [(0, size - len(rows))] + [(0, 0)] * (rows.ndim - 1)
    return np.pad(rows, padding, mode="edge")
