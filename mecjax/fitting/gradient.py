"""Fit α and β to ratings by gradient descent."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from mecjax.fitting.descent import LARGEST_EXPONENT, Runs, descend
from mecjax.fitting.kendall import ranks, tau_of_ranks
from mecjax.fitting.losses import LOSSES
from mecjax.fitting.rated import constant_scores, rated
from mecjax.fitting.uncertainty import bootstrap_intervals, leave_out_tau
from mecjax.scoring.bootstrap import Bootstrap
from mecjax.scoring.checks import numbers

DEFAULT_STARTS = ((1.3, 1.4), (1.5, 2.6), (3.4, 1.5), (3.0, 2.8))

# At α = 1 or β = 1 MEC loses one of its two effects, and a minimum there need not even be level.
# So it beats a minimum inside only if its loss is lower by more than this fraction.
_EDGE_MARGIN = 0.01


@dataclass(frozen=True)
class Fit:
    """The run with the least loss. One that ends at α = 1 or β = 1 must win by 1%.

    Attributes:
        alpha: The fitted α.
        beta: The fitted β.
        tau: Kendall's τ_B between the ratings and MEC at those values.
        converged: Whether the loss is no lower 0.002 away, and α and β stayed below 20.
        slope: The a of the least-squares line rating ≈ a · MEC + b.
        intercept: Its b.
        r_squared: Its R².
        path: (α, β) at each step of the descent.
        ends: (α, β, loss) where each start ended. Rows that differ show rival minima.
        leave_out_tau: τ_B over pairs that the fit did not see. None without `replicates`.
        alpha_interval: The 95% bootstrap interval. None without `replicates`.
        beta_interval: Likewise.
    """

    alpha: float
    beta: float
    tau: float
    converged: bool
    slope: float
    intercept: float
    r_squared: float
    path: np.ndarray = field(repr=False, compare=False)
    ends: np.ndarray = field(repr=False, compare=False)
    leave_out_tau: float | None = None
    alpha_interval: tuple[float, float] | None = None
    beta_interval: tuple[float, float] | None = None


def fit(
    masses: Any,
    ratings: Any,
    positions: Any = None,
    *,
    loss: Literal["rank", "squared"] = "rank",
    init: Any = None,
    replicates: int = 0,
    seed: int = 0,
    device: Literal["cpu", "gpu"] | None = None,
) -> Fit:
    """Find the α >= 1 and β >= 1 at which MEC on shares agrees best with the ratings.

    Args:
        masses: Shape (rows, bins).
        ratings: One per row; higher means more polarized.
        positions: As in `mec`.
        loss: "rank" is a smooth stand-in for τ_B that sharpens during the descent. "squared"
            fits rating ≈ a · MEC + b.
        init: One start (α, β), or several. By default there are four, far apart.
        replicates: If above 0, also find the leave-out τ_B, and intervals from this many
            bootstrap fits. 200 is a good number.
        seed: For the bootstrap and the folds.
        device: By default, the best that JAX has.

    >>> from mecjax.datasets import experts
    >>> round(fit(*experts()).tau, 4)
    0.8857
    """
    if loss not in LOSSES:
        raise ValueError(f"loss must be 'rank' or 'squared', got {loss!r}")
    plan = Bootstrap(replicates=replicates, seed=seed) if replicates else None
    data, starts = rated(masses, ratings, positions), _starts(init)

    def from_all_starts(weights: np.ndarray) -> Runs:
        tiled = np.tile(starts, (len(weights), 1)), np.repeat(weights, len(starts), axis=0)
        return descend(data, loss, *tiled, device)

    def refit(weights: np.ndarray) -> Runs:
        return _winners(from_all_starts(weights), len(starts))

    runs = from_all_starts(np.ones((1, len(data.ranks))))
    path, _, scores, converged = (array[0] for array in _winners(runs, len(starts)))
    if not ranks(scores).any():
        raise constant_scores()
    slope, intercept = np.polyfit(scores, data.ratings, 1)
    uncertainty: dict[str, Any] = {}
    if plan:
        alphas, betas = map(tuple, bootstrap_intervals(data, refit, plan).tolist())
        uncertainty = {"alpha_interval": alphas, "beta_interval": betas}
        uncertainty["leave_out_tau"] = leave_out_tau(data, refit, seed)
    return Fit(
        alpha=float(path[-1, 0]),
        beta=float(path[-1, 1]),
        tau=tau_of_ranks(ranks(scores), data.ranks),
        converged=bool(converged),
        slope=float(slope),
        intercept=float(intercept),
        r_squared=float(np.corrcoef(scores, data.ratings)[0, 1] ** 2),
        path=path,
        ends=np.column_stack([runs.path[:, -1], runs.loss]),
        **uncertainty,
    )


def _winners(runs: Runs, starts: int) -> Runs:
    """Of each `starts` runs in a row, the one with the least loss, counting an edge against it."""
    on_edge = (runs.path[:, -1] == 1).any(axis=1)
    losses = (runs.loss + _EDGE_MARGIN * np.abs(runs.loss) * on_edge).reshape(-1, starts)
    return Runs(*(array[losses.argmin(axis=1) + starts * np.arange(len(losses))] for array in runs))


def _starts(init: Any) -> np.ndarray:
    starts = np.atleast_2d(numbers(DEFAULT_STARTS if init is None else init, "init")).astype(float)
    if starts.shape[1:] != (2,) or len(starts) == 0:
        raise ValueError(f"init must be (alpha, beta) or a list of such pairs, got {init!r}")
    if starts.min() < 1 or starts.max() > LARGEST_EXPONENT:
        raise ValueError(f"init must lie between 1 and {LARGEST_EXPONENT:g}, got {init!r}")
    return starts
