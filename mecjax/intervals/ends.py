"""From an estimate and its replicates to an interval.

A sample's score is biased, by about bins / n of its value for MEC, and each bootstrap replicate
adds that bias again. So both percentiles are moved back by twice the bias that the replicates show.

That fails near a kink, as between two nearly equal camps. There the replicates show a negative
bias that the estimate need not have, so the interval spans both the moved and the plain ends.

A percentile saturates, which hides the bias. So the moves are made on the score that it ranks.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mecjax.backends.values import SameArray
from mecjax.intervals.bootstrap import Bootstrap, Part
from mecjax.measures.measure import Measure
from mecjax.measures.table import SHARES_BETWEEN, parse
from mecjax.notes import counted
from mecjax.scoring.arrays import library_of
from mecjax.scoring.on_scales import score_on_scale
from mecjax.scoring.scorer import Scorer

Scores = dict[str, np.ndarray]
# Turns scores into those that a table shows, which may be percentiles.
Rank = Callable[[SameArray], SameArray]

# On a kink the bias b grows with the noise, not its square, so the replicates lie √2 b from the
# truth. They show (√2 - 1) b of that.
_MOVE_ON_A_KINK = 2 + 2**0.5

# A standard error below this part of the estimate is only rounding.
_ROUNDING = 1e-12

# Student's t at 95% is wider than the normal by about this, over its degrees of freedom.
_T_EXCESS = 1.21


class Spread(NamedTuple):
    """What the replicates show of each row's score. The (low, high) `ends` allow for no bias."""

    ends: np.ndarray
    bias: np.ndarray
    error: np.ndarray


class Sums(NamedTuple):
    """Weighted sums of some rows' scores, such as differences from a baseline or slopes.

    Each term has a row and a factor. A sum has the terms from its start up to the next one's.
    """

    rows: np.ndarray
    factors: np.ndarray
    starts: np.ndarray

    @classmethod
    def of_differences(cls, baselines: np.ndarray) -> "Sums":
        """Take each of the first rows less its baseline row. A row differs from itself by 0."""
        rows = np.arange(len(baselines))
        factors = np.outer(rows != baselines, [1.0, -1.0])
        return cls(np.column_stack([rows, baselines]).ravel(), factors.ravel(), 2 * rows)

    def of(self, if_added: np.ndarray, if_subtracted: np.ndarray) -> np.ndarray:
        """Add up scores along the last axis. The sign of a term's factor chooses its array."""
        both = np.concatenate([if_added, if_subtracted], axis=-1)
        places = np.where(self.factors > 0, self.rows, self.rows + if_added.shape[-1])
        return np.add.reduceat(both.take(places, axis=-1) * self.factors, self.starts, axis=-1)


def replicate_scores(
    parts: Iterable[Part], shape: tuple[int, int], score: Callable[[np.ndarray, slice], Scores]
) -> Scores:
    """Return each measure's scores as (replicates, rows). `score` is told which rows it gets."""
    scores: Scores = defaultdict(lambda: np.empty(shape))
    for place, masses in parts:
        for name, values in score(masses, place[1]).items():
            scores[name][place] = values
    return scores


def largest_scores(scorer: Scorer, positions: np.ndarray) -> Scores:
    """Return the scores of two equal camps at the ends of the scale."""
    camps = np.zeros(len(positions), int)
    camps[[positions.argmin(), positions.argmax()]] = 1
    return score_on_scale(replace(scorer, precision="float64"), camps, positions).scores


def around_a_fit(
    bootstrap: Bootstrap, fitted: np.ndarray, refitted: np.ndarray, stretch: float
) -> np.ndarray:
    """Return (low, high) for each fitted parameter, from the fits to bootstrap replicates."""
    below, above = bootstrap.percentiles(refitted) - fitted
    reach = np.column_stack([np.minimum(below, 0), np.maximum(above, 0)])
    return fitted[:, None] + stretch * reach


def stretch_for(units: int, spent: int) -> float:
    """Return the factor by which percentiles lie too close, as Student's t has it.

    That is for a fit that has `spent` some degrees of freedom on few units.
    """
    if not spent:
        return 1
    freedom = max(units - spent, 2)
    return float((1 + spent / freedom) ** 0.5 * (1 + _T_EXCESS / freedom))


def bias_and_error(
    estimate: SameArray, drawn: SameArray, axis: int = 0
) -> tuple[SameArray, SameArray]:
    """Return the bias and standard error of the replicates along this axis, without NaN."""
    xp = library_of(drawn)
    count = xp.maximum((~xp.isnan(drawn)).sum(axis, dtype=float), 1)
    errors = xp.nan_to_num(drawn - estimate)
    bias = errors.sum(axis) / count
    mean_square = (errors**2).sum(axis) / count
    variance = xp.maximum(mean_square - bias**2, 0)
    return bias, xp.sqrt(variance)


def _measure(name: str) -> Measure:
    return SHARES_BETWEEN.get(name) or parse([name])[0].measure


