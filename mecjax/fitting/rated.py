"""Histograms with a rating each: the checked input of both kinds of fit."""

from dataclasses import dataclass, field
from typing import Any

import jax
from jax import Array

from mecjax.core.optimum import minimum
from mecjax.fitting.kendall import ranks, vector
from mecjax.scoring.checks import CellError, checked_masses, checked_positions, first
from mecjax.solvers.plan import Plan, Spacing, spacing_of
from mecjax.solvers.problem import Data

FEWEST_ROWS = 4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rated:
    """Shares and positions of shape (rows or 1, bins), in the order of their ratings."""

    shares: Any
    positions: Any
    ratings: Any
    ranks: Any
    spacing: Spacing = field(metadata={"static": True})

    def scores(self, plan: Plan, alpha: Array, beta: Array, *, rows_last: bool) -> Array:
        """MEC for vectors of α and β, as (parameters, rows) or (rows, parameters)."""
        data = (a[None] if rows_last else a[:, None] for a in (self.shares, self.positions))
        exponents = (a[:, None, None] if rows_last else a[None, :, None] for a in (alpha, beta))
        return minimum((plan,), Data(*data, *exponents))[..., 0]


def rated(masses: Any, ratings: Any, positions: Any) -> Rated:
    """Check that there is something to fit."""
    masses, ratings = checked_masses(masses), vector(ratings, "ratings").astype(float)
    if masses.ndim != 2:
        raise ValueError(f"masses must have the shape (rows, bins), got {masses.shape}")
    rows, bins = masses.shape
    positions = checked_positions(positions, bins)
    if len(ratings) != rows:
        raise ValueError(f"there are {rows} histograms but {len(ratings)} ratings. Give one each.")
    if positions.shape[:-1] not in ((), (1,), (rows,)):
        raise ValueError(f"positions have shape {positions.shape}, but masses have {masses.shape}")
    if rows < FEWEST_ROWS:
        raise ValueError(f"too few rows: a fit needs at least {FEWEST_ROWS} histograms, got {rows}")
    if not ranks(ratings).any():
        raise ValueError(
            f"the ratings are constant (all {ratings[0]:g}), so there is nothing to fit"
        )
    totals = masses.sum(axis=1, keepdims=True, dtype=float)
    if (totals == 0).any():
        raise CellError("histograms", first(totals[:, 0] == 0), "every count is 0")

    order = ratings.argsort(kind="stable")
    spacing = spacing_of(positions) if positions.ndim == 1 else "any"
    positions = positions.reshape(-1, bins)
    return Rated(
        shares=(masses / totals)[order],
        positions=positions[order] if len(positions) > 1 else positions,
        ratings=ratings[order],
        ranks=ranks(ratings[order]),
        spacing=spacing,
    )


def constant_scores() -> ValueError:
    """The error for histograms that no α and β tell apart."""
    return ValueError("MEC is the same for all these histograms, so there is nothing to fit")
