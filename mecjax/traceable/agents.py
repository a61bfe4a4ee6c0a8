"""From the opinions of single agents to one number, or to a histogram."""

from functools import partial
from numbers import Integral, Real

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from mecjax.backends.totals_by_bin import totals_by_bin
from mecjax.backends.values import AnyArray
from mecjax.checks import batch_shape, check_bounds, is_valid_amount
from mecjax.defaults import ALPHA, BETA, RADIUS
from mecjax.notes import warn
from mecjax.traceable.distribution import distribution
from mecjax.traceable.dtypes import (
    Numbers,
    as_array,
    as_given,
    as_parameters,
    in_input_dtype,
    is_plain,
    is_plain_number,
    working_dtype,
)
from mecjax.traceable.line.functions import mec
from mecjax.traceable.origins import Parts, split

_Bounds = tuple[Numbers, Numbers]

# A few agents who are each alone still get a score that says something.
_FEWEST_AGENTS_OF_A_CROWD = 10


def polarization(
    opinions: Numbers,
    *,
    weights: Numbers | None = None,
    bounds: tuple[Numbers, Numbers] = (0, 1),
    radius: Numbers = RADIUS,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    bins: int | None = None,
) -> Float[Array, "*batch"]:
    """Measure the polarization of agents who each hold one opinion.

    This is `mec` with a radius, after the weights have become shares and the bounds 0 and 1. It
    does not grow or shrink with the number of agents. Without `bins`, it is smooth in the opinions.

    Args:
        opinions: Shape (..., agents). One outside the bounds is scored where it lies, unless
            `bins` is given.
        weights: How much each agent counts, in any unit. By default all count alike. An agent of
            weight 0 is ignored, even at NaN, and so is one that NumPy masks in either array.
            Broadcasts against `opinions`.
        bounds: The low and the high end of the scale. Each broadcasts against the batch.
        radius: Agents identify with those within this part of the scale's length.
        alpha: As in `mec`.
        beta: As in `mec`.
        bins: Score the `histogram` on this many points, which is far faster for many agents. With
            `radius=0` and opinions on the points, the score is that of `survey`. It has a kink
            wherever an agent crosses a point, so second derivatives can have the wrong sign. A
            consensus between two points does not score 0.

    Returns:
        One value per row: NaN where the row holds a bad number, 0 where nobody counts.

    >>> two_camps, one_camp = [0.1, 0.12, 0.9, 0.88], [0.5, 0.52, 0.48, 0.51]
    >>> print(f"{polarization(two_camps):.3f} {polarization(one_camp):.3f}")
    0.168 0.007
    """
    if bins is not None:
        shares = _histogram(opinions, bins, bounds, weights)
        value = mec(shares, alpha=alpha, beta=beta, radius=radius)
        _warn_of_agents_beyond(opinions, weights, bounds)
    else:
        value = _of_agents(*_agents(opinions, weights, bounds), bounds, radius, alpha, beta)
        if is_plain_number(radius, 0) and not is_plain_number(alpha, 1):
            _warn_of_lone_agents(opinions)
    return in_input_dtype(value, opinions, weights)


def histogram(
    opinions: Numbers,
    bins: int,
    *,
    bounds: tuple[Numbers, Numbers] = (0, 1),
    weights: Numbers | None = None,
) -> Float[Array, "*batch bins"]:
    """Return the shares at even points from bound to bound, which `polarization(bins=)` scores.

    Each agent is split between the two nearest points, so that its mean is its opinion. One beyond
    the bounds counts at the end point. The shares have a kink wherever an agent crosses a point.

    Args:
        opinions: Shape (..., agents).
        bins: How many points, at least 2.
        bounds: As in `polarization`.
        weights: As in `polarization`.

    Returns:
        Shares: NaN where a row holds a bad number, 0 where nobody counts.

    >>> print(histogram([1, 2.5, 3, 3], 3, bounds=(1, 3)))
    [0.25  0.125 0.625]
    """
    return in_input_dtype(_histogram(opinions, bins, bounds, weights), opinions, weights)


def _histogram(opinions: Numbers, bins: int, bounds: _Bounds, weights: Numbers | None) -> Array:
    """Return the shares at the points in float32 or wider, as a score needs them."""
    shares, finite_opinions = _agents(opinions, weights, bounds)
    if not isinstance(bins, Integral) or bins < 2:
        raise ValueError(f"bins must be a whole number of at least 2, got {bins!r}")
    low, high = _ends(bounds, finite_opinions, shares.dtype)
    parts = split(finite_opinions, shares.dtype)
    return _split_between_points(shares, parts, low, high, bins=int(bins))


