"""Copy arrays to the devices, and results back."""

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from mecjax.backends.platforms import OWN_AXIS
from mecjax.backends.values import PyTree
from mecjax.devices.mesh import are_accelerators, working_on

BY_ROW = PartitionSpec(OWN_AXIS)
EVERYWHERE = PartitionSpec()

# An H100 gives results back at 2 GB a second, and through pinned memory at 17 to 30. For fewer
# bytes than these, the plain copy is over as soon as the further call to JAX would be.
_PINNED = "pinned_host"
_FEWEST_PINNED_BYTES = 2**18


def on_every_device(arrays: PyTree, mesh: Mesh) -> PyTree:
    """Send each device a copy, once for all chunks."""
    with working_on(mesh):
        return jax.device_put(arrays, NamedSharding(mesh, EVERYWHERE))


def one_on_each_device(pieces: list[np.ndarray], mesh: Mesh) -> np.ndarray | Array:
    """Join pieces of one shape into the rows of an array, without joining them on the host."""
    if mesh.size == 1:
        return pieces[0]  # the program's call sends it
    on_devices = jax.device_put(pieces, list(mesh.devices))
    rows, *others = pieces[0].shape
    shape = (mesh.size * rows, *others)
    return jax.make_array_from_single_device_arrays(shape, NamedSharding(mesh, BY_ROW), on_devices)


def fetched(results: PyTree, mesh: Mesh) -> list[PyTree]:
    """Return each device's part of the results, as NumPy arrays that cannot be written to."""
    arrays, tree = jax.tree.flatten(results)
    if are_accelerators(mesh) and _have_pinned_memory(mesh):
        arrays = [_pinned_if_large(array, mesh) for array in arrays]
    by_array = [_parts(array, mesh) for array in arrays]
    return [jax.tree.unflatten(tree, parts) for parts in zip(*by_array, strict=True)]


def _have_pinned_memory(mesh: Mesh) -> bool:
    return any(memory.kind == _PINNED for memory in mesh.devices[0].addressable_memories())


def _pinned_if_large(array: Array, mesh: Mesh) -> Array:
    if array.nbytes < _FEWEST_PINNED_BYTES:
        return array
    return jax.device_put(array, NamedSharding(mesh, BY_ROW, memory_kind=_PINNED))


def _parts(array: Array, mesh: Mesh) -> list[np.ndarray]:
    """Return the rows that each device holds, in the mesh's order."""
    if mesh.size == 1:
        return [np.asarray(array)]
    if array.size == 0:  # XLA does not split such an array
        return np.split(np.asarray(array), mesh.size)
    by_device = {shard.device: shard.data for shard in array.addressable_shards}
    return [np.asarray(by_device[device]) for device in mesh.devices]
