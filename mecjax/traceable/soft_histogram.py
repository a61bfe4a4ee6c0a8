"""From agents' opinions to bin masses, smoothly."""

import math
from functools import partial
from numbers import Integral, Real

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mecjax.checks import batch_shape
from mecjax.traceable.agents import check_bounds
from mecjax.traceable.dtypes import Numbers, as_array, as_floats, in_input_dtype, result_dtype


def soft_histogram(
    opinions: Numbers,
    bins: int = 5,
    *,
    bounds: tuple[Numbers, Numbers] = (0, 1),
    bandwidth: Numbers,
    weights: Numbers | None = None,
) -> Float[Array, "*batch bins"]:
    """Spread each agent over equal-width bins by a logistic curve around its opinion.

    An agent's part above an edge is sigmoid((opinion - edge) / bandwidth). The end bins reach to
    infinity, so no mass is lost. As the bandwidth shrinks this tends to `numpy.histogram`, except
    that an agent exactly on an inner edge is split evenly and one outside the bounds is kept.

    Args:
        opinions: Shape (..., agents).
        bins: How many bins.
        bounds: The outer edges.
        bandwidth: In the units of the opinions, above 0. Broadcasts against the batch.
        weights: Each agent's mass, 1 by default. Broadcasts against `opinions`. An agent of
            weight 0 is ignored, even at NaN.

    Returns:
        Masses in the opinions' dtype, or in float32 if float16 could not count the agents.

    >>> print(soft_histogram([0.1, 0.15, 0.9], bins=2, bandwidth=0.001))
    [2. 1.]
    """
    x = as_floats(opinions, "opinions", weights)
    if x.ndim == 0:
        raise ValueError("opinions need a last axis of agents, got a single number")
    if not isinstance(bins, Integral) or bins < 1:
        raise ValueError(f"bins must be a whole number of at least 1, got {bins!r}")
    if isinstance(bandwidth, Real) and not 0 < float(bandwidth) < math.inf:
        raise ValueError(f"bandwidth must be a finite number above 0, got {bandwidth}")
    check_bounds(bounds)
    low, high = bounds

    arrays = {
        "opinions": x,
        "weights": as_array(1 if weights is None else weights, "weights", x.dtype),
    }
    for name, value in {"bandwidth": bandwidth, "low": low, "high": high}.items():
        arrays[name] = as_array(value, name, x.dtype)[..., None]
    batch_shape(**{name: array.shape for name, array in arrays.items()})
    masses = _soft_histogram(*arrays.values(), bins=int(bins))
    countable = x.shape[-1] <= float(jnp.finfo(result_dtype(opinions, weights)).max)
    return in_input_dtype(masses, opinions, weights) if countable else masses


@partial(jax.jit, static_argnames="bins")
def _soft_histogram(*arrays: Array, bins: int) -> Array:
    opinions, weights, bandwidth, low, high = jnp.broadcast_arrays(*arrays)
    absent = (weights == 0) & ~jnp.isfinite(opinions)
    opinions, weights = jnp.where(absent, 0, opinions), jnp.where(absent, 0, weights)
    good = jnp.isfinite(opinions) & (weights >= 0) & (bandwidth > 0) & (high > low)
    good &= jnp.isfinite(weights) & jnp.isfinite(bandwidth) & jnp.isfinite(high - low)
    # From here on the axes are (..., bins, agents), so that the long one is last.
    opinions, weights, bandwidth, low, span = (
        jnp.where(good, array, 1)[..., None, :]
        for array in (opinions, weights, bandwidth, low, high - low)
    )
    index = np.arange(bins).reshape((1,) * (opinions.ndim - 2) + (bins, 1))
    first, last = index == 0, index == bins - 1
    lower, upper = (low + span * jnp.asarray(i / bins, span.dtype) for i in (index, index + 1))
    # The difference of two sigmoids as a product, which cannot round to a negative mass.
    parts = (
        jnp.where(first, 1, jax.nn.sigmoid((opinions - lower) / bandwidth))
        * jnp.where(last, 1, jax.nn.sigmoid((upper - opinions) / bandwidth))
        * jnp.where(first | last, 1, -jnp.expm1(-span / bins / bandwidth))
    )
    return jnp.where(good.all(-1, keepdims=True), (weights * parts).sum(-1), jnp.nan)