def _agents(opinions: Numbers, weights: Numbers | None, bounds: _Bounds) -> tuple[Array, AnyArray]:
    """Check the arguments. Return each agent's share, and its opinion with 0 for a bad one."""
    dtype = working_dtype(opinions, weights)
    given = as_given(opinions, "opinions")
    if given.ndim == 0 or given.shape[-1] == 0:
        raise ValueError(
            f"opinions need a last axis with at least one agent, got shape {given.shape}"
        )
    masses = _masses(1 if weights is None else weights, dtype)
    batch_shape(opinions=given.shape, weights=masses.shape)
    if isinstance(opinions, np.ma.MaskedArray):
        masses, is_masked = jnp.broadcast_arrays(masses, np.ma.getmaskarray(opinions))
        masses = jnp.where(is_masked, 0, masses)
    check_bounds(bounds)

    xp = jnp if isinstance(given, Array) else np
    is_finite = xp.isfinite(given)
    return _shares(masses, is_finite), xp.where(is_finite, given, 0)


def _warn_of_agents_beyond(opinions: Numbers, weights: Numbers | None, bounds: _Bounds) -> None:
    """Warn if most of the agents who count lie beyond the bounds, as far as plain arrays show."""
    weights = 1 if weights is None else weights
    if not all(map(is_plain, (opinions, weights, *bounds))):
        return
    values = _with_nan_for_masked(opinions)
    low, high = (np.asarray(bound)[..., None] for bound in bounds)
    counts = _with_nan_for_masked(weights) > 0
    beyond = ((values < low) | (values > high)) & counts
    within = (values >= low) & (values <= high) & counts
    if np.count_nonzero(beyond) > np.count_nonzero(within):
        warn(
            "most agents lie beyond the bounds, and with `bins` they count at the end points. Give "
            "the ends of their scale, as in `bounds=(1, 7)`."
        )


def _warn_of_lone_agents(opinions: Numbers) -> None:
    """Warn if no two of many plain opinions in a row are equal."""
    if not is_plain(opinions):
        return
    ordered = np.sort(_with_nan_for_masked(opinions))
    has_a_pair = (ordered[..., 1:] == ordered[..., :-1]).any()
    if ordered.size and ordered.shape[-1] >= _FEWEST_AGENTS_OF_A_CROWD and not has_a_pair:
        warn(
            "no two agents have the same opinion, so at `radius=0` each is a group of its own, and "
            "the score shrinks with their number. Give a radius, or `bins`."
        )


def _with_nan_for_masked(values: Numbers) -> np.ndarray:
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    return np.asarray(values)


def _of_agents(
    shares: Array,
    opinions: AnyArray,
    bounds: _Bounds,
    radius: Numbers,
    alpha: Numbers,
    beta: Numbers,
) -> Array:
    """Score each agent where it stands."""
    agents = distribution(shares, opinions, radius=_reach(radius, bounds))
    dtype = agents.masses.dtype
    parameters = as_parameters(dtype, alpha, beta, radius)
    low, high = _ends(bounds, opinions, dtype)
    positions, length = _in_a_fitting_unit(agents.positions, low, high)
    if "radius" in parameters:
        parameters["radius"] = jnp.multiply(*jnp.broadcast_arrays(parameters["radius"], length))
    value = mec(
        agents.masses,
        positions,
        alpha=parameters["alpha"],
        beta=parameters["beta"],
        radius=parameters.get("radius", 0),
    )
    return _per_length(value, length, parameters["beta"])


def _ends(bounds: _Bounds, opinions: AnyArray, dtype: np.dtype) -> tuple[Parts, Parts]:
    """Convert the bounds without losing digits, and check that they fit the batch."""
    low, high = (split(as_given(bound, "bounds"), dtype) for bound in bounds)
    batch_shape(opinions=opinions.shape[:-1], low=low.high.shape, high=high.high.shape)
    return low, high


@partial(jax.jit, static_argnames="bins")
def _split_between_points(
    shares: Array, opinions: Parts, low: Parts, high: Parts, *, bins: int
) -> Array:
    """Split each agent's share between the two nearest points, so that its mean is the opinion."""
    ends = (part[..., None] for part in (*low, *high))
    shares, *parts = jnp.broadcast_arrays(shares, *opinions, *ends)
    opinions, low, high = Parts(*parts[:3]), Parts(*parts[3:6]), Parts(*parts[6:])
    length = high.minus(low)
    is_good = (length > 0) & (length < jnp.inf) & (shares < jnp.inf)

    # Bad numbers stay out of the products, or they would reach the gradients.
    shares = jnp.where(is_good, shares, 0)
    distance = jnp.where(is_good, opinions.minus(low), 0)
    length = jnp.where(is_good, length, 1)
    # Unlike `clip`, this leaves an agent on a bound its whole derivative.
    distance = jnp.where(distance < 0, 0, jnp.where(distance > length, length, distance))

    place = distance / length * (bins - 1)
    point_below = jnp.minimum(jnp.floor(place), bins - 2)
    upper_part = shares * (place - point_below)
    index = point_below.astype("int32")
    totals = jnp.vectorize(partial(totals_by_bin, bins), signature="(agents),(agents)->(bins)")
    histogram = totals(index, shares - upper_part) + totals(index + 1, upper_part)
    return jnp.where(is_good.all(-1, keepdims=True), histogram, jnp.nan)


