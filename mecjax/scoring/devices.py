"""Which devices do the work, and how rows are dealt out to them in chunks of one size."""

from functools import lru_cache, partial

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from mecjax.backends.base import Kernel, Static
from mecjax.backends.blocks import BLOCK_ENTRIES, rows_that_fit
from mecjax.backends.jax import COMPILER_OPTIONS, run
from mecjax.backends.values import PyTree
from mecjax.defaults import is_accelerator
from mecjax.extras import install_hint
from mecjax.notes import note
from mecjax.scoring.engines import check_device
from mecjax.scoring.recipes import Arrays, Recipe, score_rows
from mecjax.scoring.threads import for_each_in_threads

# An accelerator needs a large chunk to be kept busy. This size is reasoned, not measured.
_ACCELERATOR_ENTRIES = 2**23

_BY_ROW = PartitionSpec("rows")
_EVERYWHERE = PartitionSpec()


def mesh_of(device: str | None) -> Mesh:
    """Return all local devices of one kind: "cpu", "gpu", or by default the best that JAX has."""
    check_device(device)
    try:
        devices = jax.local_devices(backend=device)
    except RuntimeError:
        if device != "gpu":
            raise
        message = f"a GPU was asked for, but JAX finds none. {install_hint('cuda')}"
        raise ValueError(message) from None
    return Mesh(np.array(devices), ("rows",), axis_types=(AxisType.Auto,))


def describe(mesh: Mesh) -> str:
    """Name the devices, as in "2 x NVIDIA H100"."""
    kind = mesh.devices[0].device_kind
    return kind if mesh.size == 1 else f"{mesh.size} x {kind}"


def engine_note(mesh: Mesh) -> str:
    """Return what a command says when it runs on these devices."""
    return f"Running on JAX, on {describe(mesh)}."


def are_accelerators(mesh: Mesh) -> bool:
    """Say whether these devices are treated as GPUs are."""
    return is_accelerator(mesh.devices[0].platform)


def entries_per_device(mesh: Mesh) -> int:
    """Return how many numbers one device takes at a time."""
    return _ACCELERATOR_ENTRIES if are_accelerators(mesh) else 2 * BLOCK_ENTRIES


def score_on_jax(
    recipe: Recipe, rows: Arrays, shared: Arrays, device: str | None
) -> list[np.ndarray]:
    """Return a column of scores for each step of the recipe."""
    mesh = mesh_of(device)
    chunk_rows = rows_that_fit(entries_per_device(mesh), bins=rows["masses"].shape[1])
    return map_rows(score_rows, (run, recipe), rows, shared, mesh=mesh, rows_per_device=chunk_rows)


@lru_cache(maxsize=128)  # each optimizer that a user makes is a new key
def sharded(function: Kernel, static: Static, mesh: Mesh) -> jax.stages.Wrapped:
    """Compile `function(*static, rows, shared)` so that each device runs it on its rows alone."""
    spread = jax.shard_map(
        partial(function, *static),
        mesh=mesh,
        in_specs=(_BY_ROW, _EVERYWHERE),
        out_specs=_BY_ROW,
        check_vma=False,
    )
    shardings = NamedSharding(mesh, _BY_ROW), NamedSharding(mesh, _EVERYWHERE)
    return jax.jit(spread, in_shardings=shardings, compiler_options=COMPILER_OPTIONS)


def map_rows(
    function: Kernel,
    static: Static,
    rows: PyTree,
    shared: PyTree,
    *,
    mesh: Mesh,
    rows_per_device: int,
) -> PyTree:
    """Run `sharded(function)` over a tree of NumPy arrays, a chunk of their first axis at a time.

    The last chunk is padded, so one compilation serves every row count. 64-bit types and the
    mesh are set for these calls alone. There must be at least one row.
    """
    note(engine_note(mesh))
    program = sharded(function, static, mesh)
    count = len(jax.tree.leaves(rows)[0])
    chunk_rows = max(1, rows_per_device) * mesh.size
    with jax.enable_x64(True), jax.set_mesh(mesh):
        shared = jax.device_put(shared, NamedSharding(mesh, _EVERYWHERE))

    def compute(start: int) -> PyTree:
        chunk = jax.tree.map(partial(_chunk, start, chunk_rows), rows)
        with jax.enable_x64(True), jax.set_mesh(mesh):
            return jax.tree.map(np.asarray, program(chunk, shared))

    def store(start: int, chunk_results: PyTree) -> None:
        pairs = zip(jax.tree.leaves(results), jax.tree.leaves(chunk_results), strict=True)
        for whole, part in pairs:
            whole[start : start + chunk_rows] = part[: count - start]

    first_results = compute(0)
    results = jax.tree.map(partial(_room_for, count), first_results)
    store(0, first_results)
    # Several chunks at once keep all cores busy, and hide the copies to and from a device.
    later_starts = range(chunk_rows, count, chunk_rows)
    for_each_in_threads(lambda start: store(start, compute(start)), later_starts)
    return results


def _room_for(rows: int, part: np.ndarray) -> np.ndarray:
    return np.empty((rows, *part.shape[1:]), part.dtype)


def _chunk(start: int, rows: int, array: np.ndarray) -> np.ndarray:
    """Cut out that many rows. Beyond the end, the last row is repeated."""
    chunk = array[start : start + rows]
    if len(chunk) == rows:
        return chunk
    padding = [(0, rows - len(chunk))] + [(0, 0)] * (chunk.ndim - 1)
    return np.pad(chunk, padding, mode="edge")