def moves_for(name: str, bias: SameArray) -> SameArray:
    """Return what to add to the low and to the high percentile."""
    xp = library_of(bias)
    measure = _measure(name)
    if measure.located:  # a mean has no bias, and a consensus point jumps between groups
        return xp.zeros((2, len(bias)))
    if measure.kinked:
        move = -bias * _MOVE_ON_A_KINK
        return xp.stack([xp.minimum(move, 0), xp.maximum(move, 0)])
    move = -bias * 2
    return xp.stack([xp.minimum(move, 0), move])


def sums_for_the_ends(
    add_up: Callable[[SameArray, SameArray], SameArray],
    drawn: SameArray,
    moves: SameArray,
    rank: Rank[SameArray],
) -> tuple[SameArray, SameArray]:
    """Return the replicates of weighted sums for their low ends, and those for their high ends.

    `add_up` is given the (replicates, rows) scores to add, and then those to subtract.
    """
    lowered, raised = rank(drawn + moves[:1]), rank(drawn + moves[1:])
    # A sum is lowest where the rows that count against it are highest.
    return add_up(lowered, raised), add_up(raised, lowered)


def large_bias(name: str, estimate: np.ndarray, spread: Spread) -> np.ndarray:
    """Return each row's bias in standard errors where it is over a half, and else 0."""
    in_errors = np.zeros(len(estimate))
    if _measure(name).located:
        return in_errors
    _, bias, error = spread
    is_large = (np.abs(bias) > error / 2) & (error > _ROUNDING * np.abs(estimate))
    in_errors[is_large] = np.abs(bias[is_large]) / error[is_large]
    return in_errors


@dataclass
class BiasWatch:
    """Keeps count of the estimates whose bias is large."""

    rows: Counter[str] = field(default_factory=Counter)
    worst: float = 0.0

    def add(self, name: str, biases: np.ndarray) -> None:
        """Take in a result of `large_bias`."""
        self.rows += Counter({name: int(np.count_nonzero(biases))})
        self.worst = max(self.worst, biases.max(initial=0))

    def warning(self, noun: str) -> str | None:
        """Say what there is to say of the bias, if anything. `noun` is what to call a row."""
        if not self.rows:
            return None
        kinked = ", ".join(name for name in self.rows if _measure(name).kinked)
        doubt = f" For {kinked} it may allow too little." if kinked else ""
        return (
            f"in {counted(max(self.rows.values()), noun)}, the bias of {', '.join(self.rows)} is "
            f"over half its standard error, and up to {self.worst:.1f} times it. The interval "
            f"allows for that, so the estimate may lie outside it.{doubt} More people or fewer "
            "bins shrink the bias."
        )


@dataclass
class Intervals:
    """Makes intervals from replicates.

    With a `variance_factor`, the replicates come from the survey's own weights.
    """

    bootstrap: Bootstrap
    variance_factor: float | None = None

    def spread(self, estimate: np.ndarray, drawn: np.ndarray) -> Spread:
        """Sum up the replicates of each row."""
        return Spread(self._plain(estimate, drawn), *bias_and_error(estimate, drawn))

    def around(self, name: str, estimate: np.ndarray, spread: Spread, largest: float) -> np.ndarray:
        """Return (low, high) for each row's score."""
        if _measure(name).located:
            return spread.ends
        if self.variance_factor is not None:
            return np.clip(spread.ends, 0, 1 if name in SHARES_BETWEEN else np.inf)
        moved = spread.ends + moves_for(name, spread.bias)
        if name == "mec_between":
            # Two groups of two camps each may tip opposite ways by chance, and most replicates do
            # too. Those that tip further show how far chance reaches.
            moved[0] = np.minimum(moved[0], 2 * estimate - spread.ends[1])
        # With a wide radius a score can exceed that of two camps, so the sample has a say too.
        highest_seen = np.fmax(estimate, spread.ends[1])
        return np.clip(moved, 0, np.fmax(largest, highest_seen))

    def around_sums(
        self, name: str, estimate: np.ndarray, drawn: np.ndarray, sums: Sums, rank: Rank[np.ndarray]
    ) -> np.ndarray:
        """Return (low, high) for each weighted sum of the rows' scores, taken after `rank`."""
        moves = np.zeros((2, len(estimate)))
        if self.variance_factor is None:
            bias, _ = bias_and_error(estimate, drawn)
            moves = moves_for(name, bias)
        for_low, for_high = sums_for_the_ends(sums.of, drawn, moves, rank)
        of_estimates = sums.of(rank(estimate), rank(estimate))
        low, _ = self._plain(of_estimates, for_low)
        _, high = self._plain(of_estimates, for_high)
        return np.array([low, high])

    def _plain(self, estimate: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """Return the ends without any allowance for bias."""
        if self.variance_factor is None:
            return self.bootstrap.percentiles(drawn)
        z = NormalDist().inv_cdf((1 + self.bootstrap.level) / 2)
        squares = np.nansum((drawn - estimate) ** 2, axis=0)
        margin = z * np.sqrt(self.variance_factor * squares)
        has_no_replicate = np.isnan(drawn).all(0)
        return np.where(has_no_replicate, np.nan, [estimate - margin, estimate + margin])
