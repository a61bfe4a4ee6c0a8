"""Leave a caller's JAX arrays on their devices while they are checked and scored.

The checks use only what NumPy's and JAX's arrays both offer. Here the arrays are made fit for that.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from mecjax.backends.platforms import OWN_AXIS
from mecjax.checks import has_huge_integers
from mecjax.devices.jax_arrays import is_jax_array
from mecjax.devices.mesh import mesh_from, working_on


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
