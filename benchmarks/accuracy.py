"""The default solver on a great many hard rows. The tests hold a sample against 40 digits."""

import numpy as np

from experiments.output import print_table
from mecjax.pipeline.self_check.hard_rows import SPACINGS
from mecjax.pipeline.self_check.solver import Kind, errors, hard_cases

ROWS = 30_000

# The worst β for each count of steps, and the ends of the range.
BETAS = [1.001, 1.0046, 1.046, 1.05, 1.15, 1.5, 1.99, 2.49, 3.37, 4.77, 6.99, 8]


def accuracy() -> None:
    """The worst errors against the bisection solver in float64, for α in [1, 4] and β in [1, 8]."""
    kinds: list[Kind] = [*SPACINGS, "nested"]
    rows = []
    for kind in kinds:
        row: list[str] = [kind]
        for dtype in ("float32", "float64"):
            cases = (case for beta in BETAS for case in hard_cases(kind, beta, dtype, ROWS, 7))
            worst = np.max([errors(case) for case in cases], axis=0)
            row += [f"{error:.0e}" for error in worst]
        rows.append(row)
    print_table(
        ["positions", "float32 value", "float32 point", "float64 value", "float64 point"], rows
    )
