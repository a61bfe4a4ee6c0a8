"""The items' MEC and its derivatives by α and β, for many pairs of those at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mecjax.backends import numpy as on_numpy
from mecjax.backends.base import Run
from mecjax.fitting.study import Study
from mecjax.solvers.conditions import partials
from mecjax.solvers.optimum import solve
from mecjax.solvers.plan import Plan, spacing_of
from mecjax.solvers.problem import Data, lacks_sizes, sizes_of

# Just above 1 the consensus point is one point, and the derivative in β is the one from above.
_LEAST_BETA = 1 + 1e-10


def with_slopes(run: Run, plan: Plan, rows: dict[str, Any], shared: dict[str, Any]) -> Any:
    """For each row: the value, and its derivatives by α and by β."""
    data = Data(**rows, **shared)
    best = solve(run, plan, ("value", "anchor", "offset"), data)
    point = best.anchor, best.offset, 0 * best.value
    slopes = run(partials, (False, ("alpha", "beta")), data, *point, passes=float("inf"))
    return best.value, slopes.alpha, slopes.beta


def scorer_of(
    study: Study, runs: int, steps: int, device: str | None
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """From each run's α and β to an array of shape (3, items, runs), for that many steps."""
    plan, items = Plan(spacing_of(study.positions), "wide"), len(study.shares)
    data = Data(study.shares, np.atleast_2d(study.positions), None, None)
    if lacks_sizes(plan.spacing, data):
        data = data._replace(sizes=on_numpy.run(sizes_of, (plan.spacing,), data))
    given = {name: array for name, array in data._asdict().items() if array is not None}
    shared = {name: array for name, array in given.items() if len(array) == 1}
    rows = {name: a.repeat(runs, axis=0) for name, a in given.items() if name not in shared}
    compiled = device is not None

    def scores(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        exponents = {"alpha": alpha, "beta": np.maximum(beta, _LEAST_BETA)}
        inputs = rows | {name: np.tile(a, items)[:, None] for name, a in exponents.items()}
        if not compiled:
            return np.reshape(with_slopes(on_numpy.run, plan, inputs, shared), (3, items, runs))
        from mecjax.scoring.devices import map_kernels

        results = map_kernels(with_slopes, plan, inputs, shared, device, most=items * runs)
        return np.reshape(results, (3, items, runs))

    return scores
