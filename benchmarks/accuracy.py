"""The tuned path on a great many hard rows. The tests hold a sample of them against mpmath."""

from functools import partial
from itertools import product

import jax
import numpy as np

import mecjax
from benchmarks.hard_rows import SPACINGS, balanced, hard_rows
from experiments.output import print_table

ROWS = 30_000

# The worst β for each count of steps, and the ends of the range.
BETAS = np.array([1.001, 1.0046, 1.046, 1.05, 1.15, 1.5, 1.99, 2.49, 3.37, 4.77, 6.99, 8], "f").tolist()


def _errors(masses: np.ndarray, x: np.ndarray, alpha: np.ndarray, beta: float) -> list[float]:
    """The worst relative error of the value, and absolute error of the point."""
    solve = partial(mecjax.consensus, positions=x, alpha=alpha, beta=beta)
    ours = np.array(solve(masses)[:2])
    exact = np.array(solve(masses.astype(float), solver="bisection")[:2])
    held = exact[0] > 1e9 * np.finfo(masses.dtype).tiny  # the rest underflow
    value, point = np.abs(ours - exact)[:, held]
    return [(value / exact[0, held]).max(), point.max() if beta > 1.049 else 0]


def accuracy() -> None:
    """The worst errors against the bisection solver in float64, for α in [1, 4] and β in [1, 8]."""
    rows = []
    alpha = np.random.default_rng(0).uniform(1, 4, ROWS).astype(np.float32).astype(float)
    for spacing in SPACINGS:
        masses, x = hard_rows(ROWS, 7, spacing)
        errors: dict[str, list[list[float]]] = {"float32": [], "float64": []}
        with jax.enable_x64(True):
            for dtype, beta in product(errors, BETAS):
                for m in (masses.astype(dtype), balanced(masses, x, alpha, beta, dtype)):
                    errors[dtype].append(_errors(m, x, alpha, beta))
        rows.append([spacing, *(f"{e:.0e}" for found in errors.values() for e in np.max(found, 0))])
    print_table(
        ["positions", "float32 value", "float32 point", "float64 value", "float64 point"], rows
    )
