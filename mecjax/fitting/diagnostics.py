"""The ways in which a fit may know less than its digits suggest."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from mecjax.defaults import ALPHA, BETA
from mecjax.fitting.descent import Runs, Search
from mecjax.fitting.models import LARGEST_EXPONENT
from mecjax.fitting.objective import Loss
from mecjax.fitting.study import Study
from mecjax.notes import note

# By choosing α and β, a fit to pure noise gets this many standard deviations about 1 time in 40.
_CHANCE_SIGMAS = 2.7

# A parameter is free if none of these values makes a difference.
_TRIED = np.array([1, 1.3, 2, 3, 5, 9, LARGEST_EXPONENT])

# A fit has converged if no point this far away, in any of eight directions, is better.
_PROBE = 0.002

# The rank loss is level between its steps, where a user's optimizer may stall. So look further too.
_FAR_PROBE = 0.25

# Losses that differ by less than this, at a distance of 1, are level.
_LEVEL = 1e-9

# Two values of τ that differ by less than this are equal.
_TAU_TOLERANCE = 1e-12

# At the default α and β, a τ below this is plainly the wrong way round.
_REVERSED_TAU = -0.6

# The judgements put a parameter on its bound if its interval ends no further away than this.
_NEAR_THE_BOUND = 0.25

# The test for a bend errs this often on ratings that follow a line.
_LEVEL_OF_A_BEND = 0.01

# A bend that explains less than this part of the ratings' variance is the descent's rounding.
_LEAST_BEND = 1e-6

_DIFFERENCE_STEP = 1e-6

Exponents = tuple[float, float]


def warnings_of(
    study: Study,
    loss: Loss,
    exponents: Exponents,
    free: list[str],
    intervals: np.ndarray | None,
    converged: bool,
) -> Iterator[str]:
    """Yield a sentence or two for each reason to doubt the fit, and note what is harmless."""
    alpha, beta = exponents
    what = "choices" if study.choices else "ratings"
    fitted_scores = study.scores_at(alpha, beta)
    usual_scores = study.scores_at(ALPHA, BETA)
    tau, usual_tau = study.tau(np.array([fitted_scores, usual_scores]))
    agreement = study.pairs.sigmas(fitted_scores)
    disagreement = -min(agreement, study.pairs.sigmas(usual_scores))

    if disagreement > max(agreement, _CHANCE_SIGMAS) or usual_tau < min(_REVERSED_TAU, -tau):
        remedy = "Swap the two columns" if study.choices else "If low means polarized, negate them"
        yield (
            f"the {what} look reversed: tau is {usual_tau:.2f} at ({ALPHA:g}, {BETA:g}). "
            f"{remedy}. In the command, `reverse` does that."
        )
    if max(agreement, disagreement) < _CHANCE_SIGMAS:
        yield (
            f"the agreement, tau {tau:.2f} on {len(study.shares):,} histograms, is no better than "
            "chance, so alpha and beta mean nothing."
        )
    for place, (name, value) in enumerate({"alpha": alpha, "beta": beta}.items()):
        if name in free:
            yield (
                f"these histograms leave {name} free: every value from 1 to {LARGEST_EXPONENT:g} "
                f"fits the {what} equally well."
            )
        elif value == 1 and _is_held_at_one(study, exponents, intervals, place):
            note(f"The {what} put {name} at its least value, 1.")
        elif value == 1 and abs(usual_tau - tau) <= _TAU_TOLERANCE:
            note(
                f"The fit ended at {name} 1, but a whole region orders these {len(study.shares):,} "
                f"histograms equally well. The paper's values, ({ALPHA:g}, {BETA:g}), lie in it."
            )
        elif value in (1, LARGEST_EXPONENT):
            message = f"{name} ended on its bound, {value:g}, and the {what} do not pin it down."
            yield message + _if_the_defaults_do_as_well(usual_tau - tau)

    if loss.curve == "line" and _ratings_bend(study, exponents):
        yield (
            "the ratings follow MEC by a curve and not by a line, so alpha, beta and their "
            "intervals may be far off. Fit the curve too, with `loss='power'`."
        )
    if not converged:
        yield "the descent did not converge, so do not rely on its alpha and beta."


def has_converged(study: Study, search: Search, point: np.ndarray) -> bool:
    """Say whether a point of the descent is a minimum of the loss, below the upper bounds."""
    if point[:2].max() >= LARGEST_EXPONENT:
        return False
    reaches = [_PROBE] if search.is_by_newton else [_PROBE, _FAR_PROBE]
    least_rises = (_rises_around(study, search, point, reach).min() for reach in reaches)
    return all(rise >= -search.objective.loss.negligible for rise in least_rises)


def has_a_flat_loss(
    study: Study, loss: Loss, search: Search, point: np.ndarray, runs: Runs
) -> bool:
    """Say whether distant values fit as well as this point does, which is the best of the runs."""
    # A count of pairs is level between its steps, so only a wide plateau counts there.
    reach = _PROBE if loss.spent else _FAR_PROBE
    rises = _rises_around(study, search, point, reach)
    is_level = bool(np.abs(rises).max() <= _LEVEL * reach**2)
    if is_level or not loss.spent:
        return is_level

    # Along a ridge, each run ends somewhere else.
    are_best = runs.loss <= runs.loss.min() + _LEVEL
    return bool(np.ptp(runs.exponents[are_best], axis=0).max() > _FAR_PROBE)


def _rises_around(study: Study, search: Search, point: np.ndarray, reach: float) -> np.ndarray:
    """Return how much higher the loss is at this distance from a point, in eight directions."""
    exponents, log_parameter = point[:2], point[2]
    steps = 0, -reach, reach
    shifts = np.array(list(product(steps, repeat=2)))  # the first is no shift at all
    probes = np.clip(exponents + shifts, 1, LARGEST_EXPONENT)
    scores = np.array([study.scores_at(*probe) for probe in probes])
    losses = search.final_losses(scores, log_parameter)
    return losses[1:] - losses[0]


def free_parameters(study: Study, loss: Loss, search: Search, exponents: Exponents) -> list[str]:
    """Name the parameters that never change what the loss sees of the scores."""

    def is_free(points: list[Exponents]) -> bool:
        scores = np.array([study.scores_at(*point) for point in points])
        if loss.curve == "line":
            losses = search.final_losses(scores, 0)
            return bool(np.ptp(losses) <= search.objective.loss.negligible)
        if loss.curve == "power":
            return _are_powers_of_each_other(scores)

        # As small, rounded logarithms, scores of any size tie if they agree to nine digits.
        logs = np.log(scores + 1e-300).round(9) / 1000
        first_order = study.pairs.signs(logs[0])
        return all(np.array_equal(study.pairs.signs(row), first_order) for row in logs[1:])

    alpha, beta = exponents
    tried = {"alpha": [(a, beta) for a in _TRIED], "beta": [(alpha, b) for b in _TRIED]}
    return [name for name, points in tried.items() if is_free(points)]


def _are_powers_of_each_other(scores: np.ndarray) -> bool:
    """Say whether another γ and another unit would turn each row into any other."""
    logs = np.log(scores[:, (scores > 0).all(axis=0)])
    centred = logs - logs.mean(axis=1, keepdims=True)
    return bool(np.linalg.matrix_rank(centred, rtol=1e-9) <= 1)


class _Linearized(NamedTuple):
    """A fit as a linear regression around its result, with a row for each item.

    Each rater's own line is taken out. The rest is pooled by item, since an item that MEC misses
    is missed by all its raters.

    Attributes:
        residuals: What the lines leave of the ratings, in standard deviations of the ratings.
        slopes: How the lines move with α, with β, and with a power γ at γ = 1.
    """

    residuals: np.ndarray
    slopes: np.ndarray

    def estimates(self, columns: list[int]) -> tuple[np.ndarray, np.ndarray, int]:
        """Regress on these slopes. Return the steps, their errors and the degrees of freedom."""
        slopes = self.slopes[:, columns]
        freedom = len(slopes) - len(columns) - 2
        if freedom < 1:
            return np.zeros(len(columns)), np.full(len(columns), np.inf), 1
        solver = np.linalg.pinv(slopes)
        steps = solver @ self.residuals
        squares = (self.residuals - slopes @ steps) ** 2
        # Some items may be noisier than others, so take the larger of two estimates.
        if_alike = (solver**2).sum(axis=1) * squares.sum() / freedom
        if_unlike = solver**2 @ squares * len(slopes) / freedom
        return steps, np.sqrt(np.maximum(if_alike, if_unlike)), freedom


def _linearized(study: Study, exponents: Exponents) -> _Linearized:
    scores = study.scores_at(*exponents)
    moved = [study.scores_at(*point) for point in exponents + _DIFFERENCE_STEP * np.eye(2)]
    by_exponents = (np.array(moved) - scores) / _DIFFERENCE_STEP
    by_power = scores * np.log(np.where(scores > 0, scores, 1))

    # A choice is no number, so an item's share of wins stands in, as from one rater.
    if study.choices:
        item = np.arange(len(scores))
        rater = np.zeros(len(scores), int)
        ratings = study.mean_ratings()
    else:
        item, rater, ratings = study.item, study.rater, study.standardized()

    def mean_by_rater(values: np.ndarray) -> np.ndarray:
        totals = np.bincount(rater, values)
        judgements = np.maximum(np.bincount(rater), 1)
        return (totals / judgements)[rater]

    x = scores[item] - mean_by_rater(scores[item])
    x_variance = mean_by_rater(x * x)
    x_variance[x_variance == 0] = np.inf

    def beside_the_lines(values: np.ndarray) -> np.ndarray:
        """Take out each rater's line in the scores, and pool what is left for each item."""
        centred = values - mean_by_rater(values)
        left = centred - x * mean_by_rater(x * centred) / x_variance
        return np.bincount(item, left) / np.sqrt(np.bincount(item))

    ratings = ratings / ratings.std() if ratings.std() else ratings
    steepness = np.mean(x * ratings) / np.mean(x * x) if x.any() else 0
    slopes = [steepness * beside_the_lines(each[item]) for each in (*by_exponents, by_power)]
    return _Linearized(beside_the_lines(ratings), np.column_stack(slopes))


