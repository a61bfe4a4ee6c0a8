"""What mecjax is measured against. Each takes masses, positions, α and β."""

from typing import Any

import jax
import jax.numpy as jnp
import numba
import numpy as np
from jax import Array, lax
from scipy.optimize import minimize_scalar

from mecjax.backends.jax import COMPILER_OPTIONS


def _steps(masses: Any) -> int:
    return 53 if masses.dtype == np.float64 else 24


def _bisect_row(masses: Array, x: Array, alpha: Array, beta: Array) -> Array:
    weights = masses**alpha

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        y = (ends[0] + ends[1]) / 2
        falling = jnp.sum(weights * jnp.sign(y - x) * jnp.abs(y - x) ** (beta - 1)) < 0
        return jnp.where(falling, y, ends[0]), jnp.where(falling, ends[1], y)

    low, high = lax.fori_loop(0, _steps(masses), halve, (x.min(), x.max()))
    return jnp.sum(weights * jnp.abs((low + high) / 2 - x) ** beta)


@jax.jit
def textbook(masses: Array, x: Array, alpha: Array, beta: Array) -> Array:
    """`jit(vmap(...))` of bisection, with powers by `**`."""
    return jax.vmap(_bisect_row, (0, 0 if x.ndim > 1 else None, None, None))(masses, x, alpha, beta)


def bare_effort(masses: Array, x: Array, alpha: Array, beta: Array) -> Array:
    """One evaluation of the effort at a point of each row's own, with no check and no scaling."""
    point = masses[:, 0]
    terms = (
        jnp.exp(alpha * jnp.log(masses[:, i])) * jnp.exp(beta * jnp.log(jnp.abs(point - x[i])))
        for i in range(masses.shape[1])
    )
    return sum(terms, jnp.zeros_like(point))


# The floor gets the same wide vectors as the tuned path.
floor = jax.jit(bare_effort, compiler_options=COMPILER_OPTIONS)


@numba.njit(parallel=True)
def _numba_rows(masses: Any, positions: Any, alpha: Any, beta: Any, half: Any, steps: int) -> Any:
    rows, bins = masses.shape
    values = np.zeros(rows, masses.dtype)
    p = beta - half - half
    for row in numba.prange(rows):
        x = positions[row % len(positions)]
        weights = masses[row] ** alpha
        low, high = x.min(), x.max()
        for _ in range(steps):
            y, slope = (low + high) * half, half - half
            for i in range(bins):
                slope += weights[i] * np.sign(y - x[i]) * abs(y - x[i]) ** p
            low, high = (y, high) if slope < 0 else (low, y)
        for i in range(bins):
            values[row] += weights[i] * abs((low + high) * half - x[i]) ** beta
    return values


def numba_bisection(masses: np.ndarray, x: np.ndarray, alpha: float, beta: float) -> np.ndarray:
    """The same bisection on all cores, in the dtype of the masses."""
    number = masses.dtype.type
    return _numba_rows(
        masses, np.atleast_2d(x), number(alpha), number(beta), number(0.5), _steps(masses)
    )


def scipy_rows(masses: np.ndarray, x: np.ndarray, alpha: float, beta: float) -> np.ndarray:
    """One `minimize_scalar` call per row, as in the authors' package."""

    def effort(y: float, weights: np.ndarray) -> float:
        return np.sum(weights * np.abs(x - y) ** beta)

    options = {"bounds": (0, 1), "method": "bounded"}
    return np.array([minimize_scalar(effort, args=(row**alpha,), **options).fun for row in masses])
