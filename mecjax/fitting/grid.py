"""τ_B against the ratings on a whole grid of α and β."""

from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mecjax.fitting.kendall import TIE_TOLERANCE, ranks, tau_of_ranks, vector
from mecjax.fitting.rated import Rated, constant_scores, rated
from mecjax.scoring.devices import entries_per_device, map_rows, mesh_of
from mecjax.solvers.checks import check_exponent
from mecjax.solvers.plan import Plan, plans_for

# Up to here, comparing every pair on the device is faster than sorting on the host.
_MOST_PAIRWISE = 512


class GridSearch(NamedTuple):
    """`tau` has the shape (alphas, betas). `best` lists the (α, β) of all cells at `best_tau`."""

    tau: np.ndarray
    best_tau: float
    best: np.ndarray
    alphas: np.ndarray
    betas: np.ndarray


def grid_search(
    masses: Any,
    ratings: Any,
    positions: Any = None,
    *,
    alphas: Any,
    betas: Any,
    device: Literal["cpu", "gpu"] | None = None,
) -> GridSearch:
    """Kendall's τ_B between the ratings and MEC on shares, for every α and β given.

    It runs in float64 on all local devices, a bounded number of cells at a time.

    >>> from mecjax.datasets import experts
    >>> round(grid_search(*experts(), alphas=[1, 2], betas=[1.15, 2]).best_tau, 4)
    0.8857
    """
    data = rated(masses, ratings, positions)
    alphas, betas = _axis(alphas, "alphas"), _axis(betas, "betas")
    plans = plans_for(data.spacing, alphas[:, None], betas, float)
    mesh = mesh_of(device)
    budget = entries_per_device(mesh)

    # A strip is one β with a run of α, so that its cells share one table of powers.
    strips = -(-len(alphas) * data.shares.size // budget)
    width = -(-len(alphas) // strips)
    runs = np.pad(alphas, (0, -len(alphas) % width), mode="edge").reshape(-1, width)
    work = (np.tile(runs, (len(betas), 1)), np.repeat(betas, len(runs)))
    if len(data.ranks) <= _MOST_PAIRWISE:
        at_once = min(budget // (width * data.shares.size), -(-len(work[1]) // mesh.size))
        tau = map_rows(strip_taus, plans, work, data, mesh=mesh, rows_per_device=at_once)
    else:
        tau = np.empty(work[0].shape)
        for start in range(0, len(tau), step := 8 * mesh.size):
            part = [array[start : start + step] for array in work]
            scores = map_rows(_strip_scores, plans, part, data, mesh=mesh, rows_per_device=1)
            tau[start : start + step] = np.apply_along_axis(
                lambda cell: tau_of_ranks(ranks(cell), data.ranks), -1, scores
            )
    tau = tau.reshape(len(betas), -1)[:, : len(alphas)].T
    if np.isnan(tau).all():
        raise constant_scores()
    best_tau = float(np.nanmax(tau))
    rows, columns = np.nonzero(tau >= best_tau - TIE_TOLERANCE)
    return GridSearch(tau, best_tau, np.column_stack([alphas[rows], betas[columns]]), alphas, betas)


def _axis(values: Any, name: str) -> np.ndarray:
    axis = vector([values] if np.ndim(values) == 0 else values, name).astype(float)
    if len(axis) == 0 or axis.min() < 1:
        found = f"{axis.min():g}" if len(axis) else "none"
        raise ValueError(f"{name} must be one or more numbers of at least 1, got {found}")
    check_exponent(axis.max(), name)
    return axis


def _strip_scores(plan: Plan, strips: list[Array], data: Rated) -> Array:
    return lax.map(
        lambda strip: data.scores(plan, strip[0], strip[1][None], rows_last=True), strips
    )


def strip_taus(plan: Plan, strips: tuple[Array, Array], data: Rated) -> Array:
    """One device's part of the grid."""

    def one(strip: tuple[Array, Array]) -> Array:
        return _pairwise_tau(
            data.scores(plan, strip[0], strip[1][None], rows_last=False), data.ranks
        )

    return lax.map(one, strips)


def _pairwise_tau(scores: Array, ratings: Array) -> Array:
    """τ_B for each column of `scores`. Every pair is counted twice, which cancels."""
    rating_order = jnp.sign(ratings[:, None] - ratings[None, :]).astype(jnp.float32)

    def against(sums: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[Any, None]:
        score, signs = row[0][None], row[1][:, None]
        slack = TIE_TOLERANCE * jnp.maximum(1, score)
        above, below = (
            (gap > slack).astype(jnp.float32) for gap in (score - scores, scores - score)
        )
        return (sums[0] + (above - below) * signs, sums[1] + above + below), None

    zeros = jnp.zeros(scores.shape, jnp.float32)  # counts below 2^24 are exact
    sums, _ = lax.scan(against, (zeros, zeros), (scores, rating_order), unroll=4)
    lead, untied = (array.sum(0).astype(scores.dtype) for array in sums)
    return lead / jnp.sqrt(untied * jnp.abs(rating_order).sum().astype(scores.dtype))
