"""Fit α and β to ratings or choices, by autodiff and optax."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations

import jax
import numpy as np
import optax

from mecjax.devices.engine import Engine
from mecjax.fitting.descent import Runs, Search, method_for
from mecjax.fitting.diagnostics import free_parameters, has_converged, scores_at, warnings_of
from mecjax.fitting.kendall import ranks, tau_of_sums
from mecjax.fitting.losses import standardized_logs
from mecjax.fitting.models import LARGEST_EXPONENT
from mecjax.fitting.objective import LOSSES, Loss, LossName, Objective, objective_of, with_zeros
from mecjax.fitting.study import Study, constant_scores
from mecjax.intervals.ends import Bootstrap, around_a_fit
from mecjax.notes import log_warning
from mecjax.scoring.arrays import numbers

# How well a fit does on histograms that it has not seen, and how much its results could differ.
#
# A histogram is left out, or drawn again, with all that was said of it.

# Up to here every pair is left out in turn. Beyond, the items are dealt into groups.
_MOST_BY_PAIRS = 20
_GROUPS = 12

# Beyond this many items, a fit to three fifths of them is as good as one to all.
_MOST_IN_SMALL_GROUPS = 100
_GROUPS_OF_A_LARGE_STUDY = 5

# These bound the memory of the weights and of the runs' paths.
_WEIGHTS_AT_ONCE = 2_000_000
_REPLICATES_AT_ONCE = 256

Refit = Callable[[np.ndarray], Runs]


def unseen_signs(study: Study, refit: Refit) -> np.ndarray:
    """Order each of the study's pairs by a fit that saw neither of its two histograms.

    Each two groups are left out in turn, so all pairs count.
    """
    items, pairs = len(study.shares), study.pairs
    signs = np.zeros(len(pairs.first))
    if items < 3:
        return signs

    group = _groups(study)
    groups = group.max() + 1
    folds = np.array(list(combinations(range(groups), 2)))
    is_left_out = (group == folds[:, :1]) | (group == folds[:, 1:])
    all_scores = refit(np.where(is_left_out, 0.0, 1.0)).scores

    # Scores from different fits are on different scales, so one fit orders a pair. For a pair
    # within a group, that is the fit which also left out the next group.
    one, other = group[pairs.first], group[pairs.second]
    other = np.where(one == other, (other + 1) % groups, other)
    lower, higher = np.minimum(one, other), np.maximum(one, other)
    for fold, scores in zip(folds, all_scores, strict=True):
        is_own = (lower == fold[0]) & (higher == fold[1])
        signs[is_own] = pairs.signs(scores)[is_own]
    return signs


def count_folds(study: Study) -> int:
    """Count the fits that `unseen_signs` makes."""
    return math.comb(int(_groups(study).max()) + 1, 2)


def _groups(study: Study) -> np.ndarray:
    """Deal the items into groups in the order of their ratings, so that the groups are alike."""
    items = len(study.shares)
    if items <= _MOST_BY_PAIRS:
        return np.arange(items)
    groups = _GROUPS if items <= _MOST_IN_SMALL_GROUPS else _GROUPS_OF_A_LARGE_STUDY
    place = study.mean_ratings().argsort(kind="stable").argsort()
    return place % groups


def bootstrap_draws(study: Study, refit: Refit, plan: Bootstrap) -> np.ndarray:
    """Return (α, β) of each fit to histograms that were drawn with replacement."""
    draws = [refit(weights).path[:, -1, :2].copy() for weights in _drawn_again(study, plan)]
    return np.concatenate(draws)


def intervals_from(
    draws: np.ndarray, plan: Bootstrap, fitted: tuple[float, float], items: int, spent: int
) -> np.ndarray:
    """Return (low, high) for α and for β. Least squares has `spent` that many parameters."""
    ends = around_a_fit(plan, np.array(fitted), draws, items, spent)
    return np.clip(ends, 1, LARGEST_EXPONENT)


def lead_interval(
    study: Study, signs: np.ndarray, rival_signs: np.ndarray, plan: Bootstrap
) -> np.ndarray:
    """Return (low, high) for τ_B of one order of the pairs, less that of another."""
    from scipy.sparse import csr_array  # only a comparison of rivals waits for this

    pairs = study.pairs
    shape = (len(study.shares),) * 2

    def total(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Add up the pairs' terms, each as often as its two items were drawn together."""
        by_items = csr_array((terms, (pairs.first, pairs.second)), shape)
        return np.sum(weights @ by_items * weights, axis=1)

    def tau(signs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        terms = signs * pairs.lead, np.abs(signs) * pairs.compared, pairs.differing
        return tau_of_sums(np.column_stack([total(each, weights) for each in terms]))

    leads = [
        tau(signs, weights) - tau(rival_signs, weights) for weights in _drawn_again(study, plan)
    ]
    return plan.percentiles(np.concatenate(leads)[:, None])[:, 0]


def _drawn_again(study: Study, plan: Bootstrap) -> Iterator[np.ndarray]:
    """Yield how often each item is drawn, for some replicates at a time."""
    items = len(study.shares)
    generator = np.random.default_rng(plan.seed)
    chances = np.full(items, 1 / items)
    at_once = min(max(1, _WEIGHTS_AT_ONCE // items), _REPLICATES_AT_ONCE)
    for start in range(0, plan.replicates, at_once):
        replicates = min(at_once, plan.replicates - start)
        yield generator.multinomial(items, chances, replicates).astype(float)


# Fit α and β to ratings or choices, by autodiff and optax.

DEFAULT_STARTS = ((1.3, 1.4), (1.5, 2.6), (3.4, 1.5), (3.0, 2.8))


@dataclass(frozen=True)
class Fit:
    """The run with the least loss. One that ends at α = 1 or β = 1 must win by 1%.

    Attributes:
        alpha: The fitted α.
        beta: The fitted β.
        tau: Kendall's τ_B between the ratings and MEC at those values, within each rater.
        converged: Whether the loss is no lower 0.002 away, and α and β stayed below 20.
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
    # What a plot and a comparison with rivals need.
    _study: Study | None = field(default=None, repr=False, compare=False)
    _unseen_signs: np.ndarray | None = field(default=None, repr=False, compare=False)


def fit_study(
    study: Study,
    loss_name: LossName,
    init: object,
    replicates: int,
    seed: int,
    engine: Engine,
    optimizer: optax.GradientTransformation | None = None,
    *,
    leave_out: bool = False,
) -> Fit:
    """Do the work of `fit` and `fit_pairs`, for a study that has been checked.

    With `leave_out`, the leave-out τ is found even without replicates.
    """
    bootstrap = Bootstrap(replicates=replicates, seed=seed) if replicates else None
    loss = LOSSES[loss_name]
    objective = objective_of(study, loss)
    starts = _starts(init)
    leaves_out = bootstrap is not None or leave_out
    fits = 1 + replicates + (count_folds(study) if leaves_out else 0)
    search = Search(objective, method_for(optimizer), starts, engine, fits * len(starts))

    runs = search.runs(np.ones((1, len(study.shares))))
    result = _first_fit(study, loss, search, runs, may_stall=optimizer is not None)
    exponents = result.alpha, result.beta
    free = free_parameters(study, loss, objective, exponents, engine)

    refit = search.with_starts_that_differ(runs).fit
    intervals = None
    if bootstrap is not None:
        draws = bootstrap_draws(study, refit, bootstrap)
        intervals = intervals_from(draws, bootstrap, exponents, len(study.shares), loss.spent)
        intervals[["alpha" in free, "beta" in free]] = 1, LARGEST_EXPONENT
        alpha_ends, beta_ends = map(tuple, intervals.tolist())
        result = replace(result, alpha_interval=alpha_ends, beta_interval=beta_ends, draws=draws)
    if leaves_out:
        signs = unseen_signs(study, refit)
        result = replace(result, leave_out_tau=study.pairs.tau(signs), _unseen_signs=signs)

    warnings = tuple(warnings_of(study, loss, exponents, free, intervals, result.converged))
    for warning in warnings:
        log_warning(warning)
    return replace(result, warnings=warnings)


def _first_fit(study: Study, loss: Loss, search: Search, runs: Runs, *, may_stall: bool) -> Fit:
    """Describe the best of the runs on the whole study."""
    objective = search.objective
    path, steps, least_loss, _ = (array[0] for array in search.winners(runs))
    alpha, beta, own = path[-1].tolist()
    scores = scores_at(study, alpha, beta)
    # Scores may all tie at one point by chance, so a second, ordinary one is tried too.
    if not ranks(scores).any() and not ranks(scores_at(study, 1.5, 1.5)).any():
        raise constant_scores()

    power = math.exp(own) if loss.curve == "power" else None
    converged = has_converged(study, objective, path[-1], search.engine, may_stall=may_stall)
    if power is not None and power >= LARGEST_EXPONENT:
        converged = False

    temperature = None
    if study.choices:
        temperature = _temperature(objective, scores, own)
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
        ends=np.column_stack([runs.path[:, -1, :2], runs.loss]),
        rater_tau=study.rater_tau(),
        temperature=temperature,
        power=power,
        _study=study,
    )


def _temperature(objective: Objective, scores: np.ndarray, own: float) -> float:
    """Convert the slope on standardized log MEC to a temperature on log MEC itself."""
    with jax.enable_x64(True):
        weights = with_zeros(np.ones(len(scores)), len(objective.shares))
        _, deviation = jax.jit(standardized_logs)(with_zeros(scores, len(weights)), weights)
    return float(deviation) / math.exp(own)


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
