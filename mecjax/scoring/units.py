"""The way from a rating scale to [0, 1], where it is scored, and back."""

from typing import NamedTuple

import numpy as np

from mecjax.backends.values import AnyArray


class Units(NamedTuple):
    """A place x among the scored positions is at low + span · x in the caller's units."""

    low: AnyArray | float = 0.0
    span: AnyArray | float = 1.0

    def of(self, places: AnyArray) -> AnyArray:
        """Return the places in the caller's units."""
        return self.low + self.span * places

    def from_origin(self, origin: np.ndarray | float) -> "Units":
        """Return the units for places that are measured from this origin."""
        return Units(self.low + self.span * origin, self.span)


AS_GIVEN = Units()


def on_unit_interval(positions: np.ndarray) -> np.ndarray:
    """Map the lowest position to 0 and the highest to 1."""
    return (positions - positions.min()) / (np.ptp(positions) or 1)


def units_of(positions: np.ndarray) -> Units:
    """Return the way back from `on_unit_interval`."""
    return Units(float(positions.min()), float(np.ptp(positions)))