def _ratings_bend(study: Study, exponents: Exponents) -> bool:
    """Test γ = 1 against another power, by the regression that its first step would take."""
    from scipy.special import stdtrit  # only the squared loss waits for this

    around = _linearized(study, exponents)
    if around.residuals @ around.residuals < _LEAST_BEND * len(study.item):
        return False
    inside = [place for place, value in enumerate(exponents) if 1 < value < LARGEST_EXPONENT]
    steps, errors, freedom = around.estimates([*inside, 2])
    step_in_power, its_error = steps[-1], errors[-1]
    critical_t = stdtrit(freedom, 1 - _LEVEL_OF_A_BEND / 2)
    return bool(abs(step_in_power) > its_error * critical_t)


def _is_held_at_one(
    study: Study, exponents: Exponents, intervals: np.ndarray | None, place: int
) -> bool:
    """Say whether the judgements rule out any value far above 1, for α (0) or for β (1)."""
    if intervals is not None:
        high_end = intervals[place, 1]
        return bool(high_end <= 1 + _NEAR_THE_BOUND)

    # Without replicates, a regression on the slopes in α, β and γ gives a rough high end.
    around = _linearized(study, exponents)
    steps, errors, _ = around.estimates([0, 1, 2])
    step_up = max(steps[place], 0)
    reach = step_up + 2 * errors[place]
    return bool(reach <= _NEAR_THE_BOUND)


def _if_the_defaults_do_as_well(lead: float) -> str:
    if not lead >= -_TAU_TOLERANCE:
        return ""
    how = "better" if lead > _TAU_TOLERANCE else "equally well"
    return f" ({ALPHA:g}, {BETA:g}) orders the histograms {how}."
