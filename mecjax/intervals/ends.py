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
    """Those of two equal camps at the ends of the scale."""
    camps = np.isin(np.arange(len(positions)), [positions.argmin(), positions.argmax()])
    return score_on_scale(replace(scorer, precision="float64"), camps * 1, positions).scores


def _bias_and_error(estimate: np.ndarray, drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Replicates that are NaN are left out."""
    count = np.maximum(np.count_nonzero(~np.isnan(drawn), axis=0), 1)
    errors = np.nan_to_num(drawn - estimate)
    bias = errors.sum(0) / count
    return bias, np.sqrt(np.maximum((errors**2).sum(0) / count - bias**2, 0))


def _measure(name: str) -> Measure:
    return parse([name])[0].measure


def _moves(measure: Measure, bias: np.ndarray) -> np.ndarray:
    """What to add to the (low, high) percentiles."""
    move = -bias * (_MOVE_ON_A_KINK if measure.kinked else 2)
    return np.array([np.minimum(move, 0), np.maximum(move, 0) if measure.kinked else move])


def large_bias(name: str, estimate: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Return each row's bias in standard errors where it is over a half, and else 0."""
    if _measure(name).result == "point":
        return np.zeros(len(estimate))
    bias, error = _bias_and_error(estimate, drawn)
    large = (np.abs(bias) > error / 2) & (error > 1e-12 * np.abs(estimate))
    return np.where(large, np.abs(bias) / np.where(large, error, 1), 0)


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
        measure, ends = _measure(name), self._plain(estimate, drawn)
        if measure.result == "point":  # it jumps between groups, and its replicates show no bias
            return ends
        if self.variance_factor is not None:
            return np.maximum(ends, 0)
        bias, _ = _bias_and_error(estimate, drawn)
        moved = ends + _moves(measure, bias)
        return np.clip(moved, 0, np.fmax(largest, np.fmax(estimate, ends[1])))

    def around_difference(
        self,
        name: str,
        estimate: np.ndarray,
        drawn: np.ndarray,
        baseline: int,
        rank: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """(low, high) for each row's score less that of the row `baseline`, both after `rank`."""
        measure, moves = _measure(name), np.zeros((2, len(estimate)))
        if measure.result != "point" and self.variance_factor is None:
            moves = _moves(measure, _bias_and_error(estimate, drawn)[0])
        difference = rank(estimate) - rank(estimate[[baseline]])

        def end(side: int) -> np.ndarray:
            moved = rank(drawn + moves[side])
            moved[:, baseline] = rank(drawn[:, baseline] + moves[1 - side, baseline])
            return self._plain(difference, moved - moved[:, [baseline]])[side]

        return np.array([end(0), end(1)])

    def _plain(self, estimate: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        if self.variance_factor is None:
            return self.plan.percentiles(drawn)
        z = NormalDist().inv_cdf((1 + self.plan.level) / 2)
        spread = z * np.sqrt(self.variance_factor * np.nansum((drawn - estimate) ** 2, axis=0))
        return np.where(np.isnan(drawn).all(0), np.nan, [estimate - spread, estimate + spread])
