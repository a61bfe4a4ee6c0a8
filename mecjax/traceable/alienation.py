"""MEC and Esteban and Ray's measure, with any cost of a distance in place of its power.

The cost is the user's JAX function. Nothing here hides it behind a derivative rule, so the results
are differentiable in whatever it closes over.
"""

from collections.abc import Callable
from numbers import Real

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from mecjax.backends.pairwise import sums_over_pairs
from mecjax.backends.xla import GPU
from mecjax.defaults import ALPHA
from mecjax.solvers.plan import Spacing
from mecjax.solvers.problem import Data
from mecjax.traceable.anchors import mean_motion
from mecjax.traceable.distribution import distribution
from mecjax.traceable.dtypes import Numbers, as_parameter, in_input_dtype
from mecjax.traceable.line.functions import arrays_of
from mecjax.traceable.line.optimum import sized

Alienation = Callable[[Array], Array]


def generalized_mec(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    alpha: Numbers = ALPHA,
    alienation: Alienation,
) -> Float[Array, "*batch"]:
    """min over y of Σ mass^α · alienation(|position - y|), by bisection.

    Args:
        masses: As in `mec`.
        positions: As in `mec`.
        alpha: Any number above 0.
        alienation: From an array of distances to their costs, entry by entry and in JAX. It must
            be convex, rising, and 0 at 0. For derivatives it must be smooth above 0.

    >>> shares = [0.12, 0.2, 0.4, 0.21, 0.07]
    >>> print(f"{generalized_mec(shares, alpha=1, alienation=lambda d: d + d**2):.4f}")
    0.2706
    """
    if isinstance(alpha, Real) and not 0 < float(alpha) < float("inf"):
        raise ValueError(f"alpha must be a finite number above 0, got {alpha}")
    given = distribution(masses, positions, radius=0)
    arrays = arrays_of(given, {"alpha": as_parameter(alpha, "alpha", given.masses.dtype)})
    allowed = (arrays["alpha"] > 0) & (arrays["alpha"] < jnp.inf)
    m, x, sizes, power, valid = _cleaned(given.spacing, allowed, **arrays)
    weights = GPU.monomial(jnp.zeros_like(power), m, jnp.ones_like(power), sizes, power - 1)
    cost = _checked(alienation, m)
    weights, spread = jnp.broadcast_arrays(weights, x)
    value = _minimum(weights, spread, cost)
    valid &= _is_alienation(cost, jnp.ptp(x, -1, keepdims=True))
    return in_input_dtype(jnp.where(valid, value, jnp.nan)[..., 0], masses, positions)


def esteban_ray(
    spacing: Spacing,
    alienation: Alienation,
    allowed: Array,
    masses: Array,
    positions: Array,
    alpha: Array,
) -> Array:
    """2^(1+α) / f(1) · Σ Σ pᵢ^(1+α) pⱼ f(|xᵢ - xⱼ|), for arrays of one rank."""
    m, x, sizes, alpha, valid = _cleaned(spacing, allowed, masses, positions, alpha)
    cost, whole = _checked(alienation, m), _total(m)
    p, groups = (array / jnp.where(whole > 0, whole, 1) for array in (m, sizes))
    p, x = jnp.broadcast_arrays(p, x)
    costs = sums_over_pairs(lambda gaps: _cost(cost, gaps[..., 0]), p, x[..., None])
    value = 2 * _total(p * GPU.monomial(jnp.zeros_like(alpha), 2 * groups, alpha) * costs)
    return jnp.where(valid & (whole > 0), value / cost(jnp.ones_like(value)), jnp.nan)[..., 0]


def _total(values: Array) -> Array:
    return values.sum(-1, keepdims=True)


def _cleaned(
    spacing: Spacing, allowed: Array, masses: Array, positions: Array, alpha: Array
) -> tuple[Array, ...]:
    """Masses, positions, sizes and α, with harmless numbers in the rows that are not valid."""
    good = (masses >= 0) & (masses < jnp.inf) & jnp.isfinite(positions)
    valid = good.all(-1, keepdims=True) & allowed
    m, x = jnp.where(valid, masses, 0), jnp.where(jnp.isfinite(positions), positions, 0)
    alpha = jnp.where(allowed, alpha, 1)
    return m, x, sized(spacing, Data(m, x, None, None)).identified, alpha, valid


