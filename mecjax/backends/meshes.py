"""Rows that lie on several devices stay where they are."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax
from jax.sharding import PartitionSpec


def _varying(value: Any) -> frozenset[Any]:
    """The axes of an enclosing `shard_map` along which a value, or a shape's value, may differ."""
    manual = getattr(value, "manual_axis_type", None) or jax.typeof(value).manual_axis_type
    return manual.varying


def varying_like(array: Array, other: Any) -> Array:
    """Inside `shard_map`, a loop's first state must vary over the mesh as its last one does."""
    missing = _varying(other) - _varying(array)
    return lax.pcast(array, tuple(missing), to="varying") if missing else array


def on_each_device(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, which each device of an explicit mesh runs on its own rows.

    The arrays have one rank. Their last axis, the bins, is gathered if it is split.
    """
    arrays = jax.tree.leaves(arguments)
    split = [s for a in arrays if any((s := jax.typeof(a).sharding).spec)]
    if not split:
        return function(*arguments)
    mesh, rank = split[0].mesh, arrays[0].ndim
    axes = (*split[0].spec, *[None] * rank)[: rank - 1]

    def spec(array: Array) -> PartitionSpec:
        pairs = zip(axes, array.shape, strict=False)
        return PartitionSpec(*(axis if length > 1 else None for axis, length in pairs))

    specs = jax.tree.map(spec, arguments)
    placed = jax.tree.map(lambda a, s: jax.reshard(a, split[0].update(spec=s)), arguments, specs)
    spread = jax.shard_map(
        function,
        mesh=mesh,
        in_specs=specs,
        out_specs=PartitionSpec(*axes),
        axis_names=set(mesh.explicit_axes),
    )
    return spread(*placed)
