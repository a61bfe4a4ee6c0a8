"""τ_B against the ratings on a whole grid of α and β."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mecjax.devices.engine import Engine
from mecjax.fitting.kendall import TIE_TOLERANCE
from mecjax.fitting.study import Study, constant_scores
from mecjax.scoring.scorer import Scorer

_SCORES_AT_ONCE = 1_000_000


class GridSearch(NamedTuple):
    """`tau` has the shape (alphas, betas). `best` lists the (α, β) of all cells at `best_tau`."""

    tau: np.ndarray
    best_tau: float
    best: np.ndarray
    alphas: np.ndarray
    betas: np.ndarray


def search(study: Study, alphas: np.ndarray, betas: np.ndarray, engine: Engine) -> GridSearch:
    """Try every α with every β."""
    everywhere = np.ones((len(alphas), len(betas)), bool)
    return best_cells(tau_in_cells(study, alphas, betas, everywhere, engine), alphas, betas)


def tau_in_cells(
    study: Study, alphas: np.ndarray, betas: np.ndarray, wanted: np.ndarray, engine: Engine
) -> np.ndarray:
    """Work out τ_B in the `wanted` cells of a grid, and leave NaN in the others.

    The cells of one β are scored together, so that they share one table of powers.
    """
    items, bins = study.shares.shape
    cells = int(wanted.sum())
    if engine.uses_jax(cells * (items + study.tau_cost), bins):
        from mecjax.fitting.grid_on_devices import can_count, tau_on_devices

        mesh = engine.mesh()
        if can_count(study, mesh):
            return tau_on_devices(study, alphas, betas, wanted, mesh)

    tau = np.full(wanted.shape, np.nan)
    engine = replace(engine, rows=cells * items)
    step = max(1, _SCORES_AT_ONCE // items)
    for column, beta in enumerate(betas):
        rows = np.flatnonzero(wanted[:, column])
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            scorer = Scorer("mec", alphas[some, None], float(beta), engine=engine)
            scores = scorer(study.shares, study.positions).scores["mec"]
            tau[some, column] = study.tau(scores)
    return tau


def best_cells(tau: np.ndarray, alphas: np.ndarray, betas: np.ndarray) -> GridSearch:
    """Find all cells that tie for the highest τ_B."""
    if np.isnan(tau).all():
        raise constant_scores()
    best_tau = float(np.nanmax(tau))
    rows, columns = np.nonzero(tau >= best_tau - TIE_TOLERANCE)
    best = np.column_stack([alphas[rows], betas[columns]])
    return GridSearch(tau, best_tau, best, alphas, betas)
