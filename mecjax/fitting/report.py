"""The gradient fit, the grid's best and the rival measures, side by side."""

from typing import NamedTuple

import numpy as np

from mecjax.defaults import ALPHA, BETA
from mecjax.devices.engine import Engine
from mecjax.fitting.affordable_grid import GridResult, affordable_search
from mecjax.fitting.gradient import Fit, FitOptions
from mecjax.fitting.objective import LossName
from mecjax.fitting.rivals import (
    Row,
    best_first,
    fit_with_rivals,
    power_cell,
    scores_of,
    usual_rivals,
)
from mecjax.fitting.study import Study
from mecjax.measures.table import Named


class Report(NamedTuple):
    """One of `rows` per method. A row lacks the cells that do not apply to it."""

    rows: list[Row]
    fit: Fit
    grid: GridResult


def report(
    study: Study,
    loss: LossName,
    options: FitOptions,
    engine: Engine,
    grid_step: float | None,
    rivals: list[Named],
) -> Report:
    """Fit, search the grid and score the rivals. Each histogram's positions run from 0 to 1."""
    names = ["mec"] if rivals else ["mec", *usual_rivals(study)]
    scores = scores_of(study, names, engine)
    fitted = fit_with_rivals(study, loss, rivals, options, engine)
    grid = affordable_search(study, grid_step, engine)

    by_name: dict[object, Row] = {}
    for name, values in scores.items():
        by_name[name] = {"method": name, "tau": float(study.tau(values)[0])}
    by_name |= {row["method"]: row for row in fitted.rivals or []}

    alpha, beta = _middle_one(grid.best.best)
    rows = [_row_of(fitted)]
    rows.append({"method": "grid", "alpha": alpha, "beta": beta, "tau": grid.best.best_tau})
    rows.append(by_name.pop("mec") | {"alpha": ALPHA, "beta": BETA})
    rows += best_first(list(by_name.values()))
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
        **power_cell(fitted.power),
        "tau": fitted.tau,
        "leave_out_tau": fitted.leave_out_tau,
        "alpha_low": alpha_low,
        "alpha_high": alpha_high,
        "beta_low": beta_low,
        "beta_high": beta_high,
        "converged": fitted.converged,
    }
