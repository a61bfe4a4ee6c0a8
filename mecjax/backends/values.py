"""The types of what a kernel computes with."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Protocol, TypeVar, Union

import numpy as np

if TYPE_CHECKING:
    import jax

AnyArray = Union[np.ndarray, "jax.Array"]

# For a function that returns the kind of array that it was given.
SameArray = TypeVar("SameArray", np.ndarray, "jax.Array")

# Arrays in nested tuples and dictionaries, of which some may be None.
PyTree = Any

State = TypeVar("State")

# Each array library has its own idea of what its operators take.
_Other = Any


class Value(Protocol):
    """Numbers or flags in a back end's own layout. They have these operators and nothing else.

    Division is `Backend.divide`, as the plain one would split a fused loop on a CPU.
    """

    def __add__(self, other: _Other, /) -> "Value": ...
    def __radd__(self, other: _Other, /) -> "Value": ...
    def __sub__(self, other: _Other, /) -> "Value": ...
    def __rsub__(self, other: _Other, /) -> "Value": ...
    def __mul__(self, other: _Other, /) -> "Value": ...
    def __rmul__(self, other: _Other, /) -> "Value": ...
    def __neg__(self) -> "Value": ...
    def __abs__(self) -> "Value": ...

    def __lt__(self, other: _Other, /) -> "Value": ...
    def __le__(self, other: _Other, /) -> "Value": ...
    def __gt__(self, other: _Other, /) -> "Value": ...
    def __ge__(self, other: _Other, /) -> "Value": ...
    def __eq__(self, other: _Other, /) -> "Value": ...
    def __ne__(self, other: _Other, /) -> "Value": ...

    def __and__(self, other: _Other, /) -> "Value": ...
    def __or__(self, other: _Other, /) -> "Value": ...
    def __invert__(self) -> "Value": ...


# The two mix as a scalar and a vector do.
Number = Annotated[Value, "one for the distribution"]
Bins = Annotated[Value, "one for each bin"]

Operand = Union[Value, AnyArray, float]  # noqa: UP007


def map_arrays(function: Callable[[PyTree], PyTree], tree: PyTree) -> PyTree:
    """Apply a function to each array of a tree. Unlike `jax.tree.map`, this needs no JAX."""
    if tree is None:
        return None
    if isinstance(tree, dict):
        return {name: map_arrays(function, branch) for name, branch in tree.items()}
    if not isinstance(tree, tuple):
        return function(tree)
    branches = [map_arrays(function, branch) for branch in tree]
    rebuild = getattr(tree, "_make", tuple)  # a named tuple stays one
    return rebuild(branches)


def arrays_in(tree: PyTree) -> list[AnyArray]:
    """List the arrays of a tree."""
    found: list[AnyArray] = []
    map_arrays(found.append, tree)
    return found
