"""The gradient fit, the grid's best and the rival measures, side by side."""

from typing import NamedTuple

import numpy as np

from mecjax.defaults import ALPHA, BETA
from mecjax.fitting.diagnostics import scores_at
from mecjax.fitting.gradient import Fit, fit_study
from mecjax.fitting.objective import LossName
from mecjax.fitting.refinement import GridResult, affordable_search
from mecjax.fitting.study import Study
from mecjax.measures.table import MEASURES
from mecjax.scoring.scored import Scored
from mecjax.scoring.scorer import Scorer

_RIVALS = (
    *("esteban_ray", "emd", "tastle_wierman", "bipol", "reynal_querol"),
    *("koudenburg", "leik", "blair_lacy", "van_der_eijk"),
)


class Report(NamedTuple):
    """One of `rows` per method. `scores` is each item's MEC at the fitted values."""

    rows: list[dict[str, object]]
    fit: Fit
    grid: GridResult
    scores: np.ndarray


def report(
    study: Study,
    loss: LossName,
    replicates: int,
    seed: int,
    device: str | None,
    grid_step: float | None,
) -> Report:
    """Fit, search the grid and score the rivals. Each histogram's positions run from 0 to 1."""
    fitted = fit_study(study, loss, None, replicates, seed, device)
    grid = affordable_search(study, grid_step, Scorer(device=device))
    alpha, beta = _middle_one(grid.best.best)
    scores = _rival_scores(study, device)
    taus = {name: float(study.tau(values)[0]) for name, values in scores.items()}

    rows = [_row_of(fitted)]
    rows.append({"method": "grid", "alpha": alpha, "beta": beta, "tau": grid.best.best_tau})
    rows.append({"method": "mec", "alpha": ALPHA, "beta": BETA, "tau": taus.pop("mec")})
    for name in sorted(taus, key=lambda name: -taus[name]):
        rows.append({"method": name, "tau": taus[name]})
    if fitted.rater_tau is not None:
        rows.append({"method": "raters", "tau": fitted.rater_tau})
    return Report(rows, fitted, grid, scores_at(study, fitted.alpha, fitted.beta))


def _middle_one(cells: np.ndarray) -> np.ndarray:
    """Return the (α, β) that is nearest to the median of these."""
    distances = np.linalg.norm(cells - np.median(cells, axis=0), axis=1)
    return cells[distances.argmin()]


def _row_of(fitted: Fit) -> dict[str, object]:
    alpha_low, alpha_high = fitted.alpha_interval or (None, None)
    beta_low, beta_high = fitted.beta_interval or (None, None)
    return {
        "method": "gradient",
        "alpha": fitted.alpha,
        "beta": fitted.beta,
        "tau": fitted.tau,
        "leave_out_tau": fitted.leave_out_tau,
        "alpha_low": alpha_low,
        "alpha_high": alpha_high,
        "beta_low": beta_low,
        "beta_high": beta_high,
        "converged": fitted.converged,
    } | _power_cell(fitted.power)


def _power_cell(power: float | None) -> dict[str, object]:
    return {} if power is None else {"power": power}


def _rival_scores(study: Study, device: str | None) -> dict[str, np.ndarray]:
    """Score by MEC, and by the rivals that are defined for every histogram."""
    positions = np.broadcast_to(study.positions, study.shares.shape)
    lengths = np.count_nonzero(positions >= 0, axis=1)  # a bin at -1 only fills a row up
    distinct_lengths, first_rows = np.unique(lengths, return_index=True)
    pairs = zip(distinct_lengths, first_rows, strict=True)
    scales = {length: positions[row, :length] for length, row in pairs}
    bins = [len(np.unique(scale)) for scale in scales.values()]
    defined = [name for name in _RIVALS if all(map(MEASURES[name].defined_for, bins))]

    def score(scorer: Scorer, masses: np.ndarray) -> Scored:
        return scorer(masses, scales[masses.shape[1]])

    scorer = Scorer(["mec", *defined], device=device)
    return scorer.ragged(study.shares, lengths, score).scores
