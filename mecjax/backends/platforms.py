"""Run on the devices where the rows lie, in the form that suits those devices."""

from collections.abc import Callable, Hashable

import jax
from jax import Array, lax
from jax.sharding import PartitionSpec

from mecjax.backends.values import PyTree
from mecjax.defaults import is_accelerator

# The axis of the meshes that mecjax makes for its own programs.
OWN_AXIS = "mecjax_rows"

_Shaped = Array | jax.ShapeDtypeStruct


def by_platform(
    *arguments: PyTree, on_cpu: Callable[..., PyTree], on_accelerator: Callable[..., PyTree]
) -> PyTree:
    """Trace both functions of the arguments. Lowering keeps the one that suits the device."""
    if is_accelerator("cpu"):
        return on_accelerator(*arguments)
    if _is_in_own_program_for_cpu():
        return on_cpu(*arguments)  # which spares half of the tracing
    return lax.platform_dependent(*arguments, cpu=on_cpu, default=on_accelerator)


def _is_in_own_program_for_cpu() -> bool:
    """Say whether the device is sure to be a CPU. A user's program may be exported for another."""
    mesh = jax.sharding.get_abstract_mesh()
    device = mesh.abstract_device
    return OWN_AXIS in mesh.axis_names and device is not None and device.device_kind == "cpu"


def varying_like(array: Array, other: _Shaped) -> Array:
    """Let an array vary over the mesh as another does. In `shard_map`, a loop's start must."""
    missing_axes = _varying_axes(other) - _varying_axes(array)
    if not missing_axes:
        return array
    return lax.pcast(array, tuple(missing_axes), to="varying")


def _varying_axes(value: _Shaped) -> frozenset[Hashable]:
    """Return the axes of an enclosing `shard_map` along which a value may differ."""
    axis_type = getattr(value, "manual_axis_type", None) or jax.typeof(value).manual_axis_type
    return axis_type.varying


def on_each_device(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """Return `function(*arguments)`, which each device of an explicit mesh runs on its own rows.

    The arrays have one rank. Their last axis, the bins, is gathered if it is split.
    """
    arrays = jax.tree.leaves(arguments)
    shardings = [jax.typeof(array).sharding for array in arrays]
    sharding = next((each for each in shardings if any(each.spec)), None)
    if sharding is None:
        return function(*arguments)

    batch_rank = arrays[0].ndim - 1
    unnamed_axes = [None] * batch_rank
    batch_axes = [*sharding.spec, *unnamed_axes][:batch_rank]

    def spec_of(array: Array) -> PartitionSpec:
        pairs = zip(batch_axes, array.shape, strict=False)
        return PartitionSpec(*(axis if length > 1 else None for axis, length in pairs))

    def place(array: Array) -> Array:
        return jax.reshard(array, sharding.update(spec=spec_of(array)))

    spread = jax.shard_map(
        function,
        mesh=sharding.mesh,
        in_specs=jax.tree.map(spec_of, arguments),
        out_specs=PartitionSpec(*batch_axes),
        axis_names=set(sharding.mesh.explicit_axes),
    )
    return spread(*jax.tree.map(place, arguments))
