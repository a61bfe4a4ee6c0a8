"""Seeded clouds of points that are hard on the solver in space. The tests use them too."""

import numpy as np

from mecjax.pipeline.self_check.hard_rows import Draws, as_float32_holds


def hard_clouds(
    rows: int, groups: int, dimensions: int, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return masses for α = 1, and points: nearly on a line, in clusters, or nearly in balance."""
    draw = Draws(rows, seed)
    normal = draw.generator.normal
    points = _hard_points(draw, (rows, groups, dimensions))

    masses = draw.lopsided((rows, groups), most_digits=8)
    nearly_equal = 1 + normal(size=masses.shape) * draw.magnitudes(-7, -1)
    masses = np.where(draw.rows_by_chance(0.3), nearly_equal, masses)
    masses[:, 2:] *= draw.sparse((rows, groups - 2))

    # At β = 1 the first group holds the point if it is heavier than the others' pull.
    pull = _pull_on_the_first(masses, points)
    nearly_the_pull = pull * (1 + normal(size=draw.column) * draw.magnitudes(-8, -1))
    masses[:, :1] = np.where(draw.rows_by_chance(0.3), nearly_the_pull, masses[:, :1])
    return as_float32_holds(masses), as_float32_holds(points)


def _pull_on_the_first(masses: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the strength with which the other groups together pull on the first, at β = 1."""
    gaps = points[:, :1] - points[:, 1:]
    distances = np.linalg.norm(gaps, axis=2, keepdims=True)
    pulls = masses[:, 1:, None] * gaps / distances
    return np.linalg.norm(pulls.sum(axis=1), axis=1, keepdims=True)


def _hard_points(draw: Draws, shape: tuple[int, int, int]) -> np.ndarray:
    """Draw clouds that are round, thin, clustered, or both thin and clustered, and turn them."""
    rows, groups, dimensions = shape
    generator = draw.generator
    points = generator.normal(size=shape)
    kind = generator.integers(0, 5, (rows, 1, 1))
    is_thin, is_clustered = np.isin(kind, [1, 3]), np.isin(kind, [2, 3])
    points[..., 1:] *= np.where(is_thin, draw.magnitudes(-7, 0, kind.shape), 1)

    one_of_three = generator.integers(0, min(3, groups), (rows, groups, 1))
    centres = np.take_along_axis(points, one_of_three, 1)
    clusters = centres + points * draw.magnitudes(-6, 0, (rows, groups, 1))
    rotation, _ = np.linalg.qr(generator.normal(size=(dimensions, dimensions)))
    return np.where(is_clustered, clusters, points) @ rotation