def _checked(alienation: Alienation, like: Array) -> Alienation:
    def cost(distances: Array) -> Array:
        costs = jnp.asarray(alienation(distances))
        if costs.shape != distances.shape:
            raise ValueError("alienation must give one cost for each distance, in the same shape")
        return costs.astype(like.dtype)

    if not callable(alienation):
        raise ValueError(f"alienation must be a function of the distances, got {alienation!r}")
    return cost


def _is_alienation(cost: Alienation, span: Array) -> Array:
    """Whether it is 0 at 0, rising and convex, as far as nine distances show."""
    steps = jnp.linspace(0, 1, 9, dtype=span.dtype).reshape((1,) * (span.ndim - 1) + (9,))
    costs = lax.stop_gradient(cost(span * steps))
    slack = 1e-4 * jnp.abs(costs[..., -1:]) + 16 * jnp.finfo(span.dtype).eps
    faults = [jnp.abs(costs[..., :1]), -jnp.diff(costs), -jnp.diff(costs, 2)]
    return ~(jnp.concatenate(faults, -1) > slack).any(-1, keepdims=True)


def _cost(cost: Alienation, gaps: Array) -> Array:
    """The function is never asked about 0, where its derivatives may not exist."""
    return jnp.where(gaps != 0, cost(jnp.where(gaps != 0, jnp.abs(gaps), 1)), 0)


def _minimum(weights: Array, x: Array, cost: Alienation) -> Array:
    """As in `solvers.conditions`, the point is an anchor that follows its group, and an offset."""
    limits, occupied = jnp.finfo(x.dtype), weights > 0
    w, still = lax.stop_gradient((weights, x))
    low = jnp.where(occupied, still, still.max(-1, keepdims=True)).min(-1, keepdims=True)
    high = jnp.where(occupied, still, low).max(-1, keepdims=True)
    still, closest = jnp.clip(still, low, high), (high - low) * limits.eps**2 + limits.tiny**0.5

    def derivative(function: Alienation) -> Alienation:
        return lambda at: jax.jvp(function, (at,), (jnp.ones_like(at),))[1]

    pull = derivative(lambda gaps: _cost(cost, gaps))

    def bisected(falling: Callable[[Array], Array], low: Array, high: Array) -> Array:
        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = ends[0] / 2 + ends[1] / 2
            further = falling(middle)
            return jnp.where(further, middle, ends[0]), jnp.where(further, ends[1], middle)

        low, high = GPU.loop(limits.nmant + 8, halve, (low, high))
        return low / 2 + high / 2

    point = bisected(lambda y: _total(w * pull(y - still)) < 0, low, high)
    away = jnp.where(occupied, jnp.abs(point - still), jnp.inf)
    anchor = jnp.where(away == away.min(-1, keepdims=True), still, low).max(-1, keepdims=True)
    gaps, members = anchor - still, jnp.where(occupied & (still == anchor), w, 0)
    others = w * pull(gaps)
    side = 1 - 2 * (_total(others) > 0).astype(x.dtype)
    # The offset is found in its logarithm, as it may lie far below one ulp of the anchor.
    ends = jnp.log(closest), jnp.log(high - low + closest)
    offset = side * jnp.exp(
        bisected(lambda t: side * _total(w * pull(gaps + side * jnp.exp(t))) < 0, *ends)
    )
    grip = _total(members) * pull(closest)
    held = (grip >= jnp.abs(_total(others))) & (grip >= limits.eps**0.5 * _total(jnp.abs(others)))
    offset = lax.stop_gradient(jnp.where(held, 0, offset))

    parts = members / jnp.where(members > 0, _total(members), 1)
    moved = x - lax.stop_gradient(x)
    gaps = (
        anchor - lax.stop_gradient(x) + jnp.where(parts == 1, 0, mean_motion(parts, moved) - moved)
    )
    # A Newton step of length 0 gives the offset its derivative, and so the value its second one.
    slope = _total(weights * pull(jnp.where(occupied, gaps + offset, 0)))
    curvature = lax.stop_gradient(_total(w * derivative(pull)(anchor - still + offset)))
    give = jnp.where(held | ~(curvature > 0), 0, 1 / curvature)
    offset -= give * (slope - lax.stop_gradient(slope))
    held_by_dtype = lax.stop_gradient(_cost(cost, gaps)) < jnp.inf
    return _total(weights * _cost(cost, jnp.where(occupied | held_by_dtype, gaps + offset, 0)))
