"""Seeded distributions that are hard on a solver: sparse, lopsided, nearly balanced, clustered."""

from typing import Literal

import numpy as np

Layout = Literal["even", "random", "clustered"]
SPACINGS: tuple[Layout, ...] = ("even", "random", "clustered")


def hard_rows(
    rows: int, bins: int, spacing: Layout, seed: int = 0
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
        positions = np.arange(bins) / 2 ** (bins - 2).bit_length()
    else:
        gaps = rng.exponential(size=shape) + 1e-3 if spacing == "random" else _clustered(rng, shape)
        positions = gaps.cumsum(axis=1) / gaps.sum(axis=1, keepdims=True)
        order = rng.random(shape).argsort()
        masses, positions = (np.take_along_axis(a, order, axis=1) for a in (masses, positions))
    return masses.astype(np.float32).astype(float), positions.astype(np.float32).astype(float)


def _clustered(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    return 10 ** rng.uniform(-5, 0, shape)


def balanced(
    masses: np.ndarray,
    positions: np.ndarray,
    alpha: np.ndarray,
    beta: float,
    dtype: str,
    seed: int = 0,
) -> np.ndarray:
    """Masses rescaled on one side, so that y* lies on a position, near one, or on a midpoint.

    On a position, the sign of the slope is rounding noise. `alpha` has one value per row.
    """
    rng = np.random.default_rng(seed)
    x, column = np.broadcast_to(positions, masses.shape), (len(masses), 1)
    index = rng.integers(0, masses.shape[1] - 1, column)
    ends = np.take_along_axis(np.sort(x), index + rng.permuted([[0, 1]] * len(x), axis=1), axis=1)
    part = np.where(rng.random(column) < 0.6, 10 ** rng.uniform(-7, 0, column), 0)
    y = ends[:, :1] + np.diff(ends) * np.minimum(part, 0.5)
    pulls = masses ** alpha[:, None] * np.abs(x - y) ** (beta - 1)
    left, right = ((pulls * side).sum(axis=1, keepdims=True) for side in (x < y, x > y))
    ratio = np.divide(right, left, out=np.ones(column), where=(left > 0) & (right > 0))
    ulps = rng.normal(size=column) * 10 ** rng.uniform(-1, 4, column)
    masses = masses * np.where(
        x < y, ratio ** (1 / alpha[:, None]) * (1 + np.finfo(dtype).eps * ulps), 1
    )
    return (masses / masses.max(axis=1, keepdims=True)).astype(dtype)


def nested_rows(rows: int, bins: int, beta: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Masses for α = 1, and positions: groups of all sizes at all distances around y*.

    The groups at 0 and 1 hold y* in place, so the slope near it climbs like a staircase.
    """
    rng = np.random.default_rng(seed)
    shape, column = (rows, bins - 2), (rows, 1)
    y = rng.uniform(0.3, 0.7, column)
    sides = np.where(rng.random(shape) < rng.random(column), -1, 1)
    inner = y + 0.3 * sides * 10 ** -(rng.uniform(0, 2, column) + rng.uniform(0, 5, shape))
    shared = inner[:, :1] - sides[:, :1] * 10 ** rng.uniform(-7, -1, shape)
    inner = np.where(rng.random(shape) < 0.5, inner, shared)
    ends = np.tile([0, 1], column)
    x = np.hstack([inner, ends]).astype(np.float32).astype(float)
    masses = 10 ** -(rng.random((rows, bins)) * rng.uniform(0, 8, column))
    pulls = np.sign(y - x) * np.abs(y - x) ** (beta - 1)
    slope = (masses * pulls).sum(axis=1, keepdims=True)
    masses[:, -2:] += np.maximum(-slope / pulls[:, -2:], 0)
    return masses.astype(np.float32).astype(float), x


def hard_clouds(
    rows: int, groups: int, dimensions: int, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Masses for α = 1, and points: nearly on a line, in tight clusters, or nearly in balance."""
    rng, column = np.random.default_rng(seed), (rows, 1)
    points, kind = rng.normal(size=(rows, groups, dimensions)), rng.integers(0, 5, (rows, 1, 1))
    points[..., 1:] *= np.where(kind % 2, 10 ** rng.uniform(-7, 0, kind.shape), 1)
    centres = np.take_along_axis(points, rng.integers(0, min(3, groups), (rows, groups, 1)), 1)
    clustered = centres + points * 10 ** rng.uniform(-6, 0, (rows, groups, 1))
    points = np.where((kind == 2) | (kind == 3), clustered, points)
    points = points @ np.linalg.qr(rng.normal(size=(dimensions, dimensions)))[0]

    masses = 10 ** -(rng.random((rows, groups)) * rng.uniform(0, 8, column))
    level = 1 + rng.normal(size=masses.shape) * 10 ** rng.uniform(-7, -1, column)
    masses = np.where(rng.random(column) < 0.3, level, masses)
    masses[:, 2:] *= rng.random((rows, groups - 2)) > rng.uniform(0, 0.7, column)
    # At β = 1 the first group holds the point if it is heavier than the others' pull.
    gaps = points[:, :1] - points[:, 1:]
    pull = (masses[:, 1:, None] * gaps / np.linalg.norm(gaps, axis=2, keepdims=True)).sum(1)
    tipping = np.linalg.norm(pull, axis=1) * (
        1 + rng.normal(size=rows) * 10 ** rng.uniform(-8, -1, rows)
    )
    masses[:, 0] = np.where(rng.random(rows) < 0.3, tipping, masses[:, 0])
    return masses.astype(np.float32).astype(float), points.astype(np.float32).astype(float)
