"""Deal rows out to the devices in chunks, and bring the results back."""

from collections.abc import Sequence
from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from mecjax.backends.base import Kernel, Static
from mecjax.backends.jax import Aim, compiler_options
from mecjax.backends.transforms import OWN_AXIS
from mecjax.backends.values import PyTree
from mecjax.devices.chunks import FEWEST_LARGE_CHUNKS_ON_A_CPU, even_parts, size_for
from mecjax.devices.mesh import are_accelerators, engine_note, working_on
from mecjax.devices.threads import for_each_in_threads
from mecjax.notes import note

# XLA's CPU copies an array unless it starts at a multiple of this many bytes.
_ALIGNMENT = 64

_BY_ROW = PartitionSpec(OWN_AXIS)
_EVERYWHERE = PartitionSpec()

_Rows = np.ndarray | Array


def map_rows(
    function: Kernel,
    static: Static,
    rows: PyTree,
    shared: PyTree,
    *,
    mesh: Mesh,
    sizes: Sequence[int],
    aim: Aim = "running",
) -> PyTree:
    """Run `sharded(function)` over the first axis of a tree of arrays, and return NumPy arrays.

    Each device gets an equal part of the rows, and takes it in chunks of one of the `sizes`. Its
    last chunk is padded, so one compilation serves many row counts. There must be at least one row.
    """
    note(engine_note(mesh))
    program = sharded(function, static, mesh, aim)
    shared = on_every_device(shared, mesh)
    rows = jax.tree.map(partial(_split_if_on_devices, mesh), rows)
    count = len(jax.tree.leaves(rows)[0])
    parts = even_parts(count, mesh.size)
    size = size_for(count, mesh, sizes)

    def compute(offset: int) -> PyTree:
        pieces = [part[offset : offset + size] for part in parts]
        with working_on(mesh):
            chunk = jax.tree.map(partial(_chunk, mesh, pieces, size), rows)
            return jax.tree.map(np.asarray, program(chunk, shared))

    def store(offset: int, chunk_results: PyTree) -> None:
        pieces = [part[offset : offset + size] for part in parts]
        jax.tree.map(partial(_store, pieces), results, chunk_results)

    first_results = compute(0)
    results = jax.tree.map(partial(_room_for, count), first_results)
    store(0, first_results)
    # Several chunks at once keep all cores busy, and hide the copies to and from a device.
    later_offsets = _later_offsets(rows, max(map(len, parts)), size)
    for_each_in_threads(lambda offset: store(offset, compute(offset)), later_offsets)
    return results


@lru_cache(maxsize=128)  # each optimizer that a user makes is a new key
def sharded(
    function: Kernel, static: Static, mesh: Mesh, aim: Aim = "running"
) -> jax.stages.Wrapped:
    """Compile `function(*static, rows, shared)` so that each device runs it on its rows alone."""
    spread = jax.shard_map(
        partial(function, *static),
        mesh=mesh,
        in_specs=(_BY_ROW, _EVERYWHERE),
        out_specs=_BY_ROW,
        check_vma=False,
    )
    shardings = NamedSharding(mesh, _BY_ROW), NamedSharding(mesh, _EVERYWHERE)
    # The options were tried on a CPU alone.
    options = None if are_accelerators(mesh) else compiler_options(aim)
    return jax.jit(spread, in_shardings=shardings, compiler_options=options)


def on_every_device(arrays: PyTree, mesh: Mesh) -> PyTree:
    """Send each device a copy, once for all chunks."""
    with working_on(mesh):
        return jax.device_put(arrays, NamedSharding(mesh, _EVERYWHERE))


def _later_offsets(rows: PyTree, longest_part: int, size: int) -> range:
    """Say where each chunk after the first starts. The second may overlap it, to be aligned."""
    largest = max(jax.tree.leaves(rows), key=lambda array: array.nbytes)
    offsets = range(size, longest_part, size)
    if isinstance(largest, np.ndarray) and len(offsets) >= FEWEST_LARGE_CHUNKS_ON_A_CPU:
        for start in range(size, size // 2, -1)[:_ALIGNMENT]:
            if largest[start:].ctypes.data % _ALIGNMENT == 0:
                return range(start, longest_part, size)
    return offsets


def _split_if_on_devices(mesh: Mesh, array: _Rows) -> _Rows:
    if isinstance(array, np.ndarray):
        return array
    return jax.device_put(array, NamedSharding(mesh, _BY_ROW))


def _chunk(mesh: Mesh, pieces: list[range], size: int, array: _Rows) -> _Rows:
    """Give each device its piece of the rows, padded to that size."""
    if isinstance(array, Array):
        offset = np.int64(pieces[0].start)
        return sharded(_own_piece, (size,), mesh)(array, offset)
    if mesh.size == 1:
        return _padded(array, pieces[0], size)
    padded = [_padded(array, piece, size) for piece in pieces]
    on_devices = jax.device_put(padded, list(mesh.devices))
    shape = (mesh.size * size, *array.shape[1:])
    return jax.make_array_from_single_device_arrays(shape, NamedSharding(mesh, _BY_ROW), on_devices)


def _own_piece(size: int, part: Array, offset: Array) -> Array:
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


def _room_for(rows: int, part: np.ndarray) -> np.ndarray:
    return np.empty((rows, *part.shape[1:]), part.dtype)


def _store(pieces: list[range], whole: np.ndarray, chunk: np.ndarray) -> None:
    """Put each device's results where its rows came from, without the padding."""
    by_device = chunk.reshape(len(pieces), len(chunk) // len(pieces), *chunk.shape[1:])
    for piece, results in zip(pieces, by_device, strict=True):
        whole[piece.start : piece.stop] = results[: len(piece)]