def _masses(weights: Numbers, dtype: np.dtype) -> Array:
    """Convert the weights. Plain ones are scaled first, as they may lie beyond the dtype."""
    if not is_plain(weights):
        return as_array(weights, "weights", dtype)
    if isinstance(weights, np.ma.MaskedArray):
        weights = weights.filled(0)
    exact = np.asarray(as_given(weights, "weights"), float)
    largest = np.atleast_1d(exact).max(-1, keepdims=True, where=np.isfinite(exact), initial=0)
    _, exponent = np.frexp(largest)
    # A negative weight must spoil its row, however small it is.
    return as_array(np.where(exact < 0, -1, np.ldexp(exact, -exponent)), "weights", dtype)


def _reach(radius: Numbers, bounds: _Bounds) -> float | None:
    """Return the radius in the opinions' units, if it is a plain number."""
    low, high = bounds
    if isinstance(radius, Real) and isinstance(low, Real) and isinstance(high, Real):
        return float(radius) * float(high - low)
    return None


@jax.jit
def _shares(weights: Array, has_an_opinion: AnyArray) -> Array:
    """Divide the weights by their total. A bad agent gets infinity, which spoils its row alone."""
    # Or XLA would work through constant weights as it compiles, for half a minute on ten million.
    weights = lax.optimization_barrier(weights)
    weights, has_an_opinion = jnp.broadcast_arrays(weights, has_an_opinion)
    is_good = is_valid_amount(weights) & (has_an_opinion | (weights == 0))
    is_good &= ~_are_too_small(weights)
    weights = jnp.where(is_good & has_an_opinion, weights, 0)
    # The largest weight is brought near 1 first, as the total may be beyond the dtype. The
    # reciprocal of a huge one would be too, so that takes two steps.
    largest = lax.stop_gradient(weights.max(-1, keepdims=True))
    tiny = jnp.finfo(weights.dtype).tiny
    is_huge = largest > tiny**-0.5
    smaller = jnp.where(is_huge, weights * tiny**0.5, weights)
    relative = smaller / jnp.maximum(lax.stop_gradient(smaller.max(-1, keepdims=True)), tiny)
    total = jnp.where(largest > 0, relative.sum(-1, keepdims=True), 1)
    return jnp.where(is_good, relative / total, jnp.inf)


def _are_too_small(weights: Array) -> Array:
    """Flag the subnormal weights, which XLA takes for 0, in a row where they would matter."""
    weights = lax.stop_gradient(weights)
    limits = jnp.finfo(weights.dtype)
    without_sign = lax.bitcast_convert_type(weights, f"uint{limits.bits}") << 1
    is_subnormal = (without_sign > 0) & (without_sign < 2 << limits.nmant)
    return is_subnormal & (weights.max(-1, keepdims=True) < limits.tiny / limits.eps)


@jax.jit
def _in_a_fitting_unit(positions: Array, low: Parts, high: Parts) -> tuple[Array, Array]:
    """Return the positions and the scale's length, in a unit that makes the length 1 to 2.

    The unit is a power of two, so no position is rounded. Bad bounds put their row at infinity.
    """
    ends = jnp.broadcast_arrays(*low, *high)
    length = Parts(*ends[3:]).minus(Parts(*ends[:3]))
    is_good = (length > 0) & (length < jnp.inf)
    length = jnp.where(is_good, length, 1)
    _, exponent = jnp.frexp(lax.stop_gradient(length))
    per_unit = jnp.ldexp(jnp.ones_like(length), 1 - exponent)

    positions, factor, is_good = jnp.broadcast_arrays(
        positions, per_unit[..., None], is_good[..., None]
    )
    return jnp.where(is_good, positions * factor, jnp.inf), length * per_unit


@jax.jit
def _per_length(value: Array, length: Array, beta: Array) -> Array:
    """Return what the effort would be on a scale of length 1."""
    value, length, beta = jnp.broadcast_arrays(value, length, beta)
    # NaN stays out of the product, or it would reach the gradients that the rows share.
    is_good = ~jnp.isnan(value)
    factor = length ** -jnp.where(is_good, beta, 1)
    return jnp.where(is_good, jnp.where(is_good, value, 0) * factor, jnp.nan)
