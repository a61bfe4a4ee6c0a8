"""Which rows of a batch got no score, and why.

An accelerator counts them while it has the rows. The host goes by the scores: only a row with NaN
can be bad or empty, so it does not read good masses again.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from mecjax.backends.values import AnyArray
from mecjax.checks import is_valid_amount
from mecjax.scoring.arrays import as_rows, library_of

_NO_ROW = np.iinfo(np.int64).max


class Gaps(NamedTuple):
    """Counts of rows. Each array has an entry for each piece of the batch.

    Attributes:
        bad: Rows with a mass that is missing, infinite or negative.
        empty: Rows without mass.
        first_empty: The index of the first of those.
        unscored: For each measure, all rows with NaN.
    """

    bad: AnyArray
    empty: AnyArray
    first_empty: AnyArray
    unscored: list[AnyArray]


def find_gaps(
    masses: AnyArray, columns: list[AnyArray], indices: AnyArray, are_real: AnyArray
) -> Gaps:
    """Count the gaps in one piece, on the host or on a device. Padding is not `are_real`."""
    xp = library_of(masses)
    if masses.dtype.kind != "f":
        masses = masses.astype(np.float32)
    is_bad = ~is_valid_amount(masses).all(axis=1)
    # XLA's CPU takes a subnormal number for 0, so the bits decide.
    without_sign = masses.view(f"u{masses.dtype.itemsize}") << 1
    is_empty = (without_sign == 0).all(axis=1) & are_real

    flags = xp.stack([is_bad, is_empty, *(xp.isnan(column) for column in columns)])
    bad, empty, *unscored = (flags & are_real[None]).sum(axis=1, dtype=np.int64, keepdims=True)
    first_empty = xp.where(is_empty, indices, _NO_ROW).min(keepdims=True)
    return Gaps(bad, empty, first_empty, unscored)


def gaps_on_the_host(masses: np.ndarray, scores: list[np.ndarray]) -> Gaps:
    """Count the gaps in scores that NumPy holds. The masses broadcast against them."""
    with_gaps = [np.isnan(values).ravel() for values in scores if _has_nan(values)]
    if not with_gaps:
        no_rows = np.zeros(1, np.int64)
        return Gaps(no_rows, no_rows, np.full(1, _NO_ROW), [no_rows] * len(scores))
    suspects = np.flatnonzero(np.any(with_gaps, axis=0))
    their_masses = as_rows(masses, scores[0].shape)[suspects]
    their_scores: list[AnyArray] = [values.ravel()[suspects] for values in scores]
    return find_gaps(their_masses, their_scores, suspects, np.ones(len(suspects), bool))


def _has_nan(values: np.ndarray) -> bool:
    """Look for NaN without making an array of flags."""
    return bool(np.isnan(values.min(initial=0)))


class Scored(NamedTuple):
    """Each row's scores by name, and the gaps among them."""

    scores: dict[str, np.ndarray]
    gaps: Gaps

    @classmethod
    def of(cls, masses: np.ndarray, scores: dict[str, np.ndarray]) -> "Scored":
        """Find the gaps in scores that were put together on the host, for (..., bins) masses."""
        return cls(scores, gaps_on_the_host(masses, list(scores.values())))

    @property
    def empty_rows(self) -> int:
        """How many rows have no mass."""
        return int(self.gaps.empty.sum())

    @property
    def first_empty_row(self) -> int:
        """The flat index of the first row without mass, if there is one."""
        return int(self.gaps.first_empty.min())

    def lost(self) -> Counter[str]:
        """Count, for each measure, the rows that have mass and yet no score."""
        lost_rows = [int(unscored.sum()) - self.empty_rows for unscored in self.gaps.unscored]
        return +Counter(dict(zip(self.scores, lost_rows, strict=True)))


def why_lost(name: str, precision: str) -> str:
    """Say what the rows hold that `Scored.lost` counts."""
    return "a consensus" if name == "bimodality" else f"masses too unequal for {precision}"
