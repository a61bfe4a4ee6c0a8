"""The command's grid over α in [1, 4] and β in [1, 3], at a cost that the study can afford."""

import math
from typing import NamedTuple

import numpy as np

from mecjax.devices.engine import Engine
from mecjax.fitting.grid import GridSearch, best_cells, search, tau_in_cells
from mecjax.fitting.study import Study

FINE_STEP = 0.01

_LARGEST_ALPHA = 4
_LARGEST_BETA = 3
_MOST_CELLS = 100_000_000

# A search may take about as long as NumPy takes to score this many histograms: a few seconds.
_AFFORDABLE_SCORES = 12_000_000

# Any device counts listed pairs itself, and then does a full grid this many times as fast.
_GAIN_ON_A_DEVICE = 3

# The steps that a search goes through, in fine steps. Each divides 100, and so reaches the edges.
_STRIDES = (20, 10, 5, 2, 1)

# τ is a rough surface, so the refinement follows many good cells and not the best alone.
_FEWEST_FOLLOWED = 8
_CELLS_PER_FOLLOWED = 60


class GridResult(NamedTuple):
    """The result of a search.

    Attributes:
        whole: The full grid, which may be coarse.
        best: The best cells. If they come from a refinement, τ is NaN in cells that were not tried.
        cells: How many cells were tried.
    """

    whole: GridSearch
    best: GridSearch
    cells: int

    @property
    def refined(self) -> bool:
        return self.best is not self.whole


def affordable_search(study: Study, step: float | None, engine: Engine) -> GridResult:
    """Search a full grid of that step. By default, refine a coarse one if 0.01 is too dear."""
    alphas = _axis(_LARGEST_ALPHA, step or FINE_STEP)
    betas = _axis(_LARGEST_BETA, step or FINE_STEP)
    cells = len(alphas) * len(betas)
    affordable = _AFFORDABLE_SCORES / (len(study.shares) + study.tau_cost)
    gain = 1 if study.all_pairs is None else _GAIN_ON_A_DEVICE
    if step is not None or cells <= gain * affordable:
        whole = search(study, alphas, betas, engine)
        return GridResult(whole, whole, cells)

    # Half of the budget goes to the coarse grid, and half to the refinement.
    half = affordable / 2
    strides_in_budget = [stride for stride in _STRIDES if cells / stride**2 <= half]
    coarse = min(strides_in_budget, default=_STRIDES[0])
    followed = max(_FEWEST_FOLLOWED, int(half / _CELLS_PER_FOLLOWED))
    whole = search(study, alphas[::coarse], betas[::coarse], engine)
    tau = np.full((len(alphas), len(betas)), np.nan)
    tau[::coarse, ::coarse] = whole.tau
    tried = _lattice(tau.shape, coarse)

    finer_strides = [stride for stride in _STRIDES if stride < coarse]
    for stride in finer_strides:
        # Go on while the best cells have neighbours that have not been tried.
        while (new := _around_best(tau, followed, stride) & ~tried).any():
            tau[new] = tau_in_cells(study, alphas, betas, new, engine)[new]
            tried |= new
    return GridResult(whole, best_cells(tau, alphas, betas), int(tried.sum()))


def check_step(step: float) -> None:
    """Refuse a step that gives no grid, or one that cannot be held."""
    least = math.sqrt((_LARGEST_ALPHA - 1) * (_LARGEST_BETA - 1) / _MOST_CELLS)
    if not least <= step <= 1:
        raise ValueError(f"`grid_step` must lie between {least:.2g} and 1, got {step:g}")


def _axis(largest: int, step: float) -> np.ndarray:
    """Return the values from 1 to `largest`, without the noise of repeated steps."""
    steps = math.floor(round((largest - 1) / step, 9))
    return (1 + step * np.arange(steps + 1)).round(12)


def _lattice(shape: tuple[int, ...], stride: int) -> np.ndarray:
    """Mark the cells of a grid with a step of `stride` cells."""
    marked = np.zeros(shape, bool)
    marked[::stride, ::stride] = True
    return marked


def _around_best(tau: np.ndarray, count: int, stride: int) -> np.ndarray:
    """Mark the cells of a lattice that lie within two of its steps of the `count` best cells."""
    reach = 2 * stride
    best = np.argsort(-tau, axis=None, kind="stable")[:count]  # NaN comes last
    near = np.zeros(tau.shape, bool)
    for row, column in zip(*np.unravel_index(best, tau.shape), strict=True):
        if not np.isnan(tau[row, column]):
            rows = slice(max(row - reach, 0), row + reach + 1)
            columns = slice(max(column - reach, 0), column + reach + 1)
            near[rows, columns] = True
    return near & _lattice(tau.shape, stride)
