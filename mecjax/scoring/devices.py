"""Which devices do the work, and how rows are dealt out to them in chunks of one size."""

from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from mecjax.backends.blocks import BLOCK_ENTRIES, rows_that_fit
from mecjax.backends.jax import COMPILER_OPTIONS, run
from mecjax.extras import install_hint
from mecjax.notes import note
from mecjax.scoring.engines import check_device
from mecjax.scoring.threads import in_threads

# An accelerator needs a large chunk to be kept busy. This size is reasoned, not measured.
_ACCELERATOR_ENTRIES = 2**23


def mesh_of(device: str | None) -> Mesh:
    """All local devices of one kind: "cpu", "gpu", or by default the best that JAX has."""
    check_device(device)
    try:
        devices = jax.local_devices(backend=device)
    except RuntimeError:
        if device != "gpu":
            raise
        raise ValueError(
            f"a GPU was asked for, but JAX finds none. {install_hint('cuda')}"
        ) from None
    return Mesh(np.array(devices), ("rows",), axis_types=(AxisType.Auto,))


def describe(mesh: Mesh) -> str:
    """For example "2 x NVIDIA H100"."""
    kind = mesh.devices[0].device_kind
    return kind if mesh.size == 1 else f"{mesh.size} x {kind}"


def engine_note(mesh: Mesh) -> str:
    """Return what a command says when it runs on these devices."""
    return f"Running on JAX, on {describe(mesh)}."


def entries_per_device(mesh: Mesh) -> int:
    """How many numbers one device takes at a time."""
    return 2 * BLOCK_ENTRIES if mesh.devices[0].platform == "cpu" else _ACCELERATOR_ENTRIES


@lru_cache(maxsize=128)  # each optimizer that a user makes is a new key
def sharded(kernel: Callable[..., Any], static: tuple[Hashable, ...], mesh: Mesh) -> Any:
    """`kernel(*static, rows, shared)`, compiled so that each device runs it on its rows alone."""
    spread = jax.shard_map(
        partial(kernel, *static),
        mesh=mesh,
        in_specs=(PartitionSpec("rows"), PartitionSpec()),
        out_specs=PartitionSpec("rows"),
        check_vma=False,
    )
    by_row, everywhere = (
        NamedSharding(mesh, PartitionSpec("rows")),
        NamedSharding(mesh, PartitionSpec()),
    )
    return jax.jit(spread, in_shardings=(by_row, everywhere), compiler_options=COMPILER_OPTIONS)


def map_rows(
    kernel: Callable[..., Any],
    static: tuple[Hashable, ...],
    rows: Any,
    shared: Any,
    *,
    mesh: Mesh,
    rows_per_device: int,
) -> Any:
    """Run `sharded(kernel)` over a pytree of NumPy arrays, a chunk of their first axis at a time.

    The last chunk is padded, so one compilation serves every row count. 64-bit types and the
    mesh are set for these calls alone. There must be at least one row.
    """
    note(engine_note(mesh))
    compiled = sharded(kernel, static, mesh)
    count, size = len(jax.tree.leaves(rows)[0]), max(1, rows_per_device) * mesh.size
    with jax.enable_x64(True), jax.set_mesh(mesh):
        shared = jax.device_put(shared, NamedSharding(mesh, PartitionSpec()))

    def compute(start: int) -> Any:
        chunk = jax.tree.map(lambda array: _padded(array[start : start + size], size), rows)
        with jax.enable_x64(True), jax.set_mesh(mesh):
            return jax.tree.map(np.asarray, compiled(chunk, shared))

    def store(start: int, part: Any) -> None:
        for whole, piece in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
            whole[start : start + size] = piece[: count - start]

    head = compute(0)
    results = jax.tree.map(lambda piece: np.empty((count, *piece.shape[1:]), piece.dtype), head)
    store(0, head)
    # Several chunks at once keep all cores busy, and hide the copies to and from a device.
    for _ in in_threads(lambda start: store(start, compute(start)), range(size, count, size)):
        pass
    return results


def _padded(chunk: np.ndarray, size: int) -> np.ndarray:
    if len(chunk) == size:
        return chunk
    return np.pad(chunk, [(0, size - len(chunk))] + [(0, 0)] * (chunk.ndim - 1), mode="edge")


def map_kernels(
    function: Callable[..., Any],
    static: Hashable,
    rows: dict[str, np.ndarray],
    shared: dict[str, np.ndarray],
    device: str | None,
) -> Any:
    """Run `function(run, static, rows, shared)` by `map_rows`, in chunks that suit the device."""
    mesh = mesh_of(device)
    size = rows_that_fit(entries_per_device(mesh), bins=rows["masses"].shape[1])
    return map_rows(function, (run, static), rows, shared, mesh=mesh, rows_per_device=size)
