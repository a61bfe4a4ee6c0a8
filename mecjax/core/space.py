"""The optimum of groups in several dimensions, with derivatives as in `solvers.conditions`.

Arrays have one rank, and end in the axes (groups, dimensions), of which either may have length 1.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mecjax.backends.base import FEW_BINS
from mecjax.backends.jax import jvp_of_moving, run
from mecjax.backends.pairwise import sums_over_pairs
from mecjax.backends.stacked import Stacked
from mecjax.backends.xla import GPU
from mecjax.core.optimum import sized
from mecjax.solvers import space
from mecjax.solvers.closeness import closeness_within, reciprocal
from mecjax.solvers.plan import most_exponent
from mecjax.solvers.problem import Data


class Cloud(NamedTuple):
    """Groups of points, with the mass that each identifies with."""

    masses: Array
    sizes: Array
    points: Array
    alpha: Array
    beta: Array


class Found(NamedTuple):
    """The consensus point is anchor + offset · reach. All mass is within `reach` of one group."""

    anchor: Array
    offset: Array
    reach: Array


def _over_groups(values: Array) -> Array:
    return values.sum(-2, keepdims=True)


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(-1, keepdims=True)


def cloud_of(
    masses: Array, points: Array, alpha: Array, beta: Array, radius: Array | None = None
) -> tuple[Cloud, Array]:
    """With no mass in the rows that hold a bad number, and a flag for the others."""
    fine = [
        (alpha >= 1) & (alpha <= most_exponent(masses.dtype)),
        (beta >= 1) & (beta <= space.MOST_BETA),
    ]
    valid = ((masses >= 0) & (masses < jnp.inf) & jnp.isfinite(points)).all((-2, -1), keepdims=True)
    valid &= fine[0] & fine[1]
    if radius is not None:
        valid &= (radius >= 0) & (radius < jnp.inf)
        radius = jnp.where(jnp.isfinite(radius), radius, 0)
    masses, points = jnp.where(valid, masses, 0), jnp.where(jnp.isfinite(points), points, 0)
    alpha, beta = jnp.where(fine[0], alpha, 2), jnp.where(fine[1], beta, 2)
    return Cloud(
        masses, _sizes(masses[..., 0], points, radius)[..., None], points, alpha, beta
    ), valid


def _sizes(masses: Array, points: Array, radius: Array | None) -> Array:
    ops = Stacked(GPU, masses.dtype)
    if radius is None and points.shape[-2] > 4 * FEW_BINS:
        return sized("any", Data(masses, _labels(lax.stop_gradient(points)), None, None)).identified

    def closeness(gaps: Array) -> Array:
        if radius is None:
            return ops.number((gaps == 0).all(-1))
        wide, rate = reciprocal(ops, radius)
        u = jnp.where(wide[..., None], gaps * rate[..., None], ops.number(gaps != 0))
        squares = (jnp.clip(u, -1, 1) ** 2).sum(-1)
        return jnp.where(squares < 1, closeness_within(ops, squares), 0)

    return sums_over_pairs(closeness, masses, points)


def _labels(points: Array) -> Array:
    """A number for each entry, which only those at the same point share."""
    order = jnp.lexsort(jnp.moveaxis(points + 0.0, -1, 0))
    ordered = jnp.take_along_axis(points, order[..., None], -2)
    starts = (ordered != jnp.roll(ordered, 1, -2)).any(-1)
    return jnp.take_along_axis(starts.astype("int32").cumsum(-1), order.argsort(-1), -1).astype(
        points.dtype
    )


def find(cloud: Cloud) -> Found:
    """With no derivatives. The offset is NaN where the dtype cannot tell it."""
    m, s, x, alpha, beta = lax.stop_gradient(cloud)
    limits, occupied = jnp.finfo(m.dtype), m > 0
    logs = jnp.where(occupied, jnp.log2(m) + (alpha - 1) * jnp.log2(jnp.maximum(s, m)), -jnp.inf)
    weights = jnp.where(occupied, jnp.exp2(logs - logs.max(-2, keepdims=True)), 0)
    weights = jnp.where(occupied.any(-2, keepdims=True), weights, 1)

    def point_of(costs: Array) -> Array:
        index = jnp.arange(x.shape[-2], dtype="int32").reshape((1,) * (x.ndim - 2) + (-1, 1))
        return _over_groups(
            jnp.where(index == costs.argmin(-2, keepdims=True).astype("int32"), x, 0)
        )

    centred = jnp.where(occupied, x - point_of(-weights), 0)
    size = jnp.maximum(jnp.abs(centred).max((-2, -1), keepdims=True), limits.tiny)
    reach = size * jnp.sqrt(
        jnp.maximum(_dot(centred / size, centred / size).max(-2, keepdims=True), 1)
    )
    centred /= reach
    flat = (
        a.swapaxes(-1, -2).reshape(*a.shape[:-2], math.prod(a.shape[-2:]))
        for a in jnp.broadcast_arrays(weights, centred)
    )
    anchor, offset = run(space.locate, x.shape[-1:], *flat, beta[..., 0], passes=math.inf)
    away = jnp.abs(centred - anchor[..., None, :]).sum(-1, keepdims=True)
    # Above β = 2, even groups that are too light for the dtype draw the point far off.
    effort = _over_groups(weights * _dot(centred, centred) ** (beta / 2))
    lost = (effort < limits.tiny / limits.eps) & (beta > 2) & (size > limits.tiny)
    offset = jnp.where(size > limits.tiny, jnp.where(lost, jnp.nan, offset[..., None, :]), 0)
    reach = jnp.where(size > limits.tiny, reach, 1)
    return Found(point_of(jnp.where(occupied, away, jnp.inf)), offset, reach)


def _parts(cloud: Cloud, found: Found) -> Array:
    """Each entry's part of the mass on the anchor."""
    there = (cloud.points == found.anchor).all(-1, keepdims=True)
    members = lax.stop_gradient(jnp.where(there, cloud.masses, 0))
    whole = _over_groups(members)
    return jnp.where(members > 0, jnp.where(members == whole, 1, members / whole), 0)


