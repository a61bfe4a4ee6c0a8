"""Seeded distributions that are hard on a solver: sparse, lopsided, nearly balanced, clustered."""

from typing import Literal

import numpy as np

Layout = Literal["even", "random", "clustered"]
SPACINGS: tuple[Layout, ...] = ("even", "random", "clustered")


class Draws:
    """Seeded random numbers, for a batch of rows."""

    def __init__(self, rows: int, seed: int) -> None:
        self.generator = np.random.default_rng(seed)
        self.column = rows, 1

    def rows_by_chance(self, chance: float) -> np.ndarray:
        """Flag each row with this chance."""
        return self.generator.random(self.column) < chance

    def magnitudes(
        self, low: float, high: float, shape: tuple[int, ...] | None = None
    ) -> np.ndarray:
        """Draw numbers from 10^low to 10^high, by default one for each row."""
        return 10 ** self.generator.uniform(low, high, shape or self.column)

    def lopsided(self, shape: tuple[int, int], most_digits: float) -> np.ndarray:
        """Draw masses that lie up to this many powers of ten apart."""
        digits = self.generator.random(shape) * self.generator.uniform(0, most_digits, self.column)
        return 10**-digits

    def sparse(self, shape: tuple[int, int]) -> np.ndarray:
        """Flag the entries to keep, which are between 30% and all of a row."""
        return self.generator.random(shape) > self.generator.uniform(0, 0.7, self.column)


def as_float32_holds(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32).astype(float)


def hard_rows(
    rows: int, bins: int, spacing: Layout, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return masses and positions that float32 holds exactly. Every row has two groups or more."""
    draw = Draws(rows, seed)
    random, shape = draw.generator.random, (rows, bins)
    lopsided = draw.lopsided(shape, most_digits=4)
    masses = np.where(draw.rows_by_chance(0.5), random(shape), lopsided)
    occupied = draw.sparse(shape)
    two_bins = random(shape).argsort()[:, :2]
    np.put_along_axis(occupied, two_bins, True, axis=1)
    masses *= occupied

    jitter = 1 + draw.magnitudes(-6, 0) * random(shape)
    nearly_symmetric = (masses + masses[:, ::-1]) * jitter
    masses = np.where(draw.rows_by_chance(0.3), nearly_symmetric, masses)

    if spacing == "even":
        power_of_two = 2 ** (bins - 2).bit_length()
        return as_float32_holds(masses), np.arange(bins) / power_of_two
    if spacing == "random":
        gaps = draw.generator.exponential(size=shape) + 1e-3
    else:
        gaps = draw.magnitudes(-5, 0, shape)
    positions = gaps.cumsum(axis=1) / gaps.sum(axis=1, keepdims=True)
    shuffle = random(shape).argsort()
    masses = np.take_along_axis(masses, shuffle, axis=1)
    positions = np.take_along_axis(positions, shuffle, axis=1)
    return as_float32_holds(masses), as_float32_holds(positions)


def balanced(
    masses: np.ndarray,
    positions: np.ndarray,
    alpha: np.ndarray,
    beta: float,
    dtype: str,
    seed: int = 0,
) -> np.ndarray:
    """Rescale the masses on one side, so that y* lies on a position, near one, or on a midpoint.

    On a position, the sign of the slope is rounding noise. `alpha` has one value per row.
    """
    draw = Draws(len(masses), seed)
    positions = np.broadcast_to(positions, masses.shape)
    point = _point_beside_a_position(draw, positions)

    # The point is the consensus point if the pulls from its two sides are equal.
    weights = masses ** alpha[:, None]
    pulls = weights * np.abs(positions - point) ** (beta - 1)
    is_left = positions < point
    is_right = positions > point
    left = (pulls * is_left).sum(axis=1, keepdims=True)
    right = (pulls * is_right).sum(axis=1, keepdims=True)
    has_both_sides = (left > 0) & (right > 0)
    ratio = np.divide(right, left, out=np.ones(draw.column), where=has_both_sides)
    exact_factor = ratio ** (1 / alpha[:, None])

    ulps = draw.generator.normal(size=draw.column) * draw.magnitudes(-1, 4)
    factor = exact_factor * (1 + np.finfo(dtype).eps * ulps)
    masses = masses * np.where(is_left, factor, 1)
    largest = masses.max(axis=1, keepdims=True)
    return (masses / largest).astype(dtype)


def _point_beside_a_position(draw: Draws, positions: np.ndarray) -> np.ndarray:
    """Draw for each row a point on a position, or at most half the way to a neighbouring one."""
    rows, bins = positions.shape
    gap = draw.generator.integers(0, bins - 1, draw.column)
    either_way = draw.generator.permuted([[0, 1]] * rows, axis=1)
    ends = np.take_along_axis(np.sort(positions), gap + either_way, axis=1)
    start, neighbour = ends[:, :1], ends[:, 1:]
    is_off_the_position = draw.rows_by_chance(0.6)
    part_of_the_way = np.where(is_off_the_position, draw.magnitudes(-7, 0), 0)
    return start + (neighbour - start) * np.minimum(part_of_the_way, 0.5)


def nested_rows(rows: int, bins: int, beta: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return masses for α = 1, and positions: groups of all sizes at all distances around y*.

    The groups at 0 and 1 hold y* in place, so the slope near it climbs like a staircase.
    """
    draw = Draws(rows, seed)
    random, uniform = draw.generator.random, draw.generator.uniform
    inner_shape = rows, bins - 2
    point = uniform(0.3, 0.7, draw.column)
    sides = np.where(random(inner_shape) < random(draw.column), -1, 1)
    digits = uniform(0, 2, draw.column) + uniform(0, 5, inner_shape)
    inner = point + 0.3 * sides * 10**-digits

    # Half of the inner groups crowd next to the first one, on its side that faces y*.
    beside_the_first = inner[:, :1] - sides[:, :1] * draw.magnitudes(-7, -1, inner_shape)
    inner = np.where(random(inner_shape) < 0.5, inner, beside_the_first)
    ends = np.tile([0, 1], draw.column)
    positions = as_float32_holds(np.hstack([inner, ends]))

    masses = draw.lopsided((rows, bins), most_digits=8)
    gaps = point - positions
    pulls = np.sign(gaps) * np.abs(gaps) ** (beta - 1)
    slope = (masses * pulls).sum(axis=1, keepdims=True)
    # The end that pulls against the slope gains the mass that cancels it.
    masses[:, -2:] += np.maximum(-slope / pulls[:, -2:], 0)
    return as_float32_holds(masses), positions
