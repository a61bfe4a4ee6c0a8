"""Helpers for code that must work under `jit`, `grad` and `vmap`."""

from collections.abc import Callable
from functools import partial
from typing import TypeGuard, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from mecjax.backends.values import PyTree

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
