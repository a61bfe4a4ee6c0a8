"""A batch of histograms, checked against the measures that are to score it."""

from typing import NamedTuple

import numpy as np

from mecjax.checks import check_shape_of_masses, check_shape_of_positions, is_valid_amount
from mecjax.measures.table import Measure
from mecjax.scoring.arrays import (
    CellError,
    check_finite,
    check_mass_values,
    checked_positions,
    first,
    library_of,
    masses_as_array,
    without_base,
)
from mecjax.scoring.engines import is_jax_array
from mecjax.solvers.method import spacing_of


class Batch(NamedTuple):
    """Masses, whose values are not checked yet, and float64 positions as measured from `base`."""

    masses: np.ndarray
    positions: np.ndarray
    base: np.ndarray | None


def checked_batch(masses: object, positions: object, measures: list[Measure]) -> Batch:
    """Convert the masses and positions, and refuse what a measure is not defined for."""
    mass_array = masses_in_place(masses)
    position_array, base = _positions_in_place(positions, mass_array.shape[-1], measures)
    if positions is not None:
        mass_array, position_array = _sorted_and_merged(mass_array, position_array)
    for measure in measures:
        _check_defined(measure, position_array)
    return Batch(mass_array, position_array, base)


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
        from mecjax.scoring.resident import sums_of_runs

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
