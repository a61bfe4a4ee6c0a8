"""Rows of different lengths, each on a scale of its own. They are filled up with empty bins."""

from collections.abc import Iterable, Sized

import numpy as np

from mecjax.scoring.arrays import checked_masses, checked_positions


def padded_masses(masses: object) -> tuple[object, np.ndarray | None]:
    """Return such rows as a checked array, and their lengths. Other masses stay as they are."""
    lengths = _differing_lengths(masses)
    if lengths is None:
        return masses, None
    if not lengths.all():
        raise ValueError(f"masses, row {lengths.argmin()}: there must be at least one bin")
    array = checked_masses(_padded(masses, lengths.max()))
    if array.ndim != 2:
        raise ValueError("masses of different lengths must be a list of rows")
    return array, lengths


def padded_positions(positions: object, lengths: np.ndarray) -> np.ndarray:
    """Return the positions of masses that have these lengths, as a checked array."""
    own_lengths = _differing_lengths(positions)
    if own_lengths is None or not np.array_equal(own_lengths, lengths):
        raise ValueError("the masses differ in length, so positions need a row as long as each")
    return checked_positions(_padded(positions, lengths.max()), lengths.max())


def by_length(
    masses: np.ndarray, lengths: np.ndarray | None
) -> list[tuple[int, slice | np.ndarray]]:
    """Return each length that a row's scale has, with the rows that have it."""
    if lengths is None:
        return [(masses.shape[1], slice(None))]
    return [(int(length), lengths == length) for length in np.unique(lengths)]


def _differing_lengths(rows: object) -> np.ndarray | None:
    """Return the rows' lengths, if this is a list or a column of lists and they differ."""
    is_column_of_objects = isinstance(rows, np.ndarray) and rows.ndim == 1 and rows.dtype == object
    is_series = type(rows).__name__ == "Series"
    if not (isinstance(rows, list | tuple) or is_column_of_objects or is_series):
        return None
    assert isinstance(rows, Iterable)
    lengths = []
    for row in rows:
        is_a_row = isinstance(row, Sized) and not isinstance(row, str)
        if not is_a_row or getattr(row, "ndim", 1) == 0:
            return None
        lengths.append(len(row))
    return np.array(lengths) if len(set(lengths)) > 1 else None


def _padded(rows: object, width: int) -> list[list[object]]:
    assert isinstance(rows, Iterable)
    return [[*row, *[0] * (width - len(row))] for row in rows]
