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

import numpy as np

from mecjax.intervals.bootstrap import Bootstrap, Part
from mecjax.measures.lookup import parse
from mecjax.measures.table import Measure
from mecjax.notes import counted
from mecjax.scoring.on_scales import score_on_scale
from mecjax.scoring.scorer import Scorer

Scores = dict[str, np.ndarray]

# On a kink the bias b grows with the noise, not its square, so the replicates lie √2 b from the
# truth. They show (√2 - 1) b of that.
_MOVE_ON_A_KINK = 2 + 2**0.5

# A standard error below this part of the estimate is only rounding.
_ROUNDING = 1e-12

# Student's t at 95% is wider than the normal by about this, over its degrees of freedom.
_T_EXCESS = 1.21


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
    plan: Bootstrap, fitted: np.ndarray, refitted: np.ndarray, items: int, spent: int
) -> np.ndarray:
    """Return (low, high) for each fitted parameter, from the fits to bootstrap replicates.

    Where a fit has `spent` degrees of freedom on few items, the percentiles lie too close. So they
    are stretched as Student's t is.
    """
    below, above = plan.percentiles(refitted) - fitted
    reach = np.column_stack([np.minimum(below, 0), np.maximum(above, 0)])
    if spent:
        freedom = max(items - spent, 2)
        reach = (1 + spent / freedom) ** 0.5 * (1 + _T_EXCESS / freedom) * reach
    return fitted[:, None] + reach


def _bias_and_error(estimate: np.ndarray, drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the replicates' bias and standard error, without those that are NaN."""
    count = np.maximum(np.count_nonzero(~np.isnan(drawn), axis=0), 1)
    errors = np.nan_to_num(drawn - estimate)
    bias = errors.sum(0) / count
    mean_square = (errors**2).sum(0) / count
    variance = np.maximum(mean_square - bias**2, 0)
    return bias, np.sqrt(variance)


def _measure(name: str) -> Measure:
    return parse([name])[0].measure


def _moves(measure: Measure, bias: np.ndarray) -> np.ndarray:
    """Return what to add to the low and to the high percentile."""
    if measure.kinked:
        move = -bias * _MOVE_ON_A_KINK
        return np.array([np.minimum(move, 0), np.maximum(move, 0)])
    move = -bias * 2
    return np.array([np.minimum(move, 0), move])


def large_bias(name: str, estimate: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Return each row's bias in standard errors where it is over a half, and else 0."""
    in_errors = np.zeros(len(estimate))
    if _measure(name).result == "point":
        return in_errors
    bias, error = _bias_and_error(estimate, drawn)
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

    plan: Bootstrap
    variance_factor: float | None = None

    def around(
        self, name: str, estimate: np.ndarray, drawn: np.ndarray, largest: float
    ) -> np.ndarray:
        """Return (low, high) for each row's score."""
        measure = _measure(name)
        ends = self._plain(estimate, drawn)
        if measure.result == "point":  # it jumps between groups, and its replicates show no bias
            return ends
        if self.variance_factor is not None:
            return np.maximum(ends, 0)
        bias, _ = _bias_and_error(estimate, drawn)
        moved = ends + _moves(measure, bias)
        # With a wide radius a score can exceed that of two camps, so the sample has a say too.
        highest_seen = np.fmax(estimate, ends[1])
        return np.clip(moved, 0, np.fmax(largest, highest_seen))

    def around_difference(
        self,
        name: str,
        estimate: np.ndarray,
        drawn: np.ndarray,
        baseline: int,
        rank: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """Return (low, high) for each row's score less the baseline row's, both after `rank`."""
        measure = _measure(name)
        low_moves = high_moves = np.zeros(len(estimate))
        if measure.result != "point" and self.variance_factor is None:
            bias, _ = _bias_and_error(estimate, drawn)
            low_moves, high_moves = _moves(measure, bias)
        difference = rank(estimate) - rank(estimate[[baseline]])

        def ends_after(own_moves: np.ndarray, baseline_move: float) -> np.ndarray:
            moved = rank(drawn + own_moves)
            moved[:, baseline] = rank(drawn[:, baseline] + baseline_move)
            return self._plain(difference, moved - moved[:, [baseline]])

        # A difference is lowest where the baseline is highest.
        low, _ = ends_after(low_moves, high_moves[baseline])
        _, high = ends_after(high_moves, low_moves[baseline])
        return np.array([low, high])

    def _plain(self, estimate: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """Return the ends without any allowance for bias."""
        if self.variance_factor is None:
            return self.plan.percentiles(drawn)
        z = NormalDist().inv_cdf((1 + self.plan.level) / 2)
        squares = np.nansum((drawn - estimate) ** 2, axis=0)
        margin = z * np.sqrt(self.variance_factor * squares)
        has_no_replicate = np.isnan(drawn).all(0)
        return np.where(has_no_replicate, np.nan, [estimate - margin, estimate + margin])
