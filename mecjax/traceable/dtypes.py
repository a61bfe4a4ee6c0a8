"""The traceable functions' arguments: dtypes, shapes, and the checks that need no values."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mecjax.checks import batch_shape, check_exponent, check_radius
from mecjax.solvers.plan import LARGEST_EXACT_INTEGER

Numbers = ArrayLike | Sequence[Any]
AnyArray = Array | np.ndarray
Result = TypeVar("Result")


def as_floats(values: Numbers, name: str, *others: Numbers | None) -> Array:
    """`values` in the dtype to compute in. Half precision is computed in float32."""
    return as_array(values, name, working_dtype(values, *others))


def working_dtype(*arguments: Numbers | None) -> np.dtype:
    """Return the dtype to compute in, which is at least float32."""
    dtype = result_dtype(*arguments)
    return dtype if dtype.itemsize >= 4 else np.dtype(np.float32)


def in_input_dtype(result: Result, *arguments: Numbers | None) -> Result:
    """Round a result that was worked out in a wider dtype than its arguments have."""
    dtype = result_dtype(*arguments)
    return jax.tree.map(lambda array: cast(array, dtype), result)


def cast(values: AnyArray, dtype: np.dtype) -> Any:
    """Convert to a dtype. A number beyond its range becomes infinite."""
    if values.dtype == dtype:
        return values
    with np.errstate(over="ignore"):
        return values.astype(dtype)


def result_dtype(*arguments: Numbers | None) -> np.dtype[Any]:
    """The dtype of the first argument that is an array of floats, or else JAX's default."""
    for argument in arguments:
        dtype = getattr(argument, "dtype", None)
        if dtype is not None and jnp.issubdtype(dtype, jnp.floating):
            return jax.dtypes.canonicalize_dtype(dtype)
    return jax.dtypes.canonicalize_dtype(float)


def is_plain(values: Any) -> bool:
    """Whether these are Python's or NumPy's numbers, which are known without asking a device."""
    if isinstance(values, list | tuple):
        return not any(isinstance(leaf, Array) for leaf in jax.tree.leaves(values))
    return not isinstance(values, Array)


def as_array(values: Numbers, name: str, dtype: Any, xp: Any = jnp) -> Any:
    """Convert, with an error that names the argument."""
    try:
        if isinstance(values, Array | np.ndarray) and jnp.iscomplexobj(values):
            raise TypeError("they are complex")
        if values is None or isinstance(values, str):
            raise TypeError(f"got {values!r}")
        with np.errstate(over="ignore"):
            return xp.asarray(values, dtype)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers in a rectangular array: {error}") from None


def as_given(values: Numbers, name: str) -> AnyArray:
    """Convert to an array that has lost no digits. Plain numbers stay on the host."""
    if not is_plain(values):
        return as_array(values, name, None)
    if getattr(values, "dtype", None) == np.float32:
        return as_array(values, name, np.float32, np)
    floats = as_array(values, name, float, np)
    if np.any(np.abs(floats) >= LARGEST_EXACT_INTEGER):
        unrounded = np.asarray(values)
        if unrounded.dtype.kind in "iu":
            return unrounded
    return floats


def is_plain_zero(value: object) -> bool:
    """Say whether this is the number 0, and no array."""
    return isinstance(value, Real) and float(value) == 0


def as_parameter(value: Numbers, name: str, dtype: Any) -> Any:
    """A NumPy array if the value is plain, and else a JAX array."""
    return as_array(value, name, dtype, np if is_plain(value) else jnp)


def as_exponent(value: Numbers, name: str, dtype: Any) -> Any:
    """α or β. A plain number is checked now; an array is checked as it runs."""
    if isinstance(value, Real):
        check_exponent(float(value), name, dtype)
    return as_parameter(value, name, dtype)


def parameters(dtype: Any, alpha: Numbers, beta: Numbers, radius: Numbers = 0) -> dict[str, Any]:
    """The measure's parameters by name. A plain radius of 0 is left out, and so costs nothing."""
    named = {"alpha": as_exponent(alpha, "alpha", dtype), "beta": as_exponent(beta, "beta", dtype)}
    if isinstance(radius, Real):
        check_radius(float(radius))
        if radius == 0:
            return named
    return named | {"radius": as_parameter(radius, "radius", dtype)}


def aligned(bins: dict[str, Any], numbers: dict[str, Any]) -> dict[str, Any]:
    """Arrays with bins and the rows' own numbers in one rank, each with a last axis for bins."""
    arrays = bins | {name: array[..., None] for name, array in numbers.items()}
    rank = len(batch_shape(**{name: array.shape[:-1] for name, array in arrays.items()})) + 1
    return {name: a.reshape((1,) * (rank - a.ndim) + a.shape) for name, a in arrays.items()}
