"""Call the traceable functions in each way in which a user can give α and β.

XLA makes another program of each, so one can be wrong while the others are right.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mecjax.defaults import ALPHA, BETA
from mecjax.pipeline.self_check.solver import LIMITS
from mecjax.scoring.scorer import Scorer
from mecjax.traceable.line.functions import consensus, mec

# Enough for the program of a large call.
_ROWS, _BINS = 2000, 5

_Results = tuple[Array, Array, Array]


class CallFinding(NamedTuple):
    """The worst errors against NumPy in float32: relative for a value, and else absolute."""

    exponents: str
    value_error: float
    point_error: float
    gradient_error: float

    @property
    def passed(self) -> bool:
        value_limit, point_limit = LIMITS["float32"]
        # On shares, a gradient moves by at most α · β times as much as the point does.
        gradient_limit = ALPHA * BETA * point_limit
        errors = self.value_error, self.point_error, self.gradient_error
        return bool(np.all(np.less_equal(errors, [value_limit, point_limit, gradient_limit])))


def call_findings() -> Iterator[CallFinding]:
    """Yield one for plain numbers, one for arguments of a `jit`, and one for outside arrays."""
    shares = np.random.default_rng(0).dirichlet(np.ones(_BINS), _ROWS)
    values, points = Scorer("mec,consensus")(shares).scores.values()
    distances = np.abs(np.linspace(0, 1, _BINS) - points[:, None])
    gradients = ALPHA * shares ** (ALPHA - 1) * distances**BETA  # by the envelope theorem

    for name, call in _calls().items():
        found_values, found_points, found_gradients = map(np.asarray, call(shares.astype("f4")))
        yield CallFinding(
            name,
            value_error=np.abs(found_values / values - 1).max(),
            point_error=np.abs(found_points - points).max(),
            gradient_error=np.abs(found_gradients - gradients).max(),
        )


def _calls() -> dict[str, Callable[[np.ndarray], _Results]]:
    arrays = {"alpha": jnp.float32(ALPHA), "beta": jnp.float32(BETA)}
    return {
        "plain numbers": jax.jit(partial(_results, alpha=ALPHA, beta=BETA)),
        "arguments of a jit": partial(jax.jit(_results), **arrays),
        "arrays from outside a jit": jax.jit(partial(_results, **arrays)),
    }


def _results(shares: Array, alpha: Array | float, beta: Array | float) -> _Results:
    """Return the values, the consensus points, and the gradients in the shares."""
    values, pull_back = jax.vjp(partial(mec, alpha=alpha, beta=beta), shares)
    (gradients,) = pull_back(jnp.ones_like(values))
    return values, consensus(shares, alpha=alpha, beta=beta).point, gradients
