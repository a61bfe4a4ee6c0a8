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
