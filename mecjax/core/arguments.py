"""Checks of the kernels' arguments that can be made before anything runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

Numbers = ArrayLike | Sequence[Any]
Result = TypeVar("Result")

# "even" and "increasing" positions are distinct, in order and shared by all rows.
Spacing = Literal["even", "increasing", "any"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Distribution:
    """Masses at positions, in one float dtype, with what is known of the positions in advance."""

    masses: Array
    positions: Array
    spacing: Spacing = field(metadata={"static": True})


def as_floats(values: Numbers, name: str, *others: Numbers | None) -> Array:
    """`values` in the dtype to compute in. Half precision is computed in float32."""
    dtype = result_dtype(values, *others)
    return as_array(values, name, dtype if dtype.itemsize >= 4 else np.dtype(np.float32))


def in_input_dtype(result: Result, *arguments: Numbers | None) -> Result:
    """Undo the widening of `as_floats`."""
    dtype = result_dtype(*arguments)
    return jax.tree.map(lambda array: array.astype(dtype), result)


def result_dtype(*arguments: Numbers | None) -> np.dtype[Any]:
    """The dtype of the first argument that is an array of floats, or else JAX's default."""
    for argument in arguments:
        dtype = getattr(argument, "dtype", None)
        if dtype is not None and jnp.issubdtype(dtype, jnp.floating):
            return jax.dtypes.canonicalize_dtype(dtype)
    return jax.dtypes.canonicalize_dtype(float)


def as_array(values: Numbers, name: str, dtype: np.dtype[Any]) -> Array:
    """Convert, with an error that names the argument."""
    try:
        if isinstance(values, jax.Array | np.ndarray) and jnp.iscomplexobj(values):
            raise TypeError("they are complex")
        return jnp.asarray(values, dtype)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers in a rectangular array: {error}") from None


def distribution(masses: Numbers, positions: Numbers | None) -> Distribution:
    """Check the shapes and fill in the default positions."""
    m = as_floats(masses, "masses", positions)
    if m.ndim == 0 or m.shape[-1] == 0:
        raise ValueError(f"masses need a last axis with at least one bin, got shape {m.shape}")
    bins = m.shape[-1]
    if positions is None:
        even = np.arange(bins) / max(bins - 1, 1)
        return Distribution(m, as_array(even, "positions", m.dtype), "even")
    x = as_array(positions, "positions", m.dtype)
    if x.shape[-1:] != (bins,):
        raise ValueError(f"positions have shape {x.shape}, but masses have {bins} bins")
    batch_shape(masses=m.shape[:-1], positions=x.shape[:-1])
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(positions))
    known = x.ndim == 1 and not traced
    return Distribution(m, x, spacing_of(np.asarray(positions, m.dtype)) if known else "any")


def spacing_of(positions: np.ndarray) -> Spacing:
    """What a kernel may assume of these shared positions."""
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.diff(positions)
    if not np.all(gaps > 0):
        return "any"
    return "even" if gaps.size == 0 or gaps.max() <= 1.01 * gaps.min() else "increasing"


def parameters(data: Distribution, alpha: Numbers, beta: Numbers) -> dict[str, Array]:
    """α and β as arrays. A plain number is checked now; an array is checked as it runs."""
    named = {"alpha": alpha, "beta": beta}
    for name, value in named.items():
        if isinstance(value, Real):
            check_exponent(float(value), name)
    return {name: as_array(value, name, data.masses.dtype) for name, value in named.items()}


def check_exponent(value: float, name: str) -> None:
    """Refuse an α or β for which MEC is not defined."""
    if not 1 <= value < math.inf:
        raise ValueError(f"{name} must be a finite number of at least 1, got {value:g}")


def batch_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that the named batch shapes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"the batch shapes do not broadcast: {listed}") from None


def aligned(data: Distribution, per_row: dict[str, Array]) -> list[Array]:
    """Masses, positions and the per-row numbers in one rank, each with a last axis for bins."""
    arrays = {"masses": data.masses, "positions": data.positions}
    arrays |= {name: array[..., None] for name, array in per_row.items()}
    rank = len(batch_shape(**{name: array.shape[:-1] for name, array in arrays.items()})) + 1
    return [array.reshape((1,) * (rank - array.ndim) + array.shape) for array in arrays.values()]
