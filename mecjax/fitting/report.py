"""The gradient fit, the grid's best and the rival measures, side by side."""

from typing import Any, NamedTuple

import numpy as np

from mecjax.defaults import ALPHA, BETA
from mecjax.fitting.gradient import Fit, fit
from mecjax.fitting.grid import GridSearch, grid_search
from mecjax.fitting.kendall import kendall_tau
from mecjax.measures.table import MEASURES
from mecjax.scoring.score import score

_GRID_SCORES = 4_000_000
_CELLS_PER_UNIT = (100, 50, 20, 10)


class Report(NamedTuple):
    """One of `rows` per method. `scores` is MEC at the fitted values."""

    rows: list[dict[str, Any]]
    fit: Fit
    grid: GridSearch
    scores: np.ndarray


def report(
    masses: np.ndarray, ratings: np.ndarray, positions: np.ndarray, **options: Any
) -> Report:
    """Positions lie in [0, 1]. The options are those of `fit`. A long file gets a coarser grid."""
    fitted = fit(masses, ratings, positions, **options)
    fine = next((n for n in _CELLS_PER_UNIT if 6 * n * n * len(masses) <= _GRID_SCORES), 5)
    alphas, betas = (np.arange(fine, top * fine + 1) / fine for top in (4, 3))
    device = options.get("device")
    grid = grid_search(masses, ratings, positions, alphas=alphas, betas=betas, device=device)
    middle = grid.best[np.linalg.norm(grid.best - np.median(grid.best, axis=0), axis=1).argmin()]

    bins = len(np.unique(positions))
    rivals = [name for name, row in MEASURES.items() if not row.from_mec and row.defined_for(bins)]
    at_fit = f"mec({fitted.alpha!r},{fitted.beta!r})"
    scores = score(masses, positions, measures=[at_fit, "mec", *rivals], device=device)
    taus = {name: kendall_tau(values, ratings) for name, values in scores.items()}

    first = {"method": "gradient", "alpha": fitted.alpha, "beta": fitted.beta, "tau": fitted.tau}
    first["leave_out_tau"] = fitted.leave_out_tau
    first["alpha_low"], first["alpha_high"] = fitted.alpha_interval or (None, None)
    first["beta_low"], first["beta_high"] = fitted.beta_interval or (None, None)
    first["converged"] = fitted.converged
    rows = [
        first,
        {"method": "grid", "alpha": middle[0], "beta": middle[1], "tau": grid.best_tau},
        {"method": "mec", "alpha": ALPHA, "beta": BETA, "tau": taus["mec"]},
        *({"method": name, "tau": taus[name]} for name in sorted(rivals, key=lambda n: -taus[n])),
    ]
    return Report(rows, fitted, grid, scores[at_fit])
