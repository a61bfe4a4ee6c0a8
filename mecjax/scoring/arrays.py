"""From what users have to checked NumPy arrays."""

from numbers import Real
from typing import Any

import numpy as np

from mecjax.solvers.plan import has_huge_integers

# Rounding may change a gap between two positions by this part of it.
_GAP_TOLERANCE = 1e-12


class CellError(ValueError):
    """A bad number in an array. A caller that knows a better name for the place can use it."""

    def __init__(self, name: str, index: tuple[int, ...], cause: str) -> None:
        self.name, self.index, self.cause = name, index, cause
        *rows, last = index or (0,)
        if name in ("masses", "positions"):
            row = f"row {rows[0] if len(rows) == 1 else tuple(rows)}, " if rows else ""
            super().__init__(f"{name}, {row}bin {last}: {cause}")
        else:
            super().__init__(f"{name}, row {index if rows else last}: {cause}")

    def __reduce__(self) -> tuple[Any, ...]:
        return CellError, (self.name, self.index, self.cause)


def numbers(values: Any, name: str, *, gaps: bool = False) -> np.ndarray:
    """Convert a list, array, series or frame to finite numbers. Integers keep their width.

    With `gaps`, a missing value becomes NaN.
    """
    array = _as_array(values, name)
    _check_finite(np.where(np.isnan(array), 0, array) if gaps else array, name)
    return array


def _as_array(values: Any, name: str) -> np.ndarray:
    """Convert to real numbers, with NaN for a missing value."""
    if hasattr(values, "to_numpy"):
        values = _frame_values(values)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be rectangular{_ragged_row(values)}") from None
    if array.dtype.kind in "OUS":
        array = _from_objects(np.asarray(values, object), name)
    elif array.dtype.kind in "cmM":
        raise ValueError(f"{name} must be real numbers, got {array.dtype}")
    elif array.dtype.kind not in "iu" and array.dtype != np.float32:
        array = array.astype(float, copy=False)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _check_finite(array: np.ndarray, name: str) -> None:
    if array.dtype.kind != "f" or array.size == 0:
        return
    if np.isfinite(array.min()) and np.isfinite(array.max()):
        return
    index = first(~np.isfinite(array))
    if np.isnan(array[index]):
        raise CellError(name, index, "the value is missing")
    raise CellError(name, index, f"{array[index]} is not finite")


def _frame_values(frame: Any) -> np.ndarray:
    array = frame.to_numpy()
    if array.dtype.kind == "O" and hasattr(frame, "rows"):  # Polars made every column text
        return np.array(frame.rows(), object)
    return array


def _ragged_row(rows: Any) -> str:
    sizes = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    odd = next((i for i, size in enumerate(sizes) if size != sizes[0]), None)
    return (
        "" if odd is None else f", but row {odd} has {sizes[odd]} values and row 0 has {sizes[0]}"
    )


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


def first(flags: np.ndarray | np.bool) -> tuple[int, ...]:
    """The index of the first true flag."""
    return tuple(int(i) for i in np.unravel_index(flags.argmax(), flags.shape))


def checked_masses(masses: Any) -> np.ndarray:
    """Convert to finite, non-negative numbers with at least one bin."""
    array = masses_as_array(masses)
    check_mass_values(array)
    return array


def masses_as_array(masses: Any) -> np.ndarray:
    """Convert to an array with at least one bin, without a look at its values."""
    array = _as_array(masses, "masses")
    if array.ndim == 0 or array.shape[-1] == 0:
        raise ValueError(f"masses need a last axis with at least one bin, got shape {array.shape}")
    return array


def check_mass_values(masses: np.ndarray) -> None:
    """Refuse a mass that is missing, infinite or negative."""
    _check_finite(masses, "masses")
    if masses.size and masses.min() < 0:
        index = first(masses < 0)
        raise CellError("masses", index, f"{masses[index]:g} is negative")


def checked_positions(positions: Any, bins: int) -> np.ndarray:
    """Finite float64 numbers, one per bin. The default is evenly spaced on [0, 1]."""
    if positions is None:
        return np.arange(bins) / max(bins - 1, 1)
    array = numbers(positions, "positions")
    if has_huge_integers(array):
        _check_gaps_survive(array)
    array = array.astype(float, copy=False)
    if array.shape[-1:] != (bins,):
        raise ValueError(f"positions have shape {array.shape}, but masses have {bins} bins")
    return array


def _check_gaps_survive(positions: np.ndarray) -> None:
    in_order = np.sort(positions)
    exact_gaps = np.diff(in_order).astype(np.uint64).astype(float)
    errors = np.abs(np.diff(in_order.astype(float)) - exact_gaps)
    if np.any(errors > _GAP_TOLERANCE * exact_gaps):
        raise ValueError(
            "positions are whole numbers beyond 2^53, whose gaps float64 cannot hold. "
            "Measure them from a nearby origin, or in a coarser unit."
        )


def without_base(positions: Any) -> tuple[Any, np.ndarray | None]:
    """Measure whole numbers that float64 would round from each row's median, and return that too.

    Other positions stay as they are, and have the base None.
    """
    if positions is None:
        return None, None
    array = numbers(positions, "positions")
    if array.ndim == 0 or not has_huge_integers(array):
        return array, None
    base = np.sort(array)[..., array.shape[-1] // 2, None]
    would_overflow = np.abs(array.astype(float) - base.astype(float)).max() >= 2.0**63
    if would_overflow:
        return array, None
    return (array - base).astype(np.int64), base[..., 0].astype(float)


def _row_lengths(rows: Any) -> np.ndarray | None:
    """Of a list, or a column of lists, whose rows differ in length."""
    column = getattr(rows, "ndim", None) == 1 and rows.dtype == object
    if not (isinstance(rows, list | tuple) or column or type(rows).__name__ == "Series"):
        return None
    if not all(hasattr(row, "__len__") and not isinstance(row, str) for row in rows):
        return None
    lengths = np.array([len(row) for row in rows])
    return lengths if len(lengths) and np.ptp(lengths) else None


def _padded(rows: Any, width: int) -> list[list[Any]]:
    return [[*row, *[0] * (width - len(row))] for row in rows]


def padded_masses(masses: Any) -> tuple[Any, np.ndarray | None]:
    """Rows of different lengths, checked and filled up with zeros, and their lengths."""
    if (lengths := _row_lengths(masses)) is None:
        return masses, None
    if not lengths.all():
        raise ValueError(f"masses, row {lengths.argmin()}: there must be at least one bin")
    array = checked_masses(_padded(masses, lengths.max()))
    if array.ndim != 2:
        raise ValueError("masses of different lengths must be a list of rows")
    return array, lengths


def padded_positions(positions: Any, lengths: np.ndarray) -> np.ndarray:
    """For `padded_masses`."""
    own = _row_lengths(positions)
    if own is None or not np.array_equal(own, lengths):
        raise ValueError("the masses differ in length, so positions need a row as long as each")
    return checked_positions(_padded(positions, lengths.max()), lengths.max())
