"""A batch of histograms: checked, its distinct rows, and its scores."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mecjax.checks import check_shape_of_masses, check_shape_of_positions, is_valid_amount
from mecjax.devices.jax_arrays import is_jax_array
from mecjax.measures.table import Measure
from mecjax.scoring.arrays import (
    CellError,
    as_rows,
    check_finite,
    check_mass_values,
    checked_positions,
    first,
    library_of,
    masses_as_array,
    without_base,
)
from mecjax.solvers.method import spacing_of

# A batch of histograms, checked against the measures that are to score it.


class CheckedRows(NamedTuple):
    """Masses, whose values are not checked yet, and float64 positions as measured from `base`."""

    masses: np.ndarray
    positions: np.ndarray
    base: np.ndarray | None


def checked_batch(masses: object, positions: object, measures: list[Measure]) -> CheckedRows:
    """Convert the masses and positions, and refuse what a measure is not defined for."""
    mass_array = masses_in_place(masses)
    position_array, base = _positions_in_place(positions, mass_array.shape[-1], measures)
    if positions is not None:
        mass_array, position_array = _sorted_and_merged(mass_array, position_array)
    for measure in measures:
        _check_defined(measure, position_array)
    return CheckedRows(mass_array, position_array, base)


def masses_in_place(masses: object) -> np.ndarray:
    """Do as `masses_as_array` does, but leave a JAX array from `left_in_place` as it is."""
    if not is_jax_array(masses):
        return masses_as_array(masses)
    check_shape_of_masses(masses.shape)
    return masses


def _positions_in_place(
    positions: object, bins: int, measures: list[Measure]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return checked positions, and the base that they are measured from, if any."""
    if is_jax_array(positions):
        check_finite(positions, "positions")
        check_shape_of_positions(positions.shape, bins)
        return positions.astype(float), None
    base = None
    if positions is not None and not any(measure.unit_interval for measure in measures):
        positions, base = without_base(positions)
    return checked_positions(positions, bins), base


def _sorted_and_merged(masses: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort shared positions and merge their repeats here, once, and not in every chunk."""
    if positions.ndim > 1 or spacing_of(positions) != "any":
        return masses, positions
    check_mass_values(masses)  # now, while they are apart and in the caller's order
    order = positions.argsort()
    distinct, starts = np.unique(positions[order], return_index=True)
    if len(distinct) == len(positions):
        return masses[..., order], distinct
    if is_jax_array(masses):
        from mecjax.scoring.devices import sums_of_runs

        return sums_of_runs(masses[..., order], starts), distinct
    return np.add.reduceat(masses[..., order], starts, axis=-1, dtype=float), distinct


def _check_defined(measure: Measure, positions: np.ndarray) -> None:
    measure.check_bins(positions.shape[-1])
    if measure.unit_interval:
        outside = (positions < 0) | (positions > 1)
        if outside.any():
            cause = f"{measure.name} needs positions in [0, 1]"
            raise CellError("positions", first(outside), cause)
    if measure.ordinal:
        in_order = library_of(positions).sort(positions)
        repeated = in_order[..., 1:] == in_order[..., :-1]
        if repeated.any():
            row = first(repeated)[:-1]
            raise ValueError(
                f"positions, row {row}: {measure.name} needs positions that all differ"
            )


def rows_without_mass(masses: np.ndarray, rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Find the empty ones among `rows`, which are the masses as a table, and refuse bad masses.

    Only a row that scored NaN or 0 can be either. So good input is not read a second time.
    """
    if scores.min() > 0:
        return np.empty(0, int)
    suspects = np.flatnonzero((scores == 0) | np.isnan(scores))
    suspect_masses = rows[suspects]
    if not is_valid_amount(suspect_masses).all():
        check_mass_values(masses)
    # XLA takes a subnormal number for 0.
    least_mass = np.finfo(rows.dtype).tiny if rows.dtype.kind == "f" else 1
    are_empty = suspect_masses.max(axis=1) < least_mass
    return suspects[np.asarray(are_empty)]


# The scores of a batch, and which of its rows have none.


class Scored(NamedTuple):
    """Masses of shape (..., bins), and each row's scores by name."""

    masses: np.ndarray
    scores: dict[str, np.ndarray]

    def empty_rows(self) -> np.ndarray:
        """Return the flat indices of the rows that have no mass."""
        column = next(iter(self.scores.values()))
        if not _has_nan(column):
            return np.empty(0, int)
        unscored = np.flatnonzero(np.isnan(column))
        has_mass = as_rows(self.masses, column.shape)[unscored].any(axis=1)
        return unscored[~np.asarray(has_mass)]

    def lost(self) -> Counter[str]:
        """Count, for each measure, the rows that have mass and yet no score."""
        empty = len(self.empty_rows())
        lost = Counter[str]()
        for name, values in self.scores.items():
            unscored = int(np.isnan(values).sum()) if _has_nan(values) else 0
            if unscored > empty:
                lost[name] = unscored - empty
        return lost


def _has_nan(values: np.ndarray) -> bool:
    """Look for NaN without making an array of flags."""
    return bool(np.isnan(values.min(initial=0)))


def why_lost(name: str, precision: str) -> str:
    """Say what the rows hold that `Scored.lost` counts."""
    return "a consensus" if name == "bimodality" else f"masses too unequal for {precision}"


# The distinct rows of a table of counts. A log has far fewer histograms than it has items.

_LARGEST_KEY = 2**62


def distinct_rows(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index of each distinct row's first occurrence, and which of those each row is.

    The counts are whole numbers from 0 to 2^53. They are packed into one key a row, as
    `np.unique` with an axis is many times slower.
    """
    keys = _packed(list(counts.T))
    _, firsts, of_row = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, of_row


def combined_ranks(*ranks: np.ndarray) -> np.ndarray:
    """Return dense ranks from 0 of the tuples of these non-negative ranks."""
    _, combined = np.unique(_packed(ranks), return_inverse=True)
    return combined


def _packed(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Pack columns of whole numbers into one key a row. The keys sort as the rows do."""
    keys = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        column = column.astype(np.int64, copy=False)
        if not _fit_into_one_key(keys, column):
            keys = np.unique(keys, return_inverse=True)[1]
        if not _fit_into_one_key(keys, column):
            column = np.unique(column, return_inverse=True)[1]
        keys = keys * (column.max(initial=0) + 1) + column
    return keys


def _fit_into_one_key(keys: np.ndarray, column: np.ndarray) -> bool:
    return (int(keys.max(initial=0)) + 1) * (int(column.max(initial=0)) + 1) < _LARGEST_KEY
