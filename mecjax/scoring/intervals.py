"""From an estimate and its replicates to an interval.

A sample's score is biased, by about bins / n of its value for MEC, and each bootstrap replicate
adds that bias again. So both percentiles are moved back by twice the bias that the replicates show.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np

from mecjax.scoring.bootstrap import Bootstrap, Part
from mecjax.scoring.scale import Scoring, score_on_scale
from mecjax.scoring.scorer import Scorer

Scores = dict[str, np.ndarray]


def replicate_scores(
    parts: Iterable[Part], shape: tuple[int, int], scorer: Scorer, score: Scoring
) -> Scores:
    """For each measure, the scores as (replicates, rows)."""
    scores: Scores = defaultdict(lambda: np.empty(shape))
    for place, masses in parts:
        for name, values in score(scorer, masses, place[1]).items():
            scores[name][place] = values
    return scores


def largest_scores(scorer: Scorer, positions: np.ndarray) -> Scores:
    """Those of two equal camps at the ends of the scale."""
    camps = np.isin(np.arange(len(positions)), [positions.argmin(), positions.argmax()])
    return score_on_scale(replace(scorer, precision="float64"), camps * 1, positions).scores


@dataclass
class Intervals:
    """Makes intervals, and keeps count of the estimates whose bias is large.

    With a `variance_factor`, the replicates come from the survey's own weights.
    """

    plan: Bootstrap
    variance_factor: float | None = None
    biased: dict[str, int] = field(default_factory=dict)
    worst: float = 0.0

    def around(
        self, name: str, estimate: np.ndarray, drawn: np.ndarray, largest: float | None
    ) -> np.ndarray:
        """(low, high) for a measure, or for a difference in it if there is no `largest`."""
        is_point = name.startswith("consensus")
        count = np.count_nonzero(~np.isnan(drawn), axis=0)
        errors = np.nan_to_num(drawn - estimate)
        if self.variance_factor is not None:
            z = NormalDist().inv_cdf((1 + self.plan.level) / 2)
            spread = z * np.sqrt(self.variance_factor * (errors**2).sum(0))
            ends = np.where(count > 0, [estimate - spread, estimate + spread], np.nan)
            return ends if is_point or largest is None else np.maximum(ends, 0)
        ends = self.plan.percentiles(drawn)
        if is_point:  # it jumps from group to group, and its replicates show no bias
            return ends
        bias = errors.sum(0) / np.maximum(count, 1)
        moved = ends - 2 * bias
        if name == "van_der_eijk":  # where two bins tie it has a kink, and the move may be wrong
            moved = np.array([np.minimum(ends[0], moved[0]), np.maximum(ends[1], moved[1])])
        if largest is None:
            return moved
        error = np.sqrt(np.maximum((errors**2).sum(0) / np.maximum(count, 1) - bias**2, 0))
        if (large := (np.abs(bias) > error / 2) & (error > 1e-12 * np.abs(estimate))).any():
            self.biased[name] = self.biased.get(name, 0) + int(large.sum())
            self.worst = max(self.worst, (np.abs(bias[large]) / error[large]).max())
        return np.clip(moved, 0, np.fmax(largest, np.fmax(estimate, ends[1])))

    def warning(self, rows: str) -> str | None:
        """What to say of the bias, if anything. `rows` is what to call them."""
        if not self.biased:
            return None
        return (
            f"in {max(self.biased.values()):,} {rows}, the bias of {', '.join(self.biased)} is "
            f"over half its standard error, and up to {self.worst:.1f} times it. The interval "
            "allows for that, so the estimate may lie outside it. More people or fewer bins "
            "shrink the bias."
        )
