"""Turn the arguments of a traceable function into arrays of the dtype to compute in."""

from collections.abc import Mapping, Sequence
from numbers import Real
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mecjax.backends.startup import start_jax
from mecjax.backends.values import AnyArray
from mecjax.checks import LARGEST_EXACT_INTEGER, Dtype, batch_shape, check_exponent, check_radius

Numbers = ArrayLike | Sequence["Numbers"]

# Arrays by name, with one number for each row. Those that the caller gave as plain stay NumPy's.
Parameters = Mapping[str, AnyArray]

_Result = TypeVar("_Result")
_Array = TypeVar("_Array", bound=AnyArray)


def result_dtype(*arguments: Numbers | None) -> np.dtype:
    """Return the dtype of the first argument that is an array of floats, or else JAX's default."""
    for argument in arguments:
        dtype = getattr(argument, "dtype", None)
        if dtype is not None and jnp.issubdtype(dtype, jnp.floating):
            return jax.dtypes.canonicalize_dtype(dtype)
    return jax.dtypes.canonicalize_dtype(float)


def working_dtype(*arguments: Numbers | None) -> np.dtype:
    """Return the dtype to compute in, which is at least float32."""
    dtype = result_dtype(*arguments)
    return dtype if dtype.itemsize >= 4 else np.dtype(np.float32)


def in_input_dtype(result: _Result, *arguments: Numbers | None) -> _Result:
    """Round a result that was worked out in a wider dtype than its arguments have."""
    dtype = result_dtype(*arguments)
    return jax.tree.map(lambda array: cast(array, dtype), result)


def cast(values: _Array, dtype: np.dtype) -> _Array:
    """Convert to a dtype. A number beyond its range becomes infinite."""
    if values.dtype == dtype:
        return values
    with np.errstate(over="ignore"):
        return values.astype(dtype)  # type: ignore[return-value]


def is_plain(values: Numbers) -> bool:
    """Say whether these are Python's or NumPy's numbers, which are known without a device."""
    if isinstance(values, list | tuple):
        return not any(isinstance(leaf, Array) for leaf in jax.tree.leaves(values))
    return not isinstance(values, Array)


def is_plain_number(value: object, number: float) -> bool:
    """Say whether a value is this very number, and no array."""
    return isinstance(value, Real) and float(value) == number


def as_array(values: Numbers, name: str, dtype: Dtype | None) -> Array:
    """Convert to a JAX array, with an error that names the argument."""
    if not isinstance(values, Array):  # this may be the first array of the process
        start_jax()
    return _convert(jnp, values, name, dtype)  # type: ignore[return-value]


def as_given(values: Numbers, name: str) -> AnyArray:
    """Convert to an array that has lost no digits. Plain numbers stay on the host."""
    if not is_plain(values):
        return as_array(values, name, None)
    if getattr(values, "dtype", None) == np.float32:
        return _convert(np, values, name, np.float32)
    floats = _convert(np, values, name, float)
    if np.any(np.abs(floats) >= LARGEST_EXACT_INTEGER):
        unrounded = np.asarray(values)
        if unrounded.dtype.kind in "iu":
            return unrounded
    return floats


def as_parameter(value: Numbers, name: str, dtype: np.dtype) -> AnyArray:
    """Convert to a NumPy array if the value is plain, and else to a JAX array."""
    return _convert(np if is_plain(value) else jnp, value, name, dtype)


def _convert(xp: ModuleType, values: Numbers, name: str, dtype: Dtype | None) -> AnyArray:
    try:
        if isinstance(values, Array | np.ndarray) and jnp.iscomplexobj(values):
            raise TypeError("they are complex")
        if values is None or isinstance(values, str):
            raise TypeError(f"got {values!r}")
        if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
            values = np.ma.filled(values.astype(float), np.nan)  # or the masked values would count
        with np.errstate(over="ignore"):
            return xp.asarray(values, dtype)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers in a rectangular array: {error}") from None


def as_parameters(
    dtype: np.dtype, alpha: Numbers, beta: Numbers, radius: Numbers = 0
) -> dict[str, AnyArray]:
    """Convert MEC's parameters. A plain number is checked now, and an array as the kernel runs.

    A plain radius of 0 is left out, and so costs nothing.
    """
    parameters = {}
    for name, exponent in {"alpha": alpha, "beta": beta}.items():
        if isinstance(exponent, Real):
            check_exponent(float(exponent), name, dtype)
        parameters[name] = as_parameter(exponent, name, dtype)
    if isinstance(radius, Real):
        check_radius(float(radius))
    if not is_plain_number(radius, 0):
        parameters["radius"] = as_parameter(radius, "radius", dtype)
    return parameters


def in_one_rank(with_bins: Parameters, parameters: Parameters) -> dict[str, Array]:
    """Give the parameters a last axis too, and all arrays as many axes as the batch has."""
    arrays = {**with_bins, **{name: array[..., None] for name, array in parameters.items()}}
    batch = batch_shape(**{name: array.shape[:-1] for name, array in arrays.items()})
    return {name: with_rank(array, len(batch) + 1) for name, array in arrays.items()}


def with_rank(array: AnyArray, rank: int) -> Array:
    """Add leading axes of length 1. Then the array broadcasts even in JAX's strict mode."""
    return jnp.reshape(array, (1,) * (rank - array.ndim) + array.shape)
