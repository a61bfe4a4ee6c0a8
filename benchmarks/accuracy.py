"""The tuned path on a great many hard rows. The tests hold a sample of them against mpmath."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import cast

import jax
import numpy as np

import mecjax
from benchmarks.hard_rows import SPACINGS, Spacing, balanced, hard_rows, nested_rows
from experiments.output import print_table

ROWS = 30_000

# The worst β for each count of steps, and the ends of the range.
BETAS = [1.001, 1.0046, 1.046, 1.05, 1.15, 1.5, 1.99, 2.49, 3.37, 4.77, 6.99, 8]


def _errors(masses: np.ndarray, x: np.ndarray, alpha: np.ndarray, beta: float) -> list[float]:
    """The worst relative error of the value, and absolute error of the point."""
    solve = partial(mecjax.consensus, positions=x, alpha=alpha, beta=beta)
    ours = np.array(solve(masses)[:2])
    exact = np.array(solve(masses.astype(float), solver="bisection")[:2])
    held = exact[0] > 1e9 * np.finfo(masses.dtype).tiny  # the rest underflow
    value, point = np.abs(ours - exact)[:, held]
    return [(value / exact[0, held]).max(), point.max() if beta > 1.049 else 0]


def _cases(
    kind: str, beta: float, dtype: str
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    if kind == "nested":
        masses, x = nested_rows(ROWS, 7, beta)
        yield masses.astype(dtype), x, np.ones(ROWS)
    else:
        alpha = np.random.default_rng(0).uniform(1, 4, ROWS).astype(np.float32).astype(float)
        masses, x = hard_rows(ROWS, 7, cast(Spacing, kind))
        yield masses.astype(dtype), x, alpha
        yield balanced(masses, x, alpha, beta, dtype), x, alpha


def accuracy() -> None:
    """The worst errors against the bisection solver in float64, for α in [1, 4] and β in [1, 8]."""
    rows = [[kind] for kind in (*SPACINGS, "nested")]
    betas = np.array(BETAS, np.float32).tolist()
    with jax.enable_x64(True):
        for row, dtype in product(rows, ("float32", "float64")):
            errors = [
                _errors(*case, beta) for beta in betas for case in _cases(row[0], beta, dtype)
            ]
            row += [f"{error:.0e}" for error in np.max(errors, axis=0)]
    print_table(
        ["positions", "float32 value", "float32 point", "float64 value", "float64 point"], rows
    )
