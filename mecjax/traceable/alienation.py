"""MEC and Esteban and Ray's measure, with any cost of a distance in place of its power.

The cost is the user's JAX function. Nothing here hides it behind a derivative rule, so the results
are differentiable in whatever it closes over.
"""

import math
from numbers import Real
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from mecjax.backends.sums_over_pairs import sums_over_pairs
from mecjax.backends.xla import PLAIN
from mecjax.checks import is_valid_amount
from mecjax.defaults import ALPHA
from mecjax.solvers.spacing import Spacing
from mecjax.traceable.convex_costs import Alienation, cost_of_gaps, least_effort, total
from mecjax.traceable.distribution import distribution
from mecjax.traceable.dtypes import Numbers, as_parameter, in_input_dtype, with_rank
from mecjax.traceable.line.solve import sizes_of

# An alienation is tried at this many distances. It may miss its form there by this part of its
# largest cost, and by this many ulps.
_TRIED_DISTANCES = 9
_RELATIVE_SLACK = 1e-4
_SLACK_ULPS = 16


class _Groups(NamedTuple):
    """A batch with harmless numbers in the rows that are not `valid`."""

    masses: Array
    positions: Array
    sizes: Array
    alpha: Array
    valid: Array


def generalized_mec(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    alpha: Numbers = ALPHA,
    alienation: Alienation,
) -> Float[Array, "*batch"]:
    """Return min over y of Σ mass^α · alienation(|position - y|), by bisection.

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
    if isinstance(alpha, Real) and not 0 < float(alpha) < math.inf:
        raise ValueError(f"alpha must be a finite number above 0, got {alpha}")
    given = distribution(masses, positions, radius=0)
    dtype = given.masses.dtype
    arrays = given.arrays({"alpha": as_parameter(alpha, "alpha", dtype)})
    good_alpha = (arrays["alpha"] > 0) & (arrays["alpha"] < jnp.inf)
    groups = _cleaned(given.spacing, good_alpha, **arrays)

    zero, one = jnp.zeros_like(groups.alpha), jnp.ones_like(groups.alpha)
    weights = PLAIN.monomial(zero, groups.masses, one, groups.sizes, groups.alpha - 1)
    cost = _checked(alienation, dtype)
    value = least_effort(*jnp.broadcast_arrays(weights, groups.positions), cost=cost)
    span = jnp.ptp(groups.positions, -1, keepdims=True)
    valid = groups.valid & _has_the_right_form(cost, span)
    return in_input_dtype(jnp.where(valid, value, jnp.nan)[..., 0], masses, positions)


def esteban_ray(
    spacing: Spacing,
    alienation: Alienation,
    good_alpha: Array,
    masses: Array,
    positions: Array,
    alpha: Array,
) -> Array:
    """Return 2^(1+α) / f(1) · Σ Σ pᵢ^(1+α) pⱼ f(|xᵢ - xⱼ|), for arrays of one rank."""
    groups = _cleaned(spacing, good_alpha, masses, positions, alpha)
    cost = _checked(alienation, masses.dtype)
    population = total(groups.masses)
    divisor = jnp.where(population > 0, population, 1)
    shares, positions = jnp.broadcast_arrays(groups.masses / divisor, groups.positions)

    def cost_of_pairs(gaps: Array) -> Array:
        return cost_of_gaps(cost, gaps[..., 0])

    costs = sums_over_pairs(cost_of_pairs, shares, positions[..., None])
    no_shift = jnp.zeros_like(groups.alpha)
    identification = PLAIN.monomial(no_shift, 2 * (groups.sizes / divisor), groups.alpha)
    value = 2 * total(shares * identification * costs)
    value = value / cost(jnp.ones_like(value))
    return jnp.where(groups.valid & (population > 0), value, jnp.nan)[..., 0]


def _cleaned(
    spacing: Spacing, good_alpha: Array, masses: Array, positions: Array, alpha: Array
) -> _Groups:
    good_positions = jnp.isfinite(positions)
    good_entries = is_valid_amount(masses) & good_positions
    valid = good_entries.all(-1, keepdims=True) & good_alpha
    masses = jnp.where(valid, masses, 0)
    positions = jnp.where(good_positions, positions, 0)
    sizes = sizes_of(spacing, masses, positions)
    return _Groups(masses, positions, sizes, jnp.where(good_alpha, alpha, 1), valid)


def _checked(alienation: Alienation, dtype: jnp.dtype) -> Alienation:
    """Wrap the user's function, so that it keeps the shape and the dtype."""
    if not callable(alienation):
        raise ValueError(f"alienation must be a function of the distances, got {alienation!r}")

    def cost(distances: Array) -> Array:
        costs = jnp.asarray(alienation(distances))
        if costs.shape != distances.shape:
            raise ValueError("alienation must give one cost for each distance, in the same shape")
        return costs.astype(dtype)

    return cost


def _has_the_right_form(cost: Alienation, span: Array) -> Array:
    """Say whether a cost is 0 at 0, rising and convex, as far as a few distances show."""
    parts = with_rank(jnp.linspace(0, 1, _TRIED_DISTANCES, dtype=span.dtype), span.ndim)
    costs = lax.stop_gradient(cost(span * parts))
    slack = _RELATIVE_SLACK * jnp.abs(costs[..., -1:]) + _SLACK_ULPS * jnp.finfo(span.dtype).eps
    at_zero = jnp.abs(costs[..., :1])
    falls = -jnp.diff(costs)
    concave_bends = -jnp.diff(costs, 2)
    faults = jnp.concatenate([at_zero, falls, concave_bends], -1)
    return ~(faults > slack).any(-1, keepdims=True)
