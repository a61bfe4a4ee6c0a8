"""Scores on a rating scale, as the tables give them."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from mecjax.backends.values import SameArray
from mecjax.defaults import TABLE_MEASURES
from mecjax.measures.table import Measure
from mecjax.scoring.scored import Scored
from mecjax.scoring.scorer import Scorer

# Scores masses of shape (..., rows, bins). The slice says which rows of a table they are.
Scoring = Callable[[Scorer, np.ndarray, slice], dict[str, np.ndarray]]


def on_unit_interval(positions: np.ndarray) -> np.ndarray:
    """Map the lowest position to 0 and the highest to 1."""
    return (positions - positions.min()) / (np.ptp(positions) or 1)


def score_on_scale(
    scorer: Scorer, masses: np.ndarray, positions: np.ndarray, lengths: np.ndarray | None = None
) -> Scored:
    """Map the scale to [0, 1] for scoring, and give consensus points in its own units.

    With `lengths`, each row's scale is that many of the first bins.
    """

    def on_a_shorter_scale(scorer: Scorer, masses: np.ndarray) -> Scored:
        return score_on_scale(scorer, masses, positions[: masses.shape[-1]])

    if lengths is not None:
        return scorer.ragged(masses, lengths, on_a_shorter_scale)

    scored = scorer(masses, on_unit_interval(positions))
    low, span = float(positions.min()), float(np.ptp(positions))
    for name, measure, _ in scorer.named:
        scored.scores[name] = in_scale_units(measure, scored.scores[name], low, span)
    return scored


def in_scale_units(measure: Measure, scores: SameArray, low: float, span: float) -> SameArray:
    """Map consensus points from [0, 1] to a scale. Other scores stay as they are."""
    return low + span * scores if measure.result == "point" else scores


def rank_on_scale(
    scorer: Scorer, name: str, scores: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """Do as `Scorer.rank` does, for scores from `score_on_scale`."""
    return scorer.rank(name, scores, on_unit_interval(positions))


def with_intervals(measures: Iterable[str]) -> list[str]:
    """List the measures that get an interval: `mec` alone of the default three, otherwise all."""
    return ["mec"] if tuple(measures) == TABLE_MEASURES else list(measures)


def for_intervals(scorer: Scorer) -> Scorer:
    """Keep the measures that get an interval, and give a ranked one's underlying score."""
    return replace(scorer, measures=with_intervals(scorer.measures)).unranked()
