"""Score clouds of points in several dimensions, on the devices."""

import jax
import numpy as np

from mecjax.devices.chunks import Pace, chunk_sizes
from mecjax.devices.engine import Engine
from mecjax.devices.rows import map_rows
from mecjax.devices.runner import Program
from mecjax.solvers.results import ResultName
from mecjax.traceable.plan import known_of


def solve_in_space(
    masses: np.ndarray,
    points: np.ndarray,
    parameters: tuple[float, float, float],
    engine: Engine,
) -> dict[ResultName, np.ndarray]:
    """Solve one cloud after another, for α, β and the radius. Its replicates share its points."""
    alpha, beta, _ = parameters
    *batch, entries = masses.shape
    totals = masses.sum(axis=-1, keepdims=True)
    shares = (masses / np.where(totals > 0, totals, 1)).reshape(-1, len(points), entries)
    # Replicates are many, and need no more than float32 where that holds the exponents.
    known = known_of("any", np.array(alpha), np.array(beta), "float32")
    is_narrow = masses.ndim > 2 and "large" not in (known.alpha, known.beta)
    dtype = np.float32 if is_narrow else np.float64

    mesh = engine.mesh()
    most_rows = max(chunk_sizes(mesh, points[0].size))
    size = min(most_rows, 2 ** (-(-len(shares) // mesh.size) - 1).bit_length())
    program = Program(_of_a_cloud, parameters)
    clouds = [
        map_rows(program, rows.astype(dtype), cloud.astype(dtype), mesh, Pace(size))
        for rows, cloud in zip(shares.swapaxes(0, 1), points, strict=True)
    ]
    values, meeting_points = (
        np.stack(arrays, axis=1, dtype=float) for arrays in zip(*clouds, strict=True)
    )
    values = np.where(totals[..., 0] > 0, values.reshape(batch), np.nan)
    of_two_camps = 2 ** (1 - alpha - beta)
    return {
        "on_shares": values,
        "normalized_on_shares": (values / of_two_camps) ** (1 / beta),
        "point": meeting_points.reshape(*batch, -1),
    }


def _of_a_cloud(
    alpha: float, beta: float, radius: float, shares: jax.Array, points: jax.Array
) -> tuple[jax.Array, jax.Array]:
    from mecjax import spatial  # most jobs lie on a line

    return spatial.consensus(shares, points, alpha=alpha, beta=beta, radius=radius)
