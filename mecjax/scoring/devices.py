"""Which devices do the work, and how rows are dealt out to them in chunks that fit the call."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, partial
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from mecjax.backends.base import Kernel, Static
from mecjax.backends.jax import BLOCK_ENTRIES, Aim, compiler_options, rows_that_fit, run
from mecjax.backends.many_entries import totals_in_runs
from mecjax.backends.transforms import OWN_AXIS
from mecjax.backends.values import PyTree
from mecjax.checks import has_huge_integers
from mecjax.defaults import is_accelerator
from mecjax.extras import install_hint
from mecjax.notes import log_warning, note
from mecjax.scoring.engines import (
    Arrays,
    Recipe,
    check_device,
    for_each_in_threads,
    has_accelerator_plugin,
    has_jax_arrays,
    is_jax_array,
    score_rows,
)
from mecjax.solvers.optimum import ResultName
from mecjax.traceable.plan import known_of

# An accelerator needs a large chunk to be kept busy, and a small call should not pay for one. Each
# size compiles anew, so there are few. These are reasoned, not measured.
_ACCELERATOR_ENTRIES = [2**14, 2**17, 2**20, 2**23]

# CPU devices share their cores, so they share this many entries. The first is a millisecond's work.
# The second saves a fifth of the time, if there are enough chunks to make up for the padding.
_CPU_ENTRIES = [2 * BLOCK_ENTRIES, 8 * BLOCK_ENTRIES]
_FEWEST_LARGE_CHUNKS_ON_A_CPU = 8

# XLA's CPU copies an array unless it starts at a multiple of this many bytes.
_ALIGNMENT = 64

_BY_ROW = PartitionSpec(OWN_AXIS)
_EVERYWHERE = PartitionSpec()

_Rows = np.ndarray | Array


def mesh_of(device: str | None) -> Mesh:
    """Return all local devices of one kind: "cpu", "gpu", or by default a GPU if there is one."""
    check_device(device)
    failures = _start_jax()
    try:
        devices = jax.local_devices(backend=device)
    except RuntimeError as error:
        raise ValueError(_why_there_is_none(device, failures or str(error))) from None
    if device is None and failures and devices[0].platform == "cpu":
        _warn_once(f"a plug-in of JAX failed, so this runs on the CPU. JAX says: {failures}")
    if devices[0].platform == "tpu":  # our programs in float64 are untried there
        with suppress(RuntimeError):  # unless JAX_PLATFORMS asks for it, and leaves no CPU
            devices = jax.local_devices(backend="cpu")
    return mesh_from(devices)


_warn_once = cache(log_warning)


@cache
def _start_jax() -> str:
    """Start JAX's back ends, and return why plug-ins failed, which JAX would only log."""
    reasons = []

    def keep_the_reason(record: logging.LogRecord) -> bool:
        if "plugin configuration error" not in record.getMessage():
            return True
        reasons.append(str(record.exc_info[1]) if record.exc_info else record.getMessage())
        return False

    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(keep_the_reason)
    try:
        jax.device_count()
    except RuntimeError as error:  # JAX says this once, and goes on with the back ends that it has
        reasons.append(str(error))
    finally:
        logger.removeFilter(keep_the_reason)
    return " ".join(reasons)


def _why_there_is_none(device: str | None, reason: str) -> str:
    if has_accelerator_plugin():
        return f"a plug-in of JAX is installed, but gives no device. JAX says: {reason}"
    if device == "gpu":
        return f"a GPU was asked for, but JAX finds none. {install_hint('cuda')}"
    return f"JAX cannot start: {reason}"


def mesh_from(devices: Sequence[Device]) -> Mesh:
    """Line devices up to share rows."""
    return Mesh(np.array(devices), (OWN_AXIS,), axis_types=(AxisType.Auto,))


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


