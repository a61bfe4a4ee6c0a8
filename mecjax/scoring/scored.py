"""The scores of a batch, and which of its rows have none."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from mecjax.scoring.arrays import as_rows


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
