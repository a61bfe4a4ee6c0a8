"""The ways in which a fit may know less than its digits suggest."""

from collections.abc import Iterator

import numpy as np

from mecjax.defaults import ALPHA, BETA
from mecjax.fitting.descent import LARGEST_EXPONENT
from mecjax.fitting.losses import Loss
from mecjax.fitting.study import Study
from mecjax.scoring.scorer import Scorer

# By choosing α and β, a fit to pure noise gets this many standard deviations about 1 time in 40.
_CHANCE_SIGMAS = 2.7

_TRIED = np.array([1, 1.3, 2, 3, 5, 9, LARGEST_EXPONENT])


def scores_at(study: Study, alpha: float, beta: float) -> np.ndarray:
    """Each item's MEC."""
    return Scorer("mec", alpha, beta)(study.shares, study.positions).scores["mec"]


def free_parameters(study: Study, squared: Loss | None, alpha: float, beta: float) -> list[str]:
    """Those that change nothing anywhere in their range: not the order, or not the squared loss."""

    def is_free(points: list[tuple[float, float]]) -> bool:
        scores = np.array([scores_at(study, *point) for point in points])
        if squared:
            losses = squared.at(np.ones(scores.T.shape))(scores.T, np.zeros(1), 1)[0]
            return bool(np.ptp(losses) <= squared.negligible)
        logs = np.log(scores + 1e-300).round(9) / 1000
        first = study.pairs.signs(logs[0])
        return all(np.array_equal(study.pairs.signs(row), first) for row in logs[1:])

    tried = {"alpha": [(a, beta) for a in _TRIED], "beta": [(alpha, b) for b in _TRIED]}
    return [name for name, points in tried.items() if is_free(points)]


def doubts(
    study: Study, alpha: float, beta: float, free: list[str], converged: bool
) -> Iterator[str]:
    """One sentence or two for each."""
    what = "choices" if study.choices else "ratings"
    fitted, usual = scores_at(study, alpha, beta), scores_at(study, ALPHA, BETA)
    (tau, usual_tau), sigmas = study.tau(np.array([fitted, usual])), study.pairs.sigmas(fitted)
    lowest = min(sigmas, study.pairs.sigmas(usual))
    if -lowest > max(sigmas, _CHANCE_SIGMAS) or usual_tau < min(-0.6, -tau):
        remedy = "Swap the two columns" if study.choices else "If low means polarized, negate them"
        yield (
            f"the {what} look reversed: tau is {usual_tau:.2f} at ({ALPHA:g}, {BETA:g}). "
            f"{remedy}, or use --reverse."
        )
    if max(sigmas, -lowest) < _CHANCE_SIGMAS:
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
            how = "better" if usual_tau > tau + 1e-12 else "equally well"
            level = f" ({ALPHA:g}, {BETA:g}) orders the histograms {how}." * bool(
                usual_tau >= tau - 1e-12
            )
            yield f"{name} ended on its bound, {value:g}, so the {what} do not pin it down.{level}"
    if not converged:
        yield "the descent did not converge, so do not rely on its alpha and beta."
