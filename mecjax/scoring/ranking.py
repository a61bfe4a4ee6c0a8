"""Which rows a ranking keeps, and whether it can be trusted."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from mecjax.notes import counted
from mecjax.scoring.priors import check_prior

# Fewer people than this reach the top of a ranking mostly by chance.
_FEWEST_TO_TRUST = 10


@dataclass(frozen=True)
class Ranking:
    """The options that keep small groups from swamping a ranking.

    Attributes:
        prior: The people to add to each histogram.
        min_n: Rows of fewer people are left out.
        top: Only this many rows are kept: the highest by the first measure, in falling order.
    """

    prior: float = 0
    min_n: int = 0
    top: int | None = None

    def __post_init__(self) -> None:
        check_prior(self.prior)
        if not isinstance(self.min_n, Integral) or self.min_n < 0:
            raise ValueError(f"min_n must be a whole number, 0 or more, got {self.min_n!r}")
        if self.top is not None and (not isinstance(self.top, Integral) or self.top < 1):
            raise ValueError(f"top must be a whole number, 1 or more, got {self.top!r}")

    def kept(self, people: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return the indices of the rows to keep, in order. Of equal scores, the earlier leads."""
        large_enough = people >= self.min_n
        if self.top is None:
            return np.flatnonzero(large_enough)
        rows = np.flatnonzero(large_enough & ~np.isnan(scores))
        if len(rows) > self.top:
            lowest_kept = np.partition(scores[rows], -self.top)[-self.top]
            rows = rows[scores[rows] >= lowest_kept]
        return rows[np.argsort(-scores[rows], kind="stable")[: self.top]]

    def note_on(self, left_out: int, noun: str) -> str:
        """Tell of the rows that `min_n` leaves out."""
        return f"left out {counted(left_out, noun)} of fewer than {self.min_n:,} people."

    def warning(self, people: np.ndarray) -> str | None:
        """Say so if the rows that were kept are mostly very small. `people` may be shares."""
        small = np.count_nonzero(people + self.prior < _FEWEST_TO_TRUST)
        if self.top is None or 2 * small <= len(people):
            return None
        return (
            f"{small:,} of the top {len(people):,} have fewer than {_FEWEST_TO_TRUST} people, so "
            "chance fills this ranking. Add `prior=10`, or leave them out with `min_n`."
        )
