"""τ_B between every two of several long vectors, on the host or on an accelerator."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import combinations

import numpy as np

from mecjax.devices.engine import Engine
from mecjax.fitting.kendall import sums_of_pairs, tau_of_sums


def tau_matrix(
    scores: dict[str, np.ndarray], engine: Engine | None, advance: Callable[[int], None]
) -> np.ndarray:
    """Return τ_B between every two vectors, and call `advance(1)` after each pair.

    The `engine` is that of a job which runs on JAX. To save memory, the dictionary is emptied.
    """
    vectors = [scores.pop(name) for name in list(scores)]
    matrix = np.empty((len(vectors), len(vectors)))
    pairs = list(combinations(range(len(vectors)), 2))
    for (row, column), sums in zip(pairs, _sums(vectors, pairs, engine), strict=True):
        matrix[row, column] = matrix[column, row] = tau_of_sums(sums)
        _, untied_in_row, untied_in_column = sums
        matrix[row, row] = 1 if untied_in_row else math.nan
        matrix[column, column] = 1 if untied_in_column else math.nan
        advance(1)
    return matrix


def _sums(
    vectors: list[np.ndarray], pairs: list[tuple[int, int]], engine: Engine | None
) -> Iterable[np.ndarray]:
    if engine is not None:
        from mecjax.devices.memory import OutOfMemoryError
        from mecjax.devices.mesh import are_accelerators
        from mecjax.fitting.kendall_on_devices import sums_on_devices

        mesh = engine.mesh()
        if are_accelerators(mesh):
            with suppress(OutOfMemoryError):  # all ranks must fit at once, and the host may do
                return sums_on_devices(vectors, pairs, mesh)
    return sums_of_pairs(vectors, pairs)
