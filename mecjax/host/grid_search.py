"""`mecjax.grid_search`, which unlike the fits needs no JAX for a small grid."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mecjax.checks import check_exponent
from mecjax.devices.engine import Engine
from mecjax.devices.jax_arrays import has_jax_arrays
from mecjax.fitting.grid import GridSearch, search
from mecjax.fitting.kendall import vector
from mecjax.fitting.study import rated
from mecjax.histograms.frame_bins import placed_by_headers
from mecjax.scoring.host_only import on_the_host


@on_the_host("mecjax.mec with arrays for alpha and beta")
def grid_search(
    masses: ArrayLike,
    ratings: ArrayLike,
    positions: ArrayLike | None = None,
    *,
    alphas: ArrayLike,
    betas: ArrayLike,
    device: Literal["cpu", "gpu"] | None = None,
) -> GridSearch:
    """Work out Kendall's τ_B between the ratings and MEC on shares, for every α with every β.

    It runs in float64, a bounded number of cells at a time.

    Args:
        masses: As in `fit`.
        ratings: As in `fit`.
        positions: As in `fit`.
        alphas: The values of α to try.
        betas: The values of β to try.
        device: As in `score`.

    >>> from mecjax.datasets import experts
    >>> round(grid_search(*experts(), alphas=[1, 2], betas=[1.15, 2]).best_tau, 4)
    0.8857
    """
    counts, places = placed_by_headers(masses, positions)
    study = rated(counts, ratings, places)
    given_jax = has_jax_arrays(masses, ratings, positions, alphas, betas)
    engine = Engine(device, always_jax=given_jax)
    return search(study, _axis(alphas, "alphas"), _axis(betas, "betas"), engine)


def _axis(values: ArrayLike, name: str) -> np.ndarray:
    axis = vector([values] if np.ndim(values) == 0 else values, name).astype(float)
    if len(axis) == 0 or axis.min() < 1:
        found = f"{axis.min():g}" if len(axis) else "none"
        raise ValueError(f"{name} must be one or more numbers of at least 1, got {found}")
    check_exponent(axis.max(), name)
    return axis
