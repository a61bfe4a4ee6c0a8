"""Fit α and β to ratings or choices, by autodiff and optax."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import jax
import numpy as np
import optax

from mecjax.fitting.descent import LARGEST_EXPONENT, Method, Runs, descend, method_for
from mecjax.fitting.diagnostics import free_parameters, has_converged, scores_at, warnings_of
from mecjax.fitting.kendall import ranks
from mecjax.fitting.losses import standardized_logs
from mecjax.fitting.objective import LossName, Objective, objective_of, with_zeros
from mecjax.fitting.study import Study, constant_scores
from mecjax.fitting.uncertainty import bootstrap_intervals, leave_out_tau
from mecjax.intervals.bootstrap import Bootstrap
from mecjax.notes import log_warning
from mecjax.scoring.arrays import numbers
from mecjax.scoring.engines import check_device

DEFAULT_STARTS = ((1.3, 1.4), (1.5, 2.6), (3.4, 1.5), (3.0, 2.8))

# At α = 1 or β = 1 MEC loses one of its two effects, and a minimum there need not even be level.
# So it beats a minimum inside only if its loss is lower by more than this fraction.
_EDGE_MARGIN = 0.01

# Two runs that end closer than this, in α and in β, have found the same minimum.
SAME_MINIMUM = 0.05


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
        warnings: Why the fit may know less than its digits suggest. Each is also logged.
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


def fit_study(
    study: Study,
    loss: LossName,
    init: object,
    replicates: int,
    seed: int,
    device: str | None,
    optimizer: optax.GradientTransformation | None = None,
) -> Fit:
    """Do the work of `fit` and `fit_pairs`, for a study that has been checked."""
    check_device(device)
    bootstrap = Bootstrap(replicates=replicates, seed=seed) if replicates else None
    method = method_for(optimizer)
    starts = _starts(init)
    objective = objective_of(study, loss)

    each_item_once = np.ones((len(starts), len(study.shares)))
    runs = descend(objective, method, starts, each_item_once, device)
    path, steps, least_loss, _ = (array[0] for array in _winners(runs, len(starts)))
    alpha, beta, sharpness = path[-1].tolist()
    scores = scores_at(study, alpha, beta)
    # Scores may all tie at one point by chance, so a second, ordinary one is tried too.
    if not ranks(scores).any() and not ranks(scores_at(study, 1.5, 1.5)).any():
        raise constant_scores()

    converged = has_converged(study, objective, path[-1], device, may_stall=optimizer is not None)
    squared = objective if loss == "squared" else None
    free = free_parameters(study, squared, alpha, beta, device)
    warnings = tuple(warnings_of(study, alpha, beta, free, converged))
    for warning in warnings:
        log_warning(warning)

    temperature = None
    if study.choices:
        temperature = _temperature(objective, scores, sharpness)
        mcfadden_r_squared = float(1 - least_loss / math.log(2))
        line = 1 / temperature, 0.0, mcfadden_r_squared
    else:
        line = _line(scores[study.item], study.standardized())

    ends = runs.path[:, -1, :2]
    result = Fit(
        alpha,
        beta,
        float(study.tau(scores)[0]),
        converged,
        *line,
        path=path[: steps + 1, :2],
        ends=np.column_stack([ends, runs.loss]),
        warnings=warnings,
        rater_tau=study.rater_tau(),
        temperature=temperature,
    )
    if bootstrap is None:
        return result

    refit = partial(_refit, objective, method, _starts_that_differ(starts, ends), device)
    intervals = bootstrap_intervals(study, refit, bootstrap, (alpha, beta), lines=loss == "squared")
    is_free = ["alpha" in free, "beta" in free]
    intervals[is_free] = 1, LARGEST_EXPONENT
    alpha_interval, beta_interval = map(tuple, intervals.tolist())
    return replace(
        result,
        leave_out_tau=leave_out_tau(study, refit, seed),
        alpha_interval=alpha_interval,
        beta_interval=beta_interval,
    )


def _starts_that_differ(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Keep one start for each minimum that was found. The others would likely find it again."""
    kept = []
    for index, end in enumerate(ends):
        distances = np.abs(ends[:index] - end).max(axis=1)
        if np.all(distances > SAME_MINIMUM):
            kept.append(starts[index])
    return np.array(kept)


def _refit(
    objective: Objective,
    method: Method,
    starts: np.ndarray,
    device: str | None,
    weights: np.ndarray,
) -> Runs:
    """Fit again for each row of the items' weights, from all the starts."""
    all_starts = np.tile(starts, (len(weights), 1))
    all_weights = weights.repeat(len(starts), axis=0)
    runs = descend(objective, method, all_starts, all_weights, device)
    return _winners(runs, len(starts))


def _temperature(objective: Objective, scores: np.ndarray, sharpness: float) -> float:
    """Convert the slope on standardized log MEC to a temperature on log MEC itself."""
    with jax.enable_x64(True):
        weights = with_zeros(np.ones(len(scores)), len(objective.shares))
        _, deviation = jax.jit(standardized_logs)(with_zeros(scores, len(weights)), weights)
    return float(deviation) / math.exp(sharpness)


def _line(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """Return the slope, the intercept and R² of the least-squares line."""
    (x_variance, covariance), (_, y_variance) = np.cov(x, y).tolist()
    slope = covariance / x_variance if x_variance else 0.0
    intercept = float(y.mean() - slope * x.mean())
    return slope, intercept, slope * covariance / y_variance


def _winners(runs: Runs, starts: int) -> Runs:
    """Keep the best run of each fit, whose `starts` runs follow one another.

    A run that ends at α = 1 or β = 1 must win by a margin.
    """
    last_exponents = runs.path[:, -1, :2]
    on_edge = (last_exponents == 1).any(axis=1)
    margins = _EDGE_MARGIN * np.abs(runs.loss)
    losses = runs.loss + np.where(on_edge, margins, 0)

    best_start = losses.reshape(-1, starts).argmin(axis=1)
    first_run = np.arange(0, len(losses), starts)
    best_run = first_run + best_start
    return Runs(*(array[best_run] for array in runs))


def _starts(init: object) -> np.ndarray:
    """Check the user's starts, and return them as rows of (α, β)."""
    given = numbers(DEFAULT_STARTS if init is None else init, "init")
    starts = np.atleast_2d(given).astype(float)
    if starts.shape[1:] != (2,) or len(starts) == 0:
        raise ValueError(f"init must be (alpha, beta) or a list of such pairs, got {init!r}")
    if starts.min() < 1 or starts.max() > LARGEST_EXPONENT:
        raise ValueError(f"init must lie between 1 and {LARGEST_EXPONENT:g}, got {init!r}")
    return starts
