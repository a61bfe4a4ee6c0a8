"""SciPy, row by row."""

import numpy as np
from scipy.optimize import minimize_scalar


def scipy_rows(masses: np.ndarray, x: np.ndarray, alpha: float, beta: float) -> np.ndarray:
    """One `minimize_scalar` call per row, as in the authors' package."""

    def effort(y: float, weights: np.ndarray) -> float:
        return np.sum(weights * np.abs(x - y) ** beta)

    options = {"bounds": (0, 1), "method": "bounded"}
    return np.array([minimize_scalar(effort, args=(row**alpha,), **options).fun for row in masses])
