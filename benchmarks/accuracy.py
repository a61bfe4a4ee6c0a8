"""The tuned path on a great many hard rows. The tests hold a sample of them against mpmath."""

import jax
import numpy as np

import mecjax
from benchmarks.hard_rows import SPACINGS, hard_rows
from experiments.output import print_table

ROWS = 100_000

# The worst β for each count of steps, and the ends of the range.
BETAS = np.array(
    [1.001, 1.0046, 1.046, 1.05, 1.15, 1.5, 1.99, 2.49, 3.37, 4.77, 6.99, 8], "float32"
)


def accuracy() -> None:
    """The worst errors against the bisection solver in float64, for α in [1, 4] and β in [1, 8]."""
    rows = []
    alpha = np.random.default_rng(0).uniform(1, 4, ROWS).astype(np.float32).astype(float)
    for spacing in SPACINGS:
        masses, positions = hard_rows(ROWS, 7, spacing)
        worst = {"float32": np.zeros(2), "float64": np.zeros(2)}
        with jax.enable_x64(True):
            for beta in BETAS.tolist():
                exact = mecjax.consensus(
                    masses, positions, alpha=alpha, beta=beta, solver="bisection"
                )
                for dtype, errors in worst.items():
                    ours = mecjax.consensus(masses.astype(dtype), positions, alpha=alpha, beta=beta)
                    held = exact.value > 1e9 * np.finfo(dtype).tiny  # the rest underflow
                    value = np.abs(ours.value / exact.value - 1)[held].max()
                    point = np.abs(ours.point - exact.point)[held].max() if beta > 1.049 else 0
                    np.maximum(errors, [value, point], out=errors)
        rows.append([spacing, *(f"{error:.0e}" for errors in worst.values() for error in errors)])
    print_table(
        ["positions", "float32 value", "float32 point", "float64 value", "float64 point"], rows
    )
