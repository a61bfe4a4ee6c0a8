"""The ways in which a fit may know less than its digits suggest."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from mecjax.defaults import ALPHA, BETA
from mecjax.fitting.descent import LARGEST_EXPONENT, final_losses
from mecjax.fitting.objective import Objective
from mecjax.fitting.study import Study
from mecjax.scoring.scorer import Scorer

# By choosing α and β, a fit to pure noise gets this many standard deviations about 1 time in 40.
_CHANCE_SIGMAS = 2.7

# A parameter is free if none of these values makes a difference.
_TRIED = np.array([1, 1.3, 2, 3, 5, 9, LARGEST_EXPONENT])

# A fit has converged if no point this far away, in any of eight directions, is better.
_PROBE = 0.002

# The rank loss is level between its steps, where a user's optimizer may stall. So look further too.
_FAR_PROBE = 0.25

# Two values of τ that differ by less than this are equal.
_TAU_TOLERANCE = 1e-12

# At the default α and β, a τ below this is plainly the wrong way round.
_REVERSED_TAU = -0.6


def scores_at(study: Study, alpha: float, beta: float) -> np.ndarray:
    """Return each item's MEC."""
    return Scorer("mec", alpha, beta)(study.shares, study.positions).scores["mec"]


def has_converged(
    study: Study, objective: Objective, point: np.ndarray, device: str | None, *, may_stall: bool
) -> bool:
    """Say whether (α, β, sharpness) is a minimum of the loss, below the upper bounds."""
    exponents, sharpness = point[:2], point[2]
    if exponents.max() >= LARGEST_EXPONENT:
        return False
    shifts = np.array(list(product((0, -_PROBE, _PROBE), repeat=2)))
    if may_stall:
        shifts = np.vstack([shifts, shifts * (_FAR_PROBE / _PROBE)])
    probes = np.clip(exponents + shifts, 1, LARGEST_EXPONENT)
    scores = np.array([scores_at(study, *probe) for probe in probes])
    own_loss, *other_losses = final_losses(objective, scores, sharpness, device)
    return bool(min(other_losses) >= own_loss - objective.negligible)


def free_parameters(
    study: Study, squared: Objective | None, alpha: float, beta: float, device: str | None
) -> list[str]:
    """Name the parameters that never change the `squared` loss, or else the scores' order."""

    def is_free(points: list[tuple[float, float]]) -> bool:
        scores = np.array([scores_at(study, *point) for point in points])
        if squared is not None:
            losses = final_losses(squared, scores, 0, device)
            return bool(np.ptp(losses) <= squared.negligible)
        # As small, rounded logarithms, scores of any size tie if they agree to nine digits.
        logs = np.log(scores + 1e-300).round(9) / 1000
        first_order = study.pairs.signs(logs[0])
        return all(np.array_equal(study.pairs.signs(row), first_order) for row in logs[1:])

    tried = {"alpha": [(a, beta) for a in _TRIED], "beta": [(alpha, b) for b in _TRIED]}
    return [name for name, points in tried.items() if is_free(points)]


def warnings_of(
    study: Study, alpha: float, beta: float, free: list[str], converged: bool
) -> Iterator[str]:
    """Yield a sentence or two for each reason to doubt the fit."""
    what = "choices" if study.choices else "ratings"
    fitted_scores = scores_at(study, alpha, beta)
    usual_scores = scores_at(study, ALPHA, BETA)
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
    for name, value in {"alpha": alpha, "beta": beta}.items():
        if name in free:
            yield (
                f"these histograms leave {name} free: every value from 1 to {LARGEST_EXPONENT:g} "
                f"fits the {what} equally well."
            )
        elif value in (1, LARGEST_EXPONENT):
            message = f"{name} ended on its bound, {value:g}, so the {what} do not pin it down."
            yield message + _if_the_defaults_do_as_well(usual_tau - tau)
    if not converged:
        yield "the descent did not converge, so do not rely on its alpha and beta."


def _if_the_defaults_do_as_well(lead: float) -> str:
    if not lead >= -_TAU_TOLERANCE:
        return ""
    how = "better" if lead > _TAU_TOLERANCE else "equally well"
    return f" ({ALPHA:g}, {BETA:g}) orders the histograms {how}."
