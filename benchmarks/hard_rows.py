"""Seeded distributions that are hard on a solver: sparse, lopsided, nearly balanced, clustered."""

from typing import Literal

import numpy as np

Spacing = Literal["even", "random", "clustered"]
SPACINGS: tuple[Spacing, ...] = ("even", "random", "clustered")


def hard_rows(
    rows: int, bins: int, spacing: Spacing, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Masses and positions that float32 holds exactly. Every row has two groups or more."""
    rng = np.random.default_rng(seed)
    shape, column = (rows, bins), (rows, 1)
    lopsided = 10 ** -(rng.random(shape) * rng.uniform(0, 4, column))
    masses = np.where(rng.random(column) < 0.5, rng.random(shape), lopsided)
    occupied = rng.random(shape) > rng.uniform(0, 0.7, column)
    np.put_along_axis(occupied, rng.random(shape).argsort()[:, :2], True, axis=1)
    masses *= occupied
    jitter = 1 + 10 ** rng.uniform(-6, 0, column) * rng.random(shape)
    masses = np.where(rng.random(column) < 0.3, (masses + masses[:, ::-1]) * jitter, masses)

    if spacing == "even":
        positions = np.linspace(0, 1, bins)
    else:
        gaps = rng.exponential(size=shape) + 1e-3 if spacing == "random" else _clustered(rng, shape)
        positions = gaps.cumsum(axis=1) / gaps.sum(axis=1, keepdims=True)
        order = rng.random(shape).argsort()
        masses, positions = (np.take_along_axis(a, order, axis=1) for a in (masses, positions))
    return masses.astype(np.float32).astype(float), positions.astype(np.float32).astype(float)


def _clustered(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    return 10 ** rng.uniform(-5, 0, shape)


def balanced(
    masses: np.ndarray, positions: np.ndarray, alpha: np.ndarray, beta: float, dtype: str
) -> np.ndarray:
    """Masses rescaled on one side, so that y* lies on a position or a midpoint but for rounding.

    There the sign of the slope is noise. `alpha` has one value per row.
    """
    rng = np.random.default_rng(0)
    x, column = np.broadcast_to(positions, masses.shape), (len(masses), 1)
    index = rng.integers(0, masses.shape[1] - 1, column)
    pair = np.hstack([index, index + (rng.random(column) < 0.25)])
    y = np.take_along_axis(np.sort(x), pair, axis=1).mean(axis=1, keepdims=True)
    pulls = masses ** alpha[:, None] * np.abs(x - y) ** (beta - 1)
    left, right = ((pulls * side).sum(axis=1, keepdims=True) for side in (x < y, x > y))
    ratio = np.divide(right, left, out=np.ones(column), where=(left > 0) & (right > 0))
    ulps = rng.normal(size=column) * 10 ** rng.uniform(-1, 4, column)
    masses = masses * np.where(x < y, ratio ** (1 / alpha[:, None]) * (1 + np.finfo(dtype).eps * ulps), 1)
    return (masses / masses.max(axis=1, keepdims=True)).astype(dtype)
