"""Scores on a rating scale, as the tables give them."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mecjax.backends.costs import SEVERAL_PASSES
from mecjax.backends.numpy import run
from mecjax.defaults import TABLE_MEASURES
from mecjax.scoring.gaps import Scored
from mecjax.scoring.scorer import Scorer
from mecjax.scoring.units import on_unit_interval, units_of
from mecjax.solvers.method import spacing_of
from mecjax.solvers.problem import Data
from mecjax.solvers.sizes import find_sizes
from mecjax.traceable.plan import sizing_for

if TYPE_CHECKING:
    from scipy.sparse import csr_array


# On MovieLens the half stars hold about half as many ratings as the whole stars beside them.
_FEW_ON_HALF_POINTS = 0.75
_SIGMAS_OF_CHANCE = 2

# Scores masses of shape (..., rows, bins). The slice says which rows of a table they are.
Scoring = Callable[[Scorer, np.ndarray, slice], dict[str, np.ndarray]]


def score_on_scale(scorer: Scorer, masses: np.ndarray, positions: np.ndarray) -> Scored:
    """Map the scale to [0, 1] for scoring, and give consensus points in its own units."""
    return scorer(masses, on_unit_interval(positions), units_of(positions))


def score_on_own_points(
    scorer: Scorer, masses: "csr_array", positions: np.ndarray
) -> dict[str, np.ndarray]:
    """Do as `score_on_scale` does, in time that grows with the filled bins alone.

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
        own = masses[rows]
        is_filled = (np.arange(width) > 0) & (np.arange(width) <= lengths[rows, None])
        own_masses = np.zeros(is_filled.shape)
        own_masses[is_filled] = own.data
        points = np.ones(is_filled.shape)
        points[:, 0] = 0
        points[is_filled] = places[own.indices]
        for name, values in scorer(own_masses, points, units_of(positions)).scores.items():
            scores[name][rows] = values
    return scores


def rank_on_scale(
    scorer: Scorer, name: str, scores: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """Do as `Scorer.rank` does, for scores from `score_on_scale`."""
    return scorer.rank(name, scores, on_unit_interval(positions))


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
    return replace(scorer, measures=with_intervals(scorer)).unranked()


def has_half_points(scorer: Scorer, positions: np.ndarray) -> bool:
    """Say whether α weighs groups on a scale in steps of a half, with no radius to join them."""
    are_halves = len(positions) >= 5 and np.all(np.abs(np.diff(positions)) == 0.5)
    return bool(are_halves and positions[0] % 0.5 == 0) and scorer.weighs_exact_groups


def warning_of_half_points(people: np.ndarray, positions: np.ndarray) -> str | None:
    """Warn if such a scale's half points hold far fewer people than their neighbours suggest."""
    is_half = positions[1:-1] % 1 != 0
    found = people[1:-1][is_half].sum()
    expected = np.sqrt(people[:-2] * people[2:])[is_half].sum()
    by_chance = _SIGMAS_OF_CHANCE * np.sqrt(expected)
    if found + by_chance >= _FEW_ON_HALF_POINTS * expected:
        return None
    return (
        f"the half points hold only {found / expected:.0%} as many answers as the whole points "
        "beside them. They split the groups, which lowers MEC most where they are used most. "
        f"A radius joins them again: try `radius={1 / np.ptp(positions):.2g}`, one whole step."
    )


# How much of a population's polarization lies between its groups.
#
# Each person keeps the weight that they have in the whole population. `mec_between` is the part of
# the effort that is saved if each group may meet at a point of its own. At α = 1 and β = 2 that is
# the part of the variance between the groups, `variance_between`.


def shares_between(
    scorer: Scorer, masses: np.ndarray, positions: np.ndarray
) -> dict[str, np.ndarray]:
    """Split populations of the shape (..., groups, bins), on positions from 0 to 1.

    One that has a single group, or a single answer, gets NaN.
    """
    whole = masses.sum(axis=-2)
    has_groups = np.count_nonzero(masses.any(axis=-1), axis=-1) > 1
    is_divided = np.count_nonzero(whole, axis=-1) > 1

    sizes = _sizes(whole, positions, scorer.parameters["radius"])
    largest = sizes.max(axis=-1, keepdims=True)
    identification = (sizes / np.where(largest > 0, largest, 1)) ** (scorer.parameters["alpha"] - 1)
    weights = masses * identification[..., None, :]

    # The weights hold α and the radius already.
    plain = replace(scorer, measures="mec", alpha=1.0, radius=0.0)
    shares = {
        "mec_between": _part_saved(plain, weights, positions),
        "variance_between": _part_saved(replace(plain, beta=2.0), masses, positions),
    }
    return {name: np.where(has_groups & is_divided, own, np.nan) for name, own in shares.items()}


def _sizes(masses: np.ndarray, positions: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Return the mass that the people in each bin identify with."""
    if not radius:
        return masses
    rows, places, reach = masses.reshape(-1, len(positions)), positions[None], radius.reshape(1, 1)
    spacing = spacing_of(positions)
    sizing = sizing_for(spacing, Data(rows, places, alpha=reach, beta=reach, radius=reach))
    sizes = run(find_sizes, (sizing, spacing), rows, places, reach, work=SEVERAL_PASSES)
    return np.maximum(sizes, 0).reshape(masses.shape)


def _part_saved(scorer: Scorer, weights: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the part of the effort that is saved if each group meets at a point of its own.

    The scorer's α must be 1, so that an effort is the score times the total weight.
    """
    whole = weights.sum(axis=-2, keepdims=True)
    all_rows = np.concatenate([whole, weights], axis=-2)
    scores = scorer(all_rows, positions).scores["mec"]
    per_weight = np.nan_to_num(scores)  # an empty group takes no effort
    efforts = per_weight * all_rows.sum(axis=-1)

    together = efforts[..., 0]
    apart = efforts[..., 1:].sum(axis=-1)
    part_left = apart / np.where(together > 0, together, np.nan)
    return np.clip(1 - part_left, 0, 1)
