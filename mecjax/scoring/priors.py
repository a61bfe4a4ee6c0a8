"""A prior: people who answer as all the rows do together, added to each histogram.

A histogram of three people scores high or low by chance. The prior pulls it towards the usual, and
hardly moves one of three thousand.
"""

import math
from numbers import Real

import numpy as np

from mecjax.notes import warn
from mecjax.scoring.arrays import library_of
from mecjax.scoring.ragged import by_length

# Rounded shares may miss their total by this part of it.
_ROUNDING_OF_A_TOTAL = 0.03


def check_prior(prior: float) -> None:
    """Refuse what is no count of people."""
    if not isinstance(prior, Real) or not 0 <= prior < math.inf:
        raise ValueError(f"prior must be a finite number of people, 0 or more, got {prior!r}")


class Pool:
    """The answers of all rows together. Rows on scales of different lengths are pooled apart."""

    def __init__(self) -> None:
        self.totals: dict[int, np.ndarray] = {}
        self._rows = 0
        self._least_total = math.inf
        self._greatest_total = 0.0

    def add(self, masses: np.ndarray, lengths: np.ndarray | None = None) -> None:
        """Take in (rows, bins) masses, of which each row has its first `lengths`."""
        for length, rows in by_length(masses, lengths):
            total = masses[rows, :length].sum(axis=0, dtype=float)
            self.totals[length] = self.totals.get(length, 0) + np.asarray(total)
        by_row = masses.sum(axis=1, dtype=float)
        has_mass = by_row > 0
        self._rows += int(has_mass.sum())
        least = by_row.min(where=has_mass, initial=math.inf)
        self._least_total = min(self._least_total, float(least))
        self._greatest_total = max(self._greatest_total, float(by_row.max(initial=0)))

    def warning(self) -> str | None:
        """Say so if all rows add up to 1 or to 100, and so are likely no counts of people."""
        for total, unit in ((1, "shares"), (100, "per cents")):
            low, high = total * (1 - _ROUNDING_OF_A_TOTAL), total * (1 + _ROUNDING_OF_A_TOTAL)
            if self._rows > 1 and low <= self._least_total and self._greatest_total <= high:
                return (
                    f"each row adds up to about {total}, as {unit} do, and `prior` takes that for "
                    "its number of people. Give counts of people, or drop `prior`."
                )
        return None

    def added_to(
        self, masses: np.ndarray, people: float, lengths: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the masses with that many people more in each row. An empty row stays empty."""
        added = np.zeros((1 if lengths is None else len(masses), masses.shape[1]))
        for length, rows in by_length(masses, lengths):
            total = self.totals[length]
            added[rows, :length] = people * total / (total.sum() or 1)
        has_mass = masses.any(axis=1, keepdims=True)
        return library_of(masses).where(has_mass, masses + added, 0)


def with_prior(masses: np.ndarray, people: float, lengths: np.ndarray | None = None) -> np.ndarray:
    """Add the prior to masses of shape (..., bins) that are all at hand."""
    rows = masses.reshape(-1, masses.shape[-1])
    pool = Pool()
    pool.add(rows, lengths)
    if message := pool.warning():
        warn(message)
    return pool.added_to(rows, people, lengths).reshape(masses.shape)