def chunk_sizes(mesh: Mesh, entries_a_row: int) -> list[int]:
    """List the counts of rows that one device may take at a time, from small to large."""
    if are_accelerators(mesh):
        sizes = _ACCELERATOR_ENTRIES
    else:
        sizes = [max(entries // mesh.size, min(_ACCELERATOR_ENTRIES)) for entries in _CPU_ENTRIES]
    return [rows_that_fit(entries, entries_a_row) for entries in sizes]


def size_for(rows: int, mesh: Mesh, sizes: Sequence[int]) -> int:
    """Choose the largest size that each device can fill, so that under half of all is padding."""
    chunks = 1 if are_accelerators(mesh) else _FEWEST_LARGE_CHUNKS_ON_A_CPU
    share = rows // (mesh.size * chunks)
    return max((size for size in sizes if size <= share), default=min(sizes))


def score_on_jax(
    recipe: Recipe, rows: Arrays, shared: Arrays, device: str | None
) -> list[np.ndarray]:
    """Return a column of scores for each step of the recipe. JAX arrays stay on their mesh."""
    mesh = jax.sharding.get_mesh() if has_jax_arrays(*rows.values()) else mesh_of(device)
    sizes = chunk_sizes(mesh, rows["masses"].shape[1])
    return map_rows(score_rows, (run, recipe), rows, shared, mesh=mesh, sizes=sizes)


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


@contextmanager
def working_on(mesh: Mesh) -> Iterator[None]:
    """Set the mesh and 64-bit types, for this thread and this block alone."""
    with jax.enable_x64(True), jax.set_mesh(mesh):
        yield


def on_every_device(arrays: PyTree, mesh: Mesh) -> PyTree:
    """Send each device a copy, once for all chunks."""
    with working_on(mesh):
        return jax.device_put(arrays, NamedSharding(mesh, _EVERYWHERE))


def solve_in_space(
    masses: np.ndarray,
    points: np.ndarray,
    parameters: tuple[float, float, float],
    device: str | None,
) -> dict[ResultName, np.ndarray]:
    """Solve one cloud after another, for α, β and the radius. Its replicates share its points."""
    alpha, beta, _ = parameters
    *batch, entries = masses.shape
    totals = masses.sum(axis=-1, keepdims=True)
    shares = (masses / np.where(totals > 0, totals, 1)).reshape(-1, len(points), entries)
    # Replicates are many, and need no more than float32 where that holds the exponents.
    known = known_of("any", np.array(alpha), np.array(beta), "float32")
    is_narrow = masses.ndim > 2 and "large" not in (known.alpha, known.beta)
    dtype = np.float32 if is_narrow else np.float64

    mesh = mesh_of(device)
    most_rows = max(chunk_sizes(mesh, points[0].size))
    size = min(most_rows, 2 ** (-(-len(shares) // mesh.size) - 1).bit_length())
    clouds = [
        map_rows(
            _of_a_cloud, parameters, rows.astype(dtype), own.astype(dtype), mesh=mesh, sizes=[size]
        )
        for rows, own in zip(shares.swapaxes(0, 1), points, strict=True)
    ]
    values, meeting_points = (
        np.stack(own, axis=1, dtype=float) for own in zip(*clouds, strict=True)
    )
    values = np.where(totals[..., 0] > 0, values.reshape(batch), np.nan)
    of_two_camps = 2 ** (1 - alpha - beta)
    return {
        "on_shares": values,
        "normalized": (values / of_two_camps) ** (1 / beta),
        "point": meeting_points.reshape(*batch, -1),
    }


def _of_a_cloud(
    alpha: float, beta: float, radius: float, shares: jax.Array, points: jax.Array
) -> tuple[jax.Array, jax.Array]:
    from mecjax import spatial  # most jobs lie on a line

    return spatial.consensus(shares, points, alpha=alpha, beta=beta, radius=radius)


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


def even_parts(count: int, devices: int) -> list[range]:
    """Split the rows into ranges whose lengths differ by at most 1."""
    bounds = [count * device // devices for device in range(devices + 1)]
    return [range(start, stop) for start, stop in pairwise(bounds)]


def _later_offsets(rows: PyTree, longest_part: int, size: int) -> range:
    """Say where each chunk after the first starts. The second may overlap it, to be aligned."""
    largest = max(jax.tree.leaves(rows), key=lambda array: array.nbytes)
    offsets = range(size, longest_part, size)
    if isinstance(largest, np.ndarray) and len(offsets) >= _FEWEST_LARGE_CHUNKS_ON_A_CPU:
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


# Leave a caller's JAX arrays on their devices while they are checked and scored.
#
# The checks use only what NumPy's and JAX's arrays both offer. Here the arrays are made fit for
# that.


@contextmanager
def left_in_place(
    masses: object, positions: object, device: str | None
) -> Iterator[tuple[object, object]]:
    """Yield the masses and positions, of which any that is still a JAX array lies on one mesh.

    Positions that all rows share come to the host, as the solver is chosen from them.
    """
    with jax.enable_x64(True), jax.set_mesh(None):
        masses_stay = _can_stay(masses, device)
        positions_stay = _can_stay(positions, device) and _are_rows_of_positions(positions)
    pairs = [(masses, masses_stay), (positions, positions_stay)]
    staying = [value for value, stays in pairs if stays and isinstance(value, Array)]
    if not staying:
        yield _on_host(masses), _on_host(positions)
        return

    mesh = _mesh_under(max(staying, key=lambda array: array.size))
    with working_on(mesh), jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        masses, positions = (
            _on_mesh(value, mesh) if stays else _on_host(value) for value, stays in pairs
        )
        yield masses, positions


def _can_stay(value: object, device: str | None) -> bool:
    """Say whether this is an array of real numbers, on the kind of device that was asked for."""
    if not isinstance(value, Array) or isinstance(value, jax.core.Tracer):
        return False
    if value.size == 0 or value.ndim == 0 or not value.is_fully_addressable:
        return False
    if not jnp.isdtype(value.dtype, ("bool", "integral", "real floating")):
        return False
    platforms = {each.platform for each in value.devices()}
    return platforms == {device} if device else "tpu" not in platforms


def _are_rows_of_positions(positions: object) -> bool:
    """Say whether each row has positions of its own, which float64 holds as they are."""
    return is_jax_array(positions) and positions.ndim > 1 and not has_huge_integers(positions)


def _on_host(value: object) -> object:
    return np.asarray(value) if isinstance(value, Array) else value


def _mesh_under(array: Array) -> Mesh:
    """Return the array's devices in the order of its rows, or one if they cannot share the rows."""
    shards = sorted(array.addressable_shards, key=lambda shard: shard.index[0].start or 0)
    devices = [shard.device for shard in shards]
    return mesh_from(devices if _can_split(array, len(devices)) else devices[:1])


def _can_split(array: Array, devices: int) -> bool:
    return array.ndim > 1 and len(array) % devices == 0


def _on_mesh(value: object, mesh: Mesh) -> Array:
    """Split the rows over the mesh, which moves nothing if they lie so, and widen a short float."""
    assert isinstance(value, Array)
    spec = PartitionSpec(OWN_AXIS) if _can_split(value, mesh.size) else PartitionSpec()
    array = jax.device_put(value, NamedSharding(mesh, spec))
    if array.dtype.kind in "iu" or array.dtype == np.float32:
        return array
    return array.astype(float)


@jax.jit
def sums_of_runs(masses: Array, starts: Array) -> Array:
    """Add up the bins from each start to the next, as `np.add.reduceat`, in a fixed order."""
    *leading, bins = masses.shape
    rows = masses.reshape(-1, bins).astype(float)
    continues_a_run = jnp.ones(bins, bool).at[starts].set(False)
    joined = jnp.broadcast_to(continues_a_run, rows.shape)

    # Added from the right, each run's total ends up at its start.
    (totals,) = totals_in_runs([rows], joined, reverse=True)
    sums = totals[:, starts]
    return sums.reshape(*leading, len(starts))
