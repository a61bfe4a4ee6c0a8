"""Where the bins lie: positions that are checked against the measures, sorted and merged."""

from typing import NamedTuple

import numpy as np

from mecjax.checks import check_shape_of_positions
from mecjax.devices.jax_arrays import is_jax_array
from mecjax.measures.measure import Measure
from mecjax.scoring.arrays import (
    CellError,
    check_finite,
    checked_positions,
    first,
    library_of,
    without_base,
)
from mecjax.solvers.spacing import spacing_of


class Merger(NamedTuple):
    """Puts bins into the order of their positions, and adds up those at one position.

    Attributes:
        starts: Where each position's bins start in that order. None if each has one bin.
    """

    order: np.ndarray
    starts: np.ndarray | None

    def merged(self, masses: np.ndarray) -> np.ndarray:
        """Return the masses at the distinct positions. A JAX array stays where it is."""
        in_order = masses[..., self.order]
        if self.starts is None:
            return in_order
        if not is_jax_array(masses):
            return np.add.reduceat(in_order, self.starts, axis=-1, dtype=float)
        from mecjax.scoring.on_jax import sums_of_runs

        return sums_of_runs(in_order, self.starts)


class Placement(NamedTuple):
    """Float64 positions as measured from `base`, which the masses match after the `merger`."""

    positions: np.ndarray
    base: np.ndarray | None
    merger: Merger | None


def placement_of(positions: object, bins: int, measures: list[Measure]) -> Placement:
    """Convert the positions, and refuse those for which a measure is not defined.

    Positions that all rows share are sorted and merged here, once, and not in every chunk.
    """
    array, base = _positions_in_place(positions, bins, measures)
    merger = None
    if array.ndim == 1 and positions is not None and spacing_of(array) == "any":
        order = array.argsort()
        array, starts = np.unique(array[order], return_index=True)
        merger = Merger(order, starts if len(starts) < bins else None)
    for measure in measures:
        _check_defined(measure, array)
    return Placement(array, base, merger)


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
