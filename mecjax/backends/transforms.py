"""Code that must work under `jit`, `grad` and `vmap`, and on the devices where its rows lie."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import TypeGuard, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jax.sharding import PartitionSpec

from mecjax.backends.values import PyTree
from mecjax.defaults import is_accelerator

# Helpers for code that must work under `jit`, `grad` and `vmap`.

Tangent = Array | SymbolicZero | None

_Result = TypeVar("_Result")


def are_traced(*trees: PyTree) -> bool:
    """Say whether any array in these trees is under a transformation, such as `jit` or `grad`."""
    return any(isinstance(array, jax.core.Tracer) for array in jax.tree.leaves(trees))


def is_staging() -> bool:
    """Say whether operations are being recorded, as inside `jit` or `scan`, and not carried out."""
    return are_traced(lax.optimization_barrier(0))


def is_moving(tangent: Tangent) -> TypeGuard[Array]:
    """Say whether a derivative rule has to account for this tangent."""
    return tangent is not None and not isinstance(tangent, SymbolicZero)


def jvp_of_moving(
    function: Callable[..., _Result], primals: PyTree, tangents: PyTree
) -> tuple[_Result, _Result]:
    """Do as `jax.jvp` does, but hold still the inputs whose tangents are symbolic zeros."""
    leaves, tree = jax.tree.flatten(primals)
    all_tangents = enumerate(jax.tree.leaves(tangents))
    moving = {place: tangent for place, tangent in all_tangents if is_moving(tangent)}

    def function_of_moving(moved: dict[int, Array]) -> _Result:
        all_leaves = [moved.get(place, leaf) for place, leaf in enumerate(leaves)]
        return function(*jax.tree.unflatten(tree, all_leaves))

    moving_primals = {place: leaves[place] for place in moving}
    return jax.jvp(function_of_moving, [moving_primals], [moving])


def with_derivatives_of(
    slow: Callable[..., _Result], fast: Callable[..., _Result]
) -> Callable[..., _Result]:
    """Join two functions that agree into one, which is `fast` until it is differentiated."""
    function = jax.custom_jvp(lambda *arguments: fast(*arguments))
    function.defjvp(partial(jvp_of_moving, slow), symbolic_zeros=True)
    return function


def with_transpose(
    function: Callable[[Array], Array], transposed: Callable[[Array], Array], values: Array
) -> Array:
    """Apply a linear function, whose gradients of any order then go through `transposed`.

    JAX takes a transpose under all its transformations only for a square system. So this is the
    symmetric one that leads from (x, y) to (transposed(y), function(x)), at y = 0. Each use needs
    one half of that, and the compiler drops the other.
    """
    function = jax.jit(function)  # so that it is traced only once
    result = jax.eval_shape(function, values)

    def both_ways(_: object, pair: Array) -> Array:
        x, y = jnp.split(pair, [values.size])
        halves = transposed(y.reshape(result.shape)), function(x.reshape(values.shape))
        return jnp.concatenate([half.ravel() for half in halves])

    # The pair is one array, as JAX fails to transpose several if one is not needed.
    pair = jnp.pad(values.ravel(), (0, result.size))
    solution = lax.custom_linear_solve(lambda same: same, pair, both_ways, symmetric=True)
    return solution[values.size :].reshape(result.shape)


@custom_vmap
def largest_anywhere(counts: Array) -> Array:
    """Return the largest count, also across `vmap`. So a loop of that length stays one loop."""
    return counts.max(initial=0)


@largest_anywhere.def_vmap
def _largest_of_all_copies(_size: int, _mapped: list[bool], counts: Array) -> tuple[Array, bool]:
    return largest_anywhere(counts), False


@custom_vmap
def everywhere(flags: Array) -> Array:
    """Say whether all flags are set, also across `vmap`. So a branch on this stays a branch."""
    return jnp.all(flags)


@everywhere.def_vmap
def _in_all_copies(_size: int, _mapped: list[bool], flags: Array) -> tuple[Array, bool]:
    return everywhere(flags), False


# Run on the devices where the rows lie, in the form that suits those devices.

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
