"""The results for a cloud whose consensus point is known, with their derivatives.

The rules are those of `solvers.effort`: the anchor follows its group, the offset follows the
implicit function theorem, and the minimum follows the envelope theorem.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from mecjax.backends.transforms import jvp_of_moving
from mecjax.backends.values import AnyArray
from mecjax.backends.xla import PLAIN
from mecjax.solvers.vectors import conjugate_gradients
from mecjax.traceable.anchors import mean_motion
from mecjax.traceable.space.cloud import Cloud, Location, dot, over_groups

# Conjugate gradients need a step for each dimension, and two more against rounding, up to this.
_MOST_CONJUGATE_STEPS = 60

_Arguments = tuple[Cloud, Location]


@jax.custom_jvp
def minimum(cloud: Cloud, location: Location) -> Array:
    """Return the least effort."""
    gaps = _in_range((location.anchor - cloud.points) / location.reach) + location.offset
    return _effort(cloud, location, gaps)


@partial(minimum.defjvp, symbolic_zeros=True)
def _minimum_jvp(primals: _Arguments, tangents: _Arguments) -> tuple[Array, Array]:
    cloud, location = primals
    offset = _optimal_offset(cloud, location)

    def effort_at_that_offset(cloud: Cloud) -> Array:
        return _effort(cloud, location, _gaps(cloud, location, offset))

    _, change = jvp_of_moving(effort_at_that_offset, (cloud,), tangents[:1])
    return minimum(cloud, location), change


def consensus_point(cloud: Cloud, location: Location) -> Array:
    """Return the point that takes the least effort."""
    offset = location.reach * _optimal_offset(cloud, location)
    return location.anchor + (_motion_of_anchor(cloud, location) + offset)


def effort_shares(cloud: Cloud, location: Location) -> Array:
    """Return each entry's part of the effort. At a consensus the one group stands for all of it."""
    gaps = _gaps(cloud, location, _optimal_offset(cloud, location))
    efforts = _relative_terms(cloud, gaps, cloud.beta)
    efforts = jnp.where(over_groups(efforts) > 0, efforts, _parts_of_anchor(cloud, location))
    whole = over_groups(efforts)
    return efforts / jnp.where(whole > 0, whole, 1)


@jax.custom_jvp
def _optimal_offset(cloud: Cloud, location: Location) -> Array:
    """Return the offset, which moves so that the effort's slope stays 0."""
    return location.offset


@partial(_optimal_offset.defjvp, symbolic_zeros=True)
def _optimal_offset_jvp(primals: _Arguments, tangents: _Arguments) -> tuple[Array, Array]:
    cloud, location = primals
    offset = _optimal_offset(cloud, location)

    def slope(cloud: Cloud) -> tuple[Array, tuple[Array, Array]]:
        gaps = _gaps(cloud, location, offset)
        stiffness = _relative_terms(cloud, gaps, cloud.beta - 2)
        return over_groups(stiffness * gaps), (gaps, stiffness)

    (_, (gaps, stiffness)), (push, _) = jvp_of_moving(slope, (cloud,), tangents[:1])
    squares = dot(gaps, gaps)
    units = gaps * lax.rsqrt(jnp.where(squares > 0, squares, 1))
    whole = over_groups(stiffness)
    # Below β = 2, a group that the point lies on has an infinite curvature, and holds it.
    is_free = ((offset != 0).any(-2, keepdims=True) | (cloud.beta >= 2)) & (whole > 0)
    per_stiffness = jnp.where(is_free, 1 / jnp.where(is_free, whole, 1), 0)
    parts = stiffness * per_stiffness
    ridge = 1 + 4 * jnp.finfo(gaps.dtype).eps  # where the effort is level, the point has no rule

    def curvature_times(vector: Array) -> Array:
        return ridge * vector + (cloud.beta - 2) * over_groups(parts * units * dot(units, vector))

    change = lax.custom_linear_solve(curvature_times, -per_stiffness * push, _solve, symmetric=True)
    return offset, change


def _solve(times: Callable[[Array], Array], target: Array) -> Array:
    """Solve times(v) = target by conjugate gradients, which want the dimensions first."""

    def swapped(vector: AnyArray) -> Array:
        return jnp.swapaxes(vector, 0, -2)

    scale = jnp.maximum(jnp.abs(target).max(-2, keepdims=True), jnp.finfo(target.dtype).tiny)
    steps = min(target.shape[-2] + 2, _MOST_CONJUGATE_STEPS)
    solution = conjugate_gradients(
        PLAIN, lambda vector: swapped(times(swapped(vector))), swapped(target / scale), steps
    )
    return scale * swapped(solution)


def _parts_of_anchor(cloud: Cloud, location: Location) -> Array:
    """Return each entry's part of the mass on the anchor. One that is alone there has exactly 1."""
    is_on_anchor = (cloud.points == location.anchor).all(-2, keepdims=True)
    members = lax.stop_gradient(jnp.where(is_on_anchor, cloud.masses, 0))
    whole = over_groups(members)
    return jnp.where(members > 0, jnp.where(members == whole, 1, members / whole), 0)


def _motion_of_anchor(cloud: Cloud, location: Location) -> Array:
    """Return 0, with the derivative of the anchor, which follows the mean of its entries."""
    motions = cloud.points - lax.stop_gradient(cloud.points)
    return mean_motion(_parts_of_anchor(cloud, location), motions)


def _gaps(cloud: Cloud, location: Location, offset: Array) -> Array:
    """Return y - point, in units of the reach. An entry alone on the anchor has the offset."""
    motion = _motion_of_anchor(cloud, location)
    to_anchor = (location.anchor - cloud.points + motion) / location.reach
    is_alone = _parts_of_anchor(cloud, location) == 1
    return jnp.where(is_alone, 0, _in_range(to_anchor)) + offset


def _in_range(gaps: Array) -> Array:
    """Cut gaps whose squares would overflow. Only an empty group can be that far away."""
    farthest = float(jnp.finfo(gaps.dtype).max) ** 0.4
    return jnp.clip(gaps, -farthest, farthest)


def _effort(cloud: Cloud, location: Location, gaps: Array) -> Array:
    log_unit = cloud.beta * jnp.log2(location.reach)
    return over_groups(_terms(cloud, dot(gaps, gaps), cloud.beta, log_unit))


def _terms(cloud: Cloud, squares: Array, exponent: Array, shift: Array) -> Array:
    """Return 2^shift · mass · size^(α-1) · distance^exponent, from the squared distances."""
    one = jnp.ones_like(exponent)
    return PLAIN.monomial(
        shift, cloud.masses, one, cloud.sizes, cloud.alpha - 1, squares, exponent / 2
    )


def _relative_terms(cloud: Cloud, gaps: Array, exponent: Array) -> Array:
    """Return the `_terms` in a unit that makes the largest 1. The unit has no derivative."""
    squares = dot(gaps, gaps)
    log_weights = jnp.log2(cloud.masses) + (cloud.alpha - 1) * jnp.log2(cloud.sizes)
    log_powers = jnp.where(exponent == 0, 0, exponent / 2 * jnp.log2(squares))
    logs = lax.stop_gradient(log_weights + log_powers)
    finite_logs = jnp.where(jnp.isfinite(logs), logs, -jnp.inf)
    largest = finite_logs.max(-1, keepdims=True)
    shift = jnp.where(largest > -jnp.inf, -largest, 0)
    return _terms(cloud, squares, exponent, shift)
