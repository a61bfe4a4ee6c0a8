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
    """Return a function's value and tangent. Inputs with a symbolic zero for one are held still."""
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
