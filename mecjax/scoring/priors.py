"""What all rows together say of each: a fitted prior, or some average people added to it.

A histogram of three people scores high or low by chance. A prior pulls it towards the usual, and
hardly moves one of three thousand. Rows on scales of different lengths have priors of their own.
"""

import hashlib
import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from mecjax.notes import Warn, counted, note
from mecjax.scoring.arrays import library_of
from mecjax.scoring.gaps import Scored
from mecjax.scoring.ragged import by_length
from mecjax.scoring.scorer import Scorer
from mecjax.scoring.units import Units

if TYPE_CHECKING:
    from mecjax.scoring.mixture import Mixture

# Rounded shares may miss their total by this part of it.
_ROUNDING_OF_A_TOTAL = 0.03

# A mixture is fitted to at most this many rows, or entries.
_MOST_SAMPLED_ROWS = 50_000
_MOST_SAMPLED_ENTRIES = 500_000

# Its multiples lie evenly on a ring, so they pick rows evenly from a stream of any length.
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Prior(ABC):
    """It takes in all rows, is settled, and then scores any of them."""

    argument: str

    def __init__(self) -> None:
        self._rows = 0
        self._least_total = math.inf
        self._greatest_total = 0.0

    def add(self, masses: np.ndarray, lengths: np.ndarray | None) -> None:
        """Take in (rows, bins) masses, of which each row has its first `lengths`."""
        for length, rows in by_length(masses, lengths):
            self._add(masses[rows, :length])

        by_row = masses.sum(axis=1, dtype=float)
        has_mass = by_row > 0
        self._rows += int(has_mass.sum())
        least = by_row.min(where=has_mass, initial=math.inf)
        self._least_total = min(self._least_total, float(least))
        self._greatest_total = max(self._greatest_total, float(by_row.max(initial=0)))

    def warn_of_shares(self, warn: Warn) -> None:
        """Say so if all rows add up to 1 or to 100, and so are likely no counts of people."""
        for total, unit in ((1, "shares"), (100, "per cents")):
            low, high = total * (1 - _ROUNDING_OF_A_TOTAL), total * (1 + _ROUNDING_OF_A_TOTAL)
            if self._rows > 1 and low <= self._least_total and self._greatest_total <= high:
                warn(
                    f"each row adds up to about {total}, as {unit} do, and `{self.argument}` takes "
                    "that for its number of people. Give counts of people, or drop "
                    f"`{self.argument}`."
                )

    @abstractmethod
    def _add(self, masses: np.ndarray) -> None:
        """Take in rows of one length."""

    @abstractmethod
    def settle(self) -> None:
        """Finish, once all rows have been added."""

    @abstractmethod
    def scored(self, scorer: Scorer, masses: np.ndarray, positions: object, units: Units) -> Scored:
        """Score rows of one length under the prior. All of them have these positions."""

    @abstractmethod
    def record(self) -> list[object]:
        """Return what tells it from the prior of other rows, in a form that JSON holds."""


class AveragePeople(Prior):
    """Adds this many people to each row, who answer as all the rows do together."""

    argument = "prior"

    def __init__(self, people: float) -> None:
        super().__init__()
        self._people = people
        self._totals: dict[int, np.ndarray] = {}
        self._added: dict[int, np.ndarray] = {}

    def _add(self, masses: np.ndarray) -> None:
        total = np.asarray(masses.sum(axis=0, dtype=float))
        self._totals[len(total)] = self._totals.get(len(total), 0) + total

    def settle(self) -> None:
        for length, total in self._totals.items():
            self._added[length] = self._people * total / (total.sum() or 1)

    def scored(self, scorer: Scorer, masses: np.ndarray, positions: object, units: Units) -> Scored:
        added = self._added[masses.shape[-1]].reshape(*(1,) * (masses.ndim - 1), -1)
        has_mass = masses.any(axis=-1, keepdims=True)
        return scorer(library_of(masses).where(has_mass, masses + added, 0), positions, units)

    def record(self) -> list[object]:
        return [total.tolist() for _, total in sorted(self._totals.items())]


class FittedPrior(Prior):
    """Gives each row its posterior mean, under a mixture that is fitted to a sample of the rows."""

    argument = "shrink"

    def __init__(self) -> None:
        super().__init__()
        self._seen = 0
        # For each length, the sampled rows and their priorities. The lowest stay.
        self._samples: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._mixtures: dict[int, Mixture] = {}
        self._digests: dict[int, str] = {}

    def _add(self, masses: np.ndarray) -> None:
        length = masses.shape[1]
        rows = np.asarray(masses)[np.asarray(masses.any(axis=1))]
        priorities = (self._seen + np.arange(len(rows))) * _GOLDEN_RATIO % 1
        self._seen += len(rows)
        if length in self._samples:
            earlier_rows, earlier_priorities = self._samples[length]
            rows = np.vstack([earlier_rows, rows])
            priorities = np.append(earlier_priorities, priorities)
        room = min(_MOST_SAMPLED_ROWS, max(_MOST_SAMPLED_ENTRIES // length, 1))
        kept = priorities.argsort()[:room]
        self._samples[length] = rows[kept], priorities[kept]

    def settle(self) -> None:
        from mecjax.scoring import mixture  # it loads SciPy

        for length, (rows, _) in self._samples.items():
            if len(rows) == 0:
                continue
            components = mixture.components_for(len(rows))
            if components < mixture.MOST_COMPONENTS:
                note(
                    f"With only {counted(len(rows), 'histogram')}, `shrink` fits "
                    f"{counted(components, 'component')} and not {mixture.MOST_COMPONENTS}."
                )
            self._mixtures[length] = mixture.fit_mixture(rows)
            self._digests[length] = hashlib.sha256(rows.astype("<f8").tobytes()).hexdigest()
        self._samples.clear()

    def scored(self, scorer: Scorer, masses: np.ndarray, positions: object, units: Units) -> Scored:
        from mecjax.scoring.posterior import posterior_means

        *batch, length = masses.shape
        if length not in self._mixtures:  # all these rows are empty
            return scorer(masses, positions, units)
        rows = np.asarray(masses).reshape(-1, length)
        means = posterior_means(self._mixtures[length], scorer, rows, positions, units)
        scores = {name: values.reshape(batch) for name, values in means.items()}
        return Scored.of(rows.reshape(masses.shape), scores)

    def record(self) -> list[object]:
        return [digest for _, digest in sorted(self._digests.items())]