def _motion(cloud: Cloud, found: Found) -> Array:
    """0, with the derivative of the anchor, which follows its group."""
    return _over_groups(_parts(cloud, found) * (cloud.points - lax.stop_gradient(cloud.points)))


def _gaps(cloud: Cloud, found: Found, offset: Array) -> Array:
    """y - point, in units of the reach."""
    gaps = (found.anchor - cloud.points + _motion(cloud, found)) / found.reach
    far = float(jnp.finfo(gaps.dtype).max) ** 0.4  # only an empty group can be that far away
    return jnp.where(_parts(cloud, found) == 1, 0, jnp.clip(gaps, -far, far)) + offset


def _terms(cloud: Cloud, gaps: Array, exponent: Array, shift: Array | None = None) -> Array:
    """2^shift · weight · distance^exponent. By default the largest is 1."""
    factors = (
        cloud.masses,
        jnp.ones_like(exponent),
        cloud.sizes,
        cloud.alpha - 1,
        _dot(gaps, gaps),
        exponent / 2,
    )
    if shift is None:
        m, _, s, power, squares, half = lax.stop_gradient(factors)
        logs = (
            jnp.log2(m)
            + power * jnp.log2(s)
            + half * jnp.log2(squares + (half == 0).astype(m.dtype))
        )
        largest = jnp.where(jnp.isfinite(logs), logs, -jnp.inf).max(-2, keepdims=True)
        shift = jnp.where(largest > -jnp.inf, -largest, 0)
    return GPU.monomial(shift, *factors)


def _rule(function: Any) -> Any:
    return partial(function.defjvp, symbolic_zeros=True)


@jax.custom_jvp
def _optimal_offset(cloud: Cloud, found: Found) -> Array:
    """The offset, moving so that the effort's slope stays 0."""
    return found.offset


@_rule(_optimal_offset)
def _(primals: tuple[Cloud, Found], tangents: Any) -> tuple[Array, Array]:
    (cloud, found), offset = primals, _optimal_offset(*primals)

    def slope(cloud: Cloud) -> tuple[Array, tuple[Array, Array]]:
        gaps = _gaps(cloud, found, offset)
        stiffness = _terms(cloud, gaps, cloud.beta - 2)
        return _over_groups(stiffness * gaps), (gaps, stiffness)

    (_, (gaps, stiffness)), (push, _) = jvp_of_moving(slope, (cloud,), tangents[:1])
    squares, whole = _dot(gaps, gaps), _over_groups(stiffness)
    units = gaps * lax.rsqrt(jnp.where(squares > 0, squares, 1))
    free = ((offset != 0).any(-1, keepdims=True) | (cloud.beta >= 2)) & (whole > 0)
    parts = jnp.where(free, stiffness / jnp.where(free, whole, 1), 0)

    def times(v: Array) -> Array:
        ridge = 1 + 4 * jnp.finfo(v.dtype).eps  # where the effort is level, the point has no rule
        return ridge * v + (cloud.beta - 2) * _over_groups(parts * units * _dot(units, v))

    def solve(times: Any, b: Array) -> Array:
        size = jnp.maximum(jnp.abs(b).max(-1, keepdims=True), jnp.finfo(b.dtype).tiny)
        steps = min(b.shape[-1] + 2, 60)
        return size * space.conjugate_gradients(GPU, lambda v: times(v.T).T, (b / size).T, steps).T

    push = jnp.where(free, -1 / jnp.where(free, whole, 1), 0) * push
    return offset, lax.custom_linear_solve(times, push, solve, symmetric=True)


def _effort(cloud: Cloud, found: Found, offset: Array) -> Array:
    shift = cloud.beta * jnp.log2(found.reach)
    return _over_groups(_terms(cloud, _gaps(cloud, found, offset), cloud.beta, shift))


@jax.custom_jvp
def minimum(cloud: Cloud, found: Found) -> Array:
    """The least effort."""
    return _effort(cloud, found, found.offset)


@_rule(minimum)
def _(primals: tuple[Cloud, Found], tangents: Any) -> tuple[Array, Array]:
    held = partial(_effort, found=primals[1], offset=_optimal_offset(*primals))
    return minimum(*primals), jvp_of_moving(held, primals[:1], tangents[:1])[1]


def point(cloud: Cloud, found: Found) -> Array:
    """The consensus point."""
    return found.anchor + (_motion(cloud, found) + found.reach * _optimal_offset(cloud, found))


def effort_shares(cloud: Cloud, found: Found) -> Array:
    """Each entry's part of the effort. At a consensus the one group stands for all of it."""
    efforts = _terms(cloud, _gaps(cloud, found, _optimal_offset(cloud, found)), cloud.beta)
    efforts = jnp.where(_over_groups(efforts) > 0, efforts, _parts(cloud, found))
    return efforts / jnp.where(_over_groups(efforts) > 0, _over_groups(efforts), 1)
