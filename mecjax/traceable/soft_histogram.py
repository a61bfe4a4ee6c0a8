"""From agents' opinions to bin masses, smoothly."""

import math
from functools import partial
from numbers import Integral, Real

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mecjax.checks import batch_shape, check_bounds, is_valid_amount
from mecjax.traceable.dtypes import Numbers, as_array, in_input_dtype, result_dtype, working_dtype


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
    dtype = working_dtype(opinions, weights)
    agents = as_array(opinions, "opinions", dtype)
    if agents.ndim == 0:
        raise ValueError("opinions need a last axis of agents, got a single number")
    if not isinstance(bins, Integral) or bins < 1:
        raise ValueError(f"bins must be a whole number of at least 1, got {bins!r}")
    if isinstance(bandwidth, Real) and not 0 < float(bandwidth) < math.inf:
        raise ValueError(f"bandwidth must be a finite number above 0, got {bandwidth}")
    check_bounds(bounds)
    low, high = bounds

    arrays = {
        "opinions": agents,
        "weights": as_array(1 if weights is None else weights, "weights", dtype),
        "bandwidth": as_array(bandwidth, "bandwidth", dtype)[..., None],
        "low": as_array(low, "low", dtype)[..., None],
        "high": as_array(high, "high", dtype)[..., None],
    }
    batch_shape(**{name: array.shape for name, array in arrays.items()})
    masses = _soft_histogram(*arrays.values(), bins=int(bins))

    most_countable = float(jnp.finfo(result_dtype(opinions, weights)).max)
    if agents.shape[-1] > most_countable:
        return masses
    return in_input_dtype(masses, opinions, weights)


@partial(jax.jit, static_argnames="bins")
def _soft_histogram(*arrays: Array, bins: int) -> Array:
    opinions, weights, bandwidth, low, high = jnp.broadcast_arrays(*arrays)
    is_absent = (weights == 0) & ~jnp.isfinite(opinions)
    opinions = jnp.where(is_absent, 0, opinions)
    weights = jnp.where(is_absent, 0, weights)
    span = high - low
    good = jnp.isfinite(opinions) & is_valid_amount(weights)
    good &= (bandwidth > 0) & jnp.isfinite(bandwidth)
    good &= (high > low) & jnp.isfinite(span)

    def for_each_bin(values: Array) -> Array:
        """Give the axes (..., bins, agents), so that the long one is last."""
        return jnp.where(good, values, 1)[..., None, :]

    parts = _parts_in_bins(bins, *map(for_each_bin, (opinions, bandwidth, low, span)))
    masses = (for_each_bin(weights) * parts).sum(-1)
    return jnp.where(good.all(-1, keepdims=True), masses, jnp.nan)


def _parts_in_bins(bins: int, opinions: Array, bandwidth: Array, low: Array, span: Array) -> Array:
    """Return each agent's part in each bin.

    That is a difference of sigmoids, σ(a) - σ(b). It is worked out as the product
    σ(a) · σ(-b) · (1 - e^(b - a)), which cannot round to below 0.
    """
    index = np.arange(bins).reshape((1,) * (opinions.ndim - 2) + (bins, 1))
    lower_edges = low + span * jnp.asarray(index / bins, span.dtype)
    upper_edges = low + span * jnp.asarray((index + 1) / bins, span.dtype)
    above_lower = jax.nn.sigmoid((opinions - lower_edges) / bandwidth)
    below_upper = jax.nn.sigmoid((upper_edges - opinions) / bandwidth)
    for_the_width = -jnp.expm1(-span / bins / bandwidth)

    # The outer bins are open, so that an agent's parts add up to 1.
    is_first = index == 0
    is_last = index == bins - 1
    above_lower = jnp.where(is_first, 1, above_lower)
    below_upper = jnp.where(is_last, 1, below_upper)
    for_the_width = jnp.where(is_first | is_last, 1, for_the_width)
    return above_lower * below_upper * for_the_width
