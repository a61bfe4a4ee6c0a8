"""Scores on a rating scale, as the tables give them."""

from collections.abc import Callable, Iterable

import numpy as np

from mecjax.defaults import TABLE_MEASURES
from mecjax.measures.lookup import parse
from mecjax.scoring.scorer import Scored, Scorer

# The scores of masses of shape (..., rows, bins), which are those rows of a table.
Scoring = Callable[[Scorer, np.ndarray, slice], dict[str, np.ndarray]]


def on_unit_interval(positions: np.ndarray) -> np.ndarray:
    """The lowest position becomes 0 and the highest 1."""
    return (positions - positions.min()) / (np.ptp(positions) or 1)


def score_on_scale(
    scorer: Scorer, masses: np.ndarray, positions: np.ndarray, lengths: np.ndarray | None = None
) -> Scored:
    """Map the scale to [0, 1] for scoring, and give consensus points in its own units.

    With `lengths`, each row's scale is that many of the first bins.
    """
    if lengths is not None:
        return scorer.ragged(
            masses, lengths, lambda s, m: score_on_scale(s, m, positions[: m.shape[-1]])
        )
    scored = scorer(masses, on_unit_interval(positions))
    for name, measure, _ in parse(scorer.measures):
        if measure.name == "consensus":
            scored.scores[name] = (
                float(positions.min()) + float(np.ptp(positions)) * scored.scores[name]
            )
    return scored


def rank_on_scale(
    scorer: Scorer,
    name: str,
    scores: np.ndarray,
    positions: np.ndarray,
    lengths: np.ndarray | None = None,
) -> np.ndarray:
    """`Scorer.rank` for scores of shape (..., rows) from `score_on_scale`."""
    if lengths is None:
        return scorer.rank(name, scores, on_unit_interval(positions))
    ranked = np.empty_like(scores)
    for length in np.unique(lengths):
        rows = lengths == length
        ranked[..., rows] = rank_on_scale(scorer, name, scores[..., rows], positions[:length])
    return ranked


def with_intervals(measures: Iterable[str]) -> list[str]:
    """The measures that get an interval: `mec` alone of the default three, otherwise all."""
    return ["mec"] if tuple(measures) == TABLE_MEASURES else list(measures)
