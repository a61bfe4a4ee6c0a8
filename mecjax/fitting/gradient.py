"""Fit α and β to ratings or choices by gradient descent."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from mecjax.fitting.descent import LARGEST_EXPONENT, QUICK_STEPS, STEPS, Runs, descend
from mecjax.fitting.doubts import doubts, free_parameters, scores_at
from mecjax.fitting.kendall import ranks
from mecjax.fitting.losses import LOSSES, standardized_logs
from mecjax.fitting.study import Study, chosen, constant_scores, histograms, rated
from mecjax.fitting.uncertainty import bootstrap_intervals, leave_out_tau
from mecjax.notes import LOG
from mecjax.scoring.bootstrap import Bootstrap
from mecjax.scoring.checks import numbers
from mecjax.scoring.engines import check_device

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
        tau: Kendall's τ_B between the ratings and MEC at those values, within each rater.
        converged: Whether the loss is no lower 0.002 away, and α and β stayed below 20.
        slope: The a of the least-squares line rating ≈ a · MEC + b. Several raters' ratings are
            standardized first. For choices, 1 / `temperature`.
        intercept: Its b. For choices, 0.
        r_squared: Its R². For choices, McFadden's.
        path: (α, β) at each step of the descent.
        ends: (α, β, loss) where each start ended. Rows that differ show rival minima.
        leave_out_tau: τ_B over pairs that the fit did not see. None without `replicates`.
        alpha_interval: The 95% bootstrap interval. None without `replicates`.
        beta_interval: Likewise.
        warnings: Why the fit may know less than its digits suggest. They are also logged.
        rater_tau: τ_B between each rater and the mean of the others: the ceiling for `tau`.
        temperature: For choices, the T of P(a over b) = 1 / (1 + (MEC b / MEC a)^(1/T)).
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
    warnings: tuple[str, ...] = ()
    rater_tau: float | None = None
    temperature: float | None = None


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
        masses: Shape (rows, bins), or a list of rows of different lengths. Rows with the same
            shares are one histogram when they are resampled or left out.
        ratings: One per row, or (rows, raters) with NaN where a rater skipped. Higher means more
            polarized. Each rater may have a scale of their own.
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
    if loss not in ("rank", "squared"):
        raise ValueError(f"loss must be 'rank' or 'squared', got {loss!r}")
    return fit_study(rated(masses, ratings, positions), loss, init, replicates, seed, device)


def fit_pairs(
    masses: Any,
    pairs: Any,
    positions: Any = None,
    *,
    init: Any = None,
    replicates: int = 0,
    seed: int = 0,
    device: Literal["cpu", "gpu"] | None = None,
) -> Fit:
    """Fit α, β and a temperature to answers to "which of these two is more polarized?".

    The model is logistic in the difference of log MEC. `pairs` has the shape (choices, 2), and
    holds the rows of the more and of the less polarized histogram. The rest is as in `fit`.

    >>> from mecjax.datasets import experts
    >>> counts, ratings = experts()
    >>> pairs = [(i, j) for i in range(15) for j in range(15) if ratings[i] > ratings[j]]
    >>> fit_pairs(counts, pairs).tau > 0.8
    True
    """
    study = chosen(*histograms(masses, positions), pairs)
    return fit_study(study, "logistic", init, replicates, seed, device)


def fit_study(
    study: Study, loss: str, init: Any, replicates: int, seed: int, device: str | None
) -> Fit:
    """`fit` and `fit_pairs`, for checked input."""
    check_device(device)
    plan = Bootstrap(replicates=replicates, seed=seed) if replicates else None
    objective, starts, items = LOSSES[loss](study), _starts(init), len(study.shares)
    runs = descend(study, objective, starts, np.ones((len(starts), items)), STEPS, device)
    path, least, _, converged = (array[0] for array in _winners(runs, len(starts)))
    alpha, beta, sharpness = map(float, path[-1])
    scores, ends = scores_at(study, alpha, beta), runs.path[:, -1, :2]
    if not (ranks(scores).any() or ranks(scores_at(study, 1.5, 1.5)).any()):
        raise constant_scores()

    free = free_parameters(study, objective if loss == "squared" else None, alpha, beta)
    more: dict[str, Any] = {}
    if plan:
        # Starts that came to one end would do so again.
        apart = [i for i, end in enumerate(ends) if np.all(np.abs(ends[:i] - end).max(1) > 0.05)]

        def refit(weights: np.ndarray) -> Runs:
            tiled = np.tile(starts[apart], (len(weights), 1)), weights.repeat(len(apart), axis=0)
            return _winners(descend(study, objective, *tiled, QUICK_STEPS, device), len(apart))

        intervals = bootstrap_intervals(study, refit, plan, (alpha, beta), lines=loss == "squared")
        for name, (low, high) in zip(("alpha", "beta"), intervals.tolist(), strict=True):
            more[f"{name}_interval"] = (1.0, LARGEST_EXPONENT) if name in free else (low, high)
        more["leave_out_tau"] = leave_out_tau(study, refit, seed)
    if study.choices:
        spread = standardized_logs(scores[:, None], np.ones((items, 1)))[1].item()
        more["temperature"] = spread / math.exp(sharpness)
        line = 1 / more["temperature"], 0.0, float(1 - least / math.log(2))
    else:
        line = _line(scores[study.item], study.standardized())
    warnings = tuple(doubts(study, alpha, beta, free, converged))
    for warning in warnings:
        LOG.warning(warning)
    return Fit(
        alpha,
        beta,
        float(study.tau(scores)[0]),
        bool(converged),
        *line,
        path=path[:, :2],
        ends=np.column_stack([ends, runs.loss]),
        warnings=warnings,
        rater_tau=study.rater_tau(),
        **more,
    )


def _line(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """The slope, the intercept and R² of least squares."""
    (xx, xy), (_, yy) = np.cov(x, y).tolist()
    slope = xy / xx if xx else 0.0
    return slope, float(y.mean() - slope * x.mean()), slope * xy / yy


def _winners(runs: Runs, starts: int) -> Runs:
    """Of each `starts` runs in a row, the one with the least loss, counting an edge against it."""
    on_edge = (runs.path[:, -1, :2] == 1).any(axis=1)
    losses = (runs.loss + _EDGE_MARGIN * np.abs(runs.loss) * on_edge).reshape(-1, starts)
    return Runs(*(array[losses.argmin(axis=1) + starts * np.arange(len(losses))] for array in runs))


def _starts(init: Any) -> np.ndarray:
    starts = np.atleast_2d(numbers(DEFAULT_STARTS if init is None else init, "init")).astype(float)
    if starts.shape[1:] != (2,) or len(starts) == 0:
        raise ValueError(f"init must be (alpha, beta) or a list of such pairs, got {init!r}")
    if starts.min() < 1 or starts.max() > LARGEST_EXPONENT:
        raise ValueError(f"init must lie between 1 and {LARGEST_EXPONENT:g}, got {init!r}")
    return starts
