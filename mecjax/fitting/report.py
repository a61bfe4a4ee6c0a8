"""The gradient fit, the grid's best and the rival measures, side by side.

A rival that the user names meets MEC on equal terms: it is fitted by the same loss, and both are
judged on histograms that neither fit saw.
"""

from typing import NamedTuple

import numpy as np

from mecjax.defaults import ALPHA, BETA
from mecjax.devices.engine import Engine
from mecjax.fitting.gradient import Fit, fit_study, line_through
from mecjax.fitting.grid import GridResult, affordable_search
from mecjax.fitting.objective import LOSSES, LossName
from mecjax.fitting.rivals import (
    Row,
    _cells_of_a_rival,
    _check_is_defined,
    _fit_rival,
    _power_cell,
    _rivals_defined_for,
    _scores,
)
from mecjax.fitting.study import Study
from mecjax.measures.table import Named
from mecjax.notes import note


class Report(NamedTuple):
    """One of `rows` per method. A row lacks the cells that do not apply to it."""

    rows: list[Row]
    fit: Fit
    grid: GridResult


def report(
    study: Study,
    loss: LossName,
    replicates: int,
    seed: int,
    engine: Engine,
    grid_step: float | None,
    rivals: list[Named],
) -> Report:
    """Fit, search the grid and score the rivals. Each histogram's positions run from 0 to 1."""
    names = [rival.name for rival in rivals] or _rivals_defined_for(study)
    scores = _scores(study, ["mec", *names], engine)
    for named in rivals:
        _check_is_defined(named.name, scores[named.name])

    fitted = fit_study(study, loss, None, replicates, seed, engine, leave_out=bool(rivals))
    grid = affordable_search(study, grid_step, engine)

    by_name: dict[str, Row] = {}
    for name, values in scores.items():
        by_name[name] = {"method": name, "tau": float(study.tau(values)[0])}
    explained = {"MEC": fitted.r_squared}
    for named in rivals:
        rival = _fit_rival(study, LOSSES[loss], named, scores[named.name], engine)
        by_name[named.name] |= _cells_of_a_rival(study, fitted, named, rival, seed)
        *_, explained[named.name] = line_through(study, rival.scores, rival.power)
    if rivals and LOSSES[loss].spent:
        shares = ", ".join(f"{name} {r_squared:.3f}" for name, r_squared in explained.items())
        note(f"R² on the histograms that the fits saw: {shares}.")

    alpha, beta = _middle_one(grid.best.best)
    rows = [_row_of(fitted)]
    rows.append({"method": "grid", "alpha": alpha, "beta": beta, "tau": grid.best.best_tau})
    rows.append(by_name.pop("mec") | {"alpha": ALPHA, "beta": BETA})
    rows += sorted(by_name.values(), key=lambda row: -row["tau"])  # type: ignore[operator]
    if fitted.rater_tau is not None:
        rows.append({"method": "raters", "tau": fitted.rater_tau})
    return Report(rows, fitted, grid)


def _middle_one(cells: np.ndarray) -> np.ndarray:
    """Return the (α, β) that is nearest to the median of these."""
    distances = np.linalg.norm(cells - np.median(cells, axis=0), axis=1)
    return cells[distances.argmin()]


def _row_of(fitted: Fit) -> Row:
    alpha_low, alpha_high = fitted.alpha_interval or (None, None)
    beta_low, beta_high = fitted.beta_interval or (None, None)
    return {
        "method": "gradient",
        "alpha": fitted.alpha,
        "beta": fitted.beta,
        **_power_cell(fitted.power),
        "tau": fitted.tau,
        "leave_out_tau": fitted.leave_out_tau,
        "alpha_low": alpha_low,
        "alpha_high": alpha_high,
        "beta_low": beta_low,
        "beta_high": beta_high,
        "converged": fitted.converged,
    }
