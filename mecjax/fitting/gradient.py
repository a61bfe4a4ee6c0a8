"""Fit α and β to ratings or choices, by autodiff and optax."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import numpy as np
import optax

from mecjax.devices.engine import Engine
from mecjax.fitting.bootstrap import (
    Resampling,
    bootstrap_draws,
    check_raters_can_be_drawn,
    intervals_from,
)
from mecjax.fitting.descent import Runs, Search, method_for
from mecjax.fitting.diagnostics import free_parameters, has_a_flat_loss, has_converged, warnings_of
from mecjax.fitting.kendall import ranks
from mecjax.fitting.leave_out import count_folds, unseen_signs
from mecjax.fitting.losses import standardized_logs
from mecjax.fitting.models import LARGEST_EXPONENT
from mecjax.fitting.objective import LOSSES, Loss, LossName, Objective, objective_of, with_zeros
from mecjax.fitting.raters import rater_tau, raters_of
from mecjax.fitting.study import Study, constant_scores
from mecjax.intervals.bootstrap import Bootstrap
from mecjax.notes import log_warning, note
from mecjax.scoring.arrays import numbers

DEFAULT_STARTS = ((1.3, 1.4), (1.5, 2.6), (3.4, 1.5), (3.0, 2.8))


@dataclass(frozen=True)
class Fit:
    """The run with the least loss. One that ends at α = 1 or β = 1 must win by 1%.

    Attributes:
        alpha: The fitted α.
        beta: The fitted β.
        tau: Kendall's τ_B between the ratings and MEC at those values, within each rater.
        converged: Whether the loss is no lower 0.002 away, and α and β stayed below 20. It is
            false, too, if least squares is flat.
        slope: The a of the least-squares line rating ≈ a · MEC + b, or of a · MEC^γ + b under the
            power loss. Several raters' ratings are standardized first. For choices,
            1 / `temperature`.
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
        power: The γ of the power loss. Near 0, the ratings follow the logarithm of MEC.
        draws: (α, β) of each bootstrap fit, as (replicates, 2). None without `replicates`.
        rivals: The command's row for each of `measures`, as a dict. None without those.
        raters: The arrays `name`, `n` and `agreement`, which is τ_B with the others' mean. They
            have an entry for each rater, in the order given. None without raters.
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
    power: float | None = None
    draws: np.ndarray | None = field(default=None, repr=False, compare=False)
    rivals: list[dict[str, object]] | None = field(default=None, repr=False, compare=False)
    raters: np.recarray | None = field(default=None, repr=False, compare=False)
    # What a plot and a comparison with rivals need.
    _study: Study | None = field(default=None, repr=False, compare=False)
    _unseen_signs: np.ndarray | None = field(default=None, repr=False, compare=False)


class FitOptions(NamedTuple):
    """The arguments of `fit` that say how to fit. `leaves_out` asks for the leave-out τ anyway."""

    replicates: int = 0
    seed: int = 0
    draw_raters: bool = False
    init: object = None
    optimizer: optax.GradientTransformation | None = None
    leaves_out: bool = False


def fit_study(study: Study, loss_name: LossName, options: FitOptions, engine: Engine) -> Fit:
    """Do the work of `fit` and `fit_pairs`, for a study that has been checked."""
    replicates, seed, draw_raters, init, optimizer, _ = options
    bootstrap = Bootstrap(replicates=replicates, seed=seed) if replicates else None
    loss = LOSSES[loss_name]
    if draw_raters:
        check_raters_can_be_drawn(study)
    if draw_raters and not replicates:
        note("`draw_raters` affects only intervals; add `replicates=200` to get them.")
    if loss.spent:
        _check_for_least_squares(study)
    raters, warnings_of_raters = raters_of(study)
    objective = objective_of(study, loss)
    starts = _starts(init)
    leaves_out = bootstrap is not None or options.leaves_out
    fits = 1 + replicates + (count_folds(study) if leaves_out else 0)
    search = Search(objective, method_for(optimizer), starts, engine, fits * len(starts))

    runs = search.runs(np.ones((1, len(study.shares))))
    best = search.winners(runs)
    result = _first_fit(study, loss, search, runs, best)
    exponents = result.alpha, result.beta
    free = free_parameters(study, loss, search, exponents)
    is_flat = not free and has_a_flat_loss(study, loss, search, best.path[0, -1], runs)

    refit = search.with_starts_that_differ(runs)
    intervals = None
    if bootstrap is not None:
        resampling = Resampling(bootstrap, draw_raters)
        draws = bootstrap_draws(study, refit, loss, resampling)
        intervals = intervals_from(draws, exponents, study, loss, resampling)
        intervals[["alpha" in free, "beta" in free]] = 1, LARGEST_EXPONENT
        alpha_ends, beta_ends = map(tuple, intervals.tolist())
        result = replace(result, alpha_interval=alpha_ends, beta_interval=beta_ends, draws=draws)
    if leaves_out:
        signs = unseen_signs(study, refit)
        result = replace(result, leave_out_tau=study.pairs.tau(signs), _unseen_signs=signs)

    warnings = list(warnings_of(study, loss, exponents, free, intervals, result.converged))
    if is_flat:
        result = replace(result, converged=result.converged and not loss.spent)
        warnings.append(
            "the loss is flat, so other values of alpha and beta fit just as well. More "
            "histograms, or more ratings from each rater, would tell them apart."
        )
    warnings += warnings_of_raters
    for warning in warnings:
        log_warning(warning)
    return replace(result, warnings=tuple(warnings), raters=raters)


