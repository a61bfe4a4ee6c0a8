"""Turn what users have into NumPy arrays, and name the cell that is wrong.

The checks of values also take a JAX array, and then run on its devices.
"""

from collections.abc import Sequence, Sized
from numbers import Real
from types import ModuleType

import numpy as np

from mecjax.backends.values import AnyArray
from mecjax.checks import (
    check_exponent,
    check_radius,
    check_shape_of_masses,
    check_shape_of_positions,
    has_huge_integers,
)
from mecjax.devices.jax_arrays import is_jax_array
from mecjax.notes import counted
from mecjax.solvers.spacing import default_positions

# Rounding may change a gap between two positions by this part of it.
_GAP_TOLERANCE = 1e-12


class CellError(ValueError):
    """A bad number in an array. A caller that knows a better name for the place can use it."""

    def __init__(self, name: str, index: tuple[int, ...], cause: str) -> None:
        self.name, self.index, self.cause = name, index, cause
        super().__init__(f"{name}, {_place(name, index or (0,))}: {cause}")

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return CellError, (self.name, self.index, self.cause)


def _place(name: str, index: tuple[int, ...]) -> str:
    def row(indices: tuple[int, ...]) -> str:
        return f"row {indices[0] if len(indices) == 1 else indices}"

    if name not in ("masses", "positions"):
        return row(index)
    if len(index) == 1:
        return f"bin {index[0]}"
    return f"{row(index[:-1])}, bin {index[-1]}"


def library_of(array: AnyArray) -> ModuleType:
    """Return `numpy`, or `jax.numpy` for a JAX array."""
    return array.__array_namespace__()


def first(flags: np.ndarray | np.bool) -> tuple[int, ...]:
    """Return the index of the first true flag."""
    return tuple(int(index) for index in np.unravel_index(int(flags.argmax()), flags.shape))


def as_rows(array: np.ndarray, batch: tuple[int, ...]) -> np.ndarray:
    """Broadcast a (..., bins) array to the batch, and flatten that to (rows, bins)."""
    bins = array.shape[-1]
    return library_of(array).broadcast_to(array, (*batch, bins)).reshape(-1, bins)


def numbers(values: object, name: str, *, gaps: bool = False) -> np.ndarray:
    """Convert a list, array, series or frame to finite numbers. Integers keep their width.

    With `gaps`, a missing value is allowed and becomes NaN.
    """
    array = _as_array(values, name)
    check_finite(np.where(np.isnan(array), 0, array) if gaps else array, name)
    return array


def _as_array(values: object, name: str) -> np.ndarray:
    """Convert to real numbers, with NaN for a missing value."""
    if hasattr(values, "to_numpy"):
        frame, values = values, np.asarray(values.to_numpy())
        if values.dtype.kind == "O" and hasattr(frame, "rows"):  # Polars made every column text
            values = np.array(frame.rows(), object)
    if isinstance(values, np.ndarray) and hasattr(values, "mask"):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be rectangular{_first_odd_row(values)}") from None

    if array.dtype.kind in "OUS":
        array = _from_objects(np.asarray(values, object), name)
    elif array.dtype.kind in "cmM":
        raise ValueError(f"{name} must be real numbers, got {array.dtype}")
    elif array.dtype.kind not in "iu" and array.dtype != np.float32:
        array = array.astype(float, copy=False)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _first_odd_row(rows: object) -> str:
    if not isinstance(rows, Sequence):
        return ""
    lengths = [len(row) if isinstance(row, Sized) else 1 for row in rows]
    for index, length in enumerate(lengths):
        if length != lengths[0]:
            return f", but row {index} has {counted(length, 'value')} and row 0 has {lengths[0]}"
    return ""


def _from_objects(array: np.ndarray, name: str) -> np.ndarray:
    result = np.empty(array.shape)
    for index, value in np.ndenumerate(array):
        if value is None or type(value).__name__ == "NAType":
            result[index] = np.nan
        elif isinstance(value, Real) or type(value).__name__ == "Decimal":
            result[index] = float(value)
        else:
            raise CellError(name, index, f"{value!r} is not a number")
    return result


def check_finite(array: np.ndarray, name: str) -> None:
    """Refuse a value that is missing or infinite."""
    if array.dtype.kind != "f" or array.size == 0:
        return
    # The least and the greatest would not do: across devices, they pass over a NaN.
    are_finite = library_of(array).isfinite(array)
    if are_finite.all():
        return
    index = first(~are_finite)
    if np.isnan(array[index]):
        raise CellError(name, index, "the value is missing")
    raise CellError(name, index, f"{array[index]} is not finite")


def masses_as_array(masses: object) -> np.ndarray:
    """Return an array with at least one bin, without a look at its values. JAX's stay in place."""
    array = masses if is_jax_array(masses) else _as_array(masses, "masses")
    check_shape_of_masses(array.shape)
    return array


def check_mass_values(masses: np.ndarray) -> None:
    """Refuse a mass that is missing, infinite or negative."""
    check_finite(masses, "masses")
    if masses.size and masses.min() < 0:
        index = first(masses < 0)
        raise CellError("masses", index, f"{masses[index]:g} is negative")


def checked_masses(masses: object) -> np.ndarray:
    """Convert to finite, non-negative numbers with at least one bin."""
    array = _as_array(masses, "masses")
    check_shape_of_masses(array.shape)
    check_mass_values(array)
    return array


def checked_parameter(value: object, name: str) -> np.ndarray:
    """Convert α, β or the radius, which is one number or one for each row."""
    if isinstance(value, int | float):
        array, extreme = np.array(float(value)), value
    else:
        array = numbers(value, name).astype(float)
        least = 0 if name == "radius" else 1
        if (array < least).any():
            index = first(array < least)
            raise CellError(name, index, f"must be at least {least}, got {array[index]:g}")
        extreme = array.max(initial=1)

    if name == "radius":
        check_radius(extreme)
    else:
        check_exponent(extreme, name)
    return array


def checked_positions(positions: object, bins: int) -> np.ndarray:
    """Convert to finite float64 numbers, one for each bin. The default is even on [0, 1]."""
    if positions is None:
        return default_positions(bins)
    array = numbers(positions, "positions")
    check_shape_of_positions(array.shape, bins)
    if has_huge_integers(array):
        _check_gaps_survive(array)
    return array.astype(float, copy=False)


def _check_gaps_survive(positions: np.ndarray) -> None:
    in_order = np.sort(positions)
    exact_gaps = np.diff(in_order).astype(np.uint64).astype(float)
    errors = np.abs(np.diff(in_order.astype(float)) - exact_gaps)
    if np.any(errors > _GAP_TOLERANCE * exact_gaps):
        raise ValueError(
            "positions are whole numbers beyond 2^53, whose gaps float64 cannot hold. "
            "Measure them from a nearby origin, or in a coarser unit."
        )


def without_base(positions: object) -> tuple[np.ndarray, np.ndarray | None]:
    """Measure whole numbers that float64 would round from each row's median, and return that too.

    Other positions stay as they are, and have the base None.
    """
    array = numbers(positions, "positions")
    if array.ndim == 0 or not has_huge_integers(array):
        return array, None
    base = np.sort(array)[..., array.shape[-1] // 2, None]
    would_overflow = np.abs(array.astype(float) - base.astype(float)).max() >= 2.0**63
    if would_overflow:
        return array, None
    return (array - base).astype(np.int64), base[..., 0].astype(float)
