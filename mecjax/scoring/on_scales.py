"""Scores on a rating scale, as the tables give them."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mecjax.defaults import TABLE_MEASURES
from mecjax.scoring.gaps import Scored
from mecjax.scoring.score_rows import percentiles_among
from mecjax.scoring.scorer import Scorer
from mecjax.scoring.units import on_unit_interval, units_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array


# Scores masses of shape (..., rows, bins). The slice says which rows of a table they are.
Scoring = Callable[[Scorer, np.ndarray, slice], dict[str, np.ndarray]]


def score_on_scale(scorer: Scorer, masses: np.ndarray, positions: np.ndarray) -> Scored:
    """Map the scale to [0, 1] for scoring, and give consensus points in its own units."""
    return scorer(masses, on_unit_interval(positions), units_of(positions))


def score_on_own_points(
    scorer: Scorer, masses: "csr_array", positions: np.ndarray
) -> dict[str, np.ndarray]:
    """Score sparse rows on a scale, in time that grows with the filled bins alone.

    Rows of about one length are scored together. Each is filled up with empty bins at both ends of
    the scale, as some measures need those.
    """
    places = on_unit_interval(positions)
    lengths = np.diff(masses.indptr)
    widths = 2 ** np.ceil(np.log2(lengths + 2)).astype(int)
    scorer = scorer.for_job(0)  # the job was counted in rows of all bins

    scores = {name: np.empty(len(lengths)) for name in scorer.measures}
    for width in np.unique(widths):
        rows = np.flatnonzero(widths == width)
        sparse_rows = masses[rows]
        is_filled = (np.arange(width) > 0) & (np.arange(width) <= lengths[rows, None])
        own_masses = np.zeros(is_filled.shape)
        own_masses[is_filled] = sparse_rows.data
        points = np.ones(is_filled.shape)
        points[:, 0] = 0
        points[is_filled] = places[sparse_rows.indices]
        for name, values in scorer(own_masses, points, units_of(positions)).scores.items():
            scores[name][rows] = values
    return scores


def rank_on_scale(
    scorer: Scorer, name: str, scores: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """Turn scores on this scale into percentiles, if the measure is a ranked one."""
    ranking = scorer.ranking(name, on_unit_interval(positions))
    return scores if ranking is None else percentiles_among(ranking, scores)


def for_a_table(scorer: Scorer, measures: str | Iterable[str] | None) -> Scorer:
    """Take the measures named, or else the usual three, of which `mec` alone gets an interval."""
    if measures is None:
        return replace(scorer, measures=TABLE_MEASURES, one_interval=True)
    return replace(scorer, measures=measures)


def with_intervals(scorer: Scorer) -> list[str]:
    """List the measures that get an interval."""
    names = list(scorer.measures)
    return names[:1] if scorer.one_interval else names


def for_intervals(scorer: Scorer) -> Scorer:
    """Keep the measures that get an interval, and give a ranked one's underlying score."""
    return replace(scorer, measures=with_intervals(scorer), ranks=False)