def _check_for_least_squares(study: Study) -> None:
    """Refuse raters who each rated two histograms at most, as any line fits two points."""
    _, firsts = np.unique(study.rater * len(study.shares) + study.item, return_index=True)
    if study.rater.any() and np.bincount(study.rater[firsts]).max() <= 2:
        raise ValueError(
            "no rater rated more than two histograms, and least squares fits a line to each rater, "
            "so all alpha and beta fit alike. Fit which of the two was higher, with `pairs` or "
            "fit_pairs, or else fit the mean ratings."
        )


def _first_fit(study: Study, loss: Loss, search: Search, runs: Runs, best: Runs) -> Fit:
    """Describe the best of the runs on the whole study."""
    path, steps, least_loss, _ = (array[0] for array in best)
    alpha, beta, log_parameter = path[-1].tolist()
    scores = study.scores_at(alpha, beta)
    # Scores may all tie at one point by chance, so a second, ordinary one is tried too.
    if not ranks(scores).any() and not ranks(study.scores_at(1.5, 1.5)).any():
        raise constant_scores()

    power = math.exp(log_parameter) if loss.curve == "power" else None
    converged = has_converged(study, search, path[-1])
    if power is not None and power >= LARGEST_EXPONENT:
        converged = False

    temperature = None
    if study.choices:
        temperature = _temperature(search.objective, scores, log_parameter)
        mcfadden_r_squared = float(1 - least_loss / math.log(2))
        line = 1 / temperature, 0.0, mcfadden_r_squared
    else:
        line = line_through(study, scores, power)

    return Fit(
        alpha,
        beta,
        float(study.tau(scores)[0]),
        converged,
        *line,
        path=path[: steps + 1, :2],
        ends=np.column_stack([runs.exponents, runs.loss]),
        rater_tau=rater_tau(study),
        temperature=temperature,
        power=power,
        _study=study,
    )


def _temperature(objective: Objective, scores: np.ndarray, log_slope: float) -> float:
    """Convert the slope on standardized log MEC to a temperature on log MEC itself."""
    with jax.enable_x64(True):
        weights = with_zeros(np.ones(len(scores)), len(objective.shares))
        _, deviation = jax.jit(standardized_logs)(with_zeros(scores, len(weights)), weights)
    return float(deviation) / math.exp(log_slope)


def line_through(
    study: Study, scores: np.ndarray, power: float | None
) -> tuple[float, float, float]:
    """Return the slope, intercept and R² of the ratings' line on the scores, or on that power."""
    x = scores[study.item] ** (power or 1)
    y = study.standardized()
    (x_variance, covariance), (_, y_variance) = np.cov(x, y).tolist()
    slope = covariance / x_variance if x_variance else 0.0
    intercept = float(y.mean() - slope * x.mean())
    return slope, intercept, slope * covariance / y_variance


def _starts(init: object) -> np.ndarray:
    """Check the user's starts, and return them as rows of (α, β)."""
    given = numbers(DEFAULT_STARTS if init is None else init, "init")
    starts = np.atleast_2d(given).astype(float)
    if starts.shape[1:] != (2,) or len(starts) == 0:
        raise ValueError(f"init must be (alpha, beta) or a list of such pairs, got {init!r}")
    if starts.min() < 1 or starts.max() > LARGEST_EXPONENT:
        raise ValueError(f"init must lie between 1 and {LARGEST_EXPONENT:g}, got {init!r}")
    return starts
