"""Which rows a ranking keeps, and whether it can be trusted."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from mecjax.notes import Warn, counted
from mecjax.scoring.priors import AveragePeople, FittedPrior, Prior
from mecjax.scoring.scorer import Scorer

# Fewer people than this reach the top of a ranking mostly by chance.
_FEWEST_TO_TRUST = 10

# One or two odd ratings may come from a hated item or from a divisive one.
_FEWEST_TO_PLACE = 3

# Without `top`, the highest twentieth counts as the top.
_ROWS_FOR_ONE_AT_THE_TOP = 20


@dataclass(frozen=True)
class Ranking:
    """The options that keep small groups from swamping a ranking.

    Attributes:
        prior: The people to add to each histogram.
        min_n: Rows of fewer people are left out.
        top: Only this many rows are kept: the highest by the first measure, in falling order.
        shrink: Each score is its posterior mean, under a prior that is fitted to all rows.
    """

    prior: float = 0
    min_n: int = 0
    top: int | None = None
    shrink: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Real) or not 0 <= self.prior < math.inf:
            raise ValueError(
                f"prior must be a finite number of people, 0 or more, got {self.prior!r}"
            )
        if self.prior and self.shrink:
            raise ValueError("`shrink` fits a prior of its own. Drop `prior`.")
        if not isinstance(self.min_n, Integral) or self.min_n < 0:
            raise ValueError(f"min_n must be a whole number, 0 or more, got {self.min_n!r}")
        if self.top is not None and (not isinstance(self.top, Integral) or self.top < 1):
            raise ValueError(f"top must be a whole number, 1 or more, got {self.top!r}")

    @property
    def has_a_prior(self) -> bool:
        return bool(self.prior or self.shrink)

    def prior_of(self, batches: Iterable[tuple[np.ndarray, np.ndarray | None]]) -> Prior:
        """Return the prior that was asked for, from all (rows, bins) masses and their lengths."""
        prior = FittedPrior() if self.shrink else AveragePeople(self.prior)
        for masses, lengths in batches:
            prior.add(masses, lengths)
        prior.settle()
        return prior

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

    def warn_of_the_small(self, people: np.ndarray, warn: Warn) -> None:
        """Say so if the rows that were kept are mostly very small."""
        small = np.count_nonzero(people + self.prior < _FEWEST_TO_TRUST)
        if self.top is not None and not self.shrink and 2 * small > len(people):
            warn(
                f"{small:,} of the top {len(people):,} have fewer than {_FEWEST_TO_TRUST} people, "
                "so chance fills this ranking. Add `shrink`, or leave them out with `min_n`."
            )

    def warn_of_the_lifted(
        self,
        scorer: Scorer,
        scores: np.ndarray,
        people: np.ndarray,
        answers: np.ndarray,
        warn: Warn,
    ) -> None:
        """Say so if a prior has lifted rows to the top that their own people do not put there.

        `answers` counts the different answers in each row.
        """
        if not self.has_a_prior or scorer.named[0].measure.located:
            return
        are_suspect = people < _FEWEST_TO_PLACE if self.shrink else answers == 1
        lowest_other = np.nanmin(scores[~are_suspect], initial=math.inf)
        size = self.top or len(scores) // _ROWS_FOR_ONE_AT_THE_TOP
        highest = np.argsort(-scores, kind="stable")[:size]
        lifted = np.count_nonzero(are_suspect[highest] & (scores[highest] > lowest_other))
        if lifted and self.shrink:
            warn(
                f"{lifted:,} of the top {len(highest):,} have only one or two people, whom no "
                f"prior can place. Leave them out, as `min_n={_FEWEST_TO_PLACE}` does."
            )
        elif lifted:
            warn(
                f"in {lifted:,} of the top {len(highest):,} all people agree. They only differ "
                "from those whom `prior` adds, which looks like two camps. Use `shrink` in its "
                "place."
            )
