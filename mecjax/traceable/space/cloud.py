"""A batch of clouds: groups in several dimensions, their sizes, and their consensus point.

All arrays have one rank. They end in the axes (dimensions, groups), of which either may have
length 1. The long axis is last, as XLA is many times faster along it.
"""

import math
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mecjax.backends.costs import SEVERAL_PASSES
from mecjax.backends.jax import run
from mecjax.backends.platforms import on_each_device
from mecjax.backends.sorting import are_surely_distinct
from mecjax.backends.stacked import Stacked
from mecjax.backends.sums_over_pairs import sums_over_pairs
from mecjax.backends.transforms import everywhere
from mecjax.backends.xla import PLAIN
from mecjax.checks import is_valid_amount, is_valid_exponent
from mecjax.solvers.closeness import closeness_within, reciprocal
from mecjax.solvers.in_space import MOST_BETA, MOST_GROUPS_IN_FIXED_STEPS, locate
from mecjax.solvers.vectors import total
from mecjax.traceable.anchors import first_highest
from mecjax.traceable.line.solve import sizes_of


class Cloud(NamedTuple):
    """Groups at points, with the mass that each identifies with."""

    masses: Array
    sizes: Array
    points: Array
    alpha: Array
    beta: Array


class Location(NamedTuple):
    """The consensus point is anchor + offset · reach. All mass is within `reach` of one group."""

    anchor: Array
    offset: Array
    reach: Array


def over_groups(values: Array) -> Array:
    """Add up over the groups."""
    return values.sum(-1, keepdims=True)


def dot(one: Array, other: Array) -> Array:
    """Return the inner products over the dimensions."""
    return jnp.asarray(total(one * other, -2))


def make_cloud(
    masses: Array,
    points: Array,
    alpha: Array,
    beta: Array,
    radius: Array | None = None,
    *,
    needs_sizes: bool,
) -> tuple[Cloud, Array]:
    """Return the cloud, and which of its rows are valid. The others are left without mass."""
    good_alpha = is_valid_exponent(alpha, masses.dtype)
    good_beta = (beta >= 1) & (beta <= MOST_BETA)
    good_points = jnp.isfinite(points)
    good_groups = is_valid_amount(masses) & good_points
    valid = good_groups.all((-2, -1), keepdims=True) & good_alpha & good_beta
    if radius is not None:
        valid &= is_valid_amount(radius)
        radius = jnp.where(jnp.isfinite(radius), radius, 0)

    masses = jnp.where(valid, masses, 0)
    points = jnp.where(good_points, points, 0)
    sizes = masses
    if needs_sizes:
        sizes = _sizes(masses[..., 0, :], points.swapaxes(-1, -2), radius)[..., None, :]
    alpha = jnp.where(good_alpha, alpha, 2)
    beta = jnp.where(good_beta, beta, 2)
    return Cloud(masses, sizes, points, alpha, beta), valid


def _sizes(masses: Array, points: Array, radius: Array | None) -> Array:
    """Return the size of each entry, for the axes (..., groups) and (..., groups, dimensions)."""
    if radius is not None:
        return _sizes_within_radius(masses, points, radius)
    if points.shape[-2] <= MOST_GROUPS_IN_FIXED_STEPS:
        return sums_over_pairs(_coincide, masses, points)

    # Sorting is dear, and is needed only if some entries share a point.
    points = lax.stop_gradient(points)
    distinct = are_surely_distinct(points)

    def by_sorting() -> Array:
        *batch, groups, dimensions = points.shape
        coordinates = points.reshape(*batch, groups * dimensions)
        labels = on_each_device(partial(_labels, groups), coordinates)
        return sizes_of("any", masses, labels)

    def each_alone() -> Array:
        return jnp.where(distinct[..., None], masses, 0)

    return lax.cond(everywhere(distinct), each_alone, by_sorting)


def _coincide(gaps: Array) -> Array:
    """Return 1 for two entries at the same point, and else 0."""
    return (gaps == 0).all(-1).astype(gaps.dtype)


def _sizes_within_radius(masses: Array, points: Array, radius: Array) -> Array:
    ops = Stacked(PLAIN, masses.dtype)
    radius_of_pairs = radius[..., None]  # for the axes (groups, groups, dimensions)
    is_positive, per_radius = map(jnp.asarray, reciprocal(ops, radius_of_pairs))

    def closeness(gaps: Array) -> Array:
        in_radii = jnp.where(is_positive, gaps * per_radius, (gaps != 0).astype(gaps.dtype))
        squares = (jnp.clip(in_radii, -1, 1) ** 2).sum(-1)
        return jnp.where(squares < 1, jnp.asarray(closeness_within(ops, squares)), 0)

    return sums_over_pairs(closeness, masses, points)


def _labels(groups: int, coordinates: Array) -> Array:
    """Return a number for each entry, which only those at the same point share."""
    *batch, length = coordinates.shape
    points = coordinates.reshape(*batch, groups, length // groups)
    order = jnp.lexsort(jnp.moveaxis(points + 0.0, -1, 0))  # the sum turns -0 into 0
    ordered = jnp.take_along_axis(points, order[..., None], -2)
    starts_a_group = (ordered != jnp.roll(ordered, 1, -2)).any(-1)
    labels_in_order = starts_a_group.astype("int32").cumsum(-1)
    return jnp.take_along_axis(labels_in_order, order.argsort(-1), -1).astype(points.dtype)


def find_consensus(cloud: Cloud) -> Location:
    """Locate the consensus point, with no derivatives. A lost point has an infinite offset."""
    cloud = lax.stop_gradient(cloud)
    limits = jnp.finfo(cloud.masses.dtype)
    occupied = cloud.masses > 0
    weights = _relative_weights(cloud)

    def point_with_highest(scores: Array) -> Array:
        return over_groups(jnp.where(first_highest(scores), cloud.points, 0))

    centred = jnp.where(occupied, cloud.points - point_with_highest(weights), 0)
    # The largest coordinate is divided out first, as its square may be beyond the dtype.
    extent = jnp.maximum(jnp.abs(centred).max((-2, -1), keepdims=True), limits.tiny)
    longest_square = dot(centred / extent, centred / extent).max(-1, keepdims=True)
    reach = extent * jnp.sqrt(jnp.maximum(longest_square, 1))
    centred = centred / reach

    # The solver's anchor is in these units. Take the caller's own coordinates of that group.
    anchor, offset = _locate(weights, centred, cloud.beta)
    to_anchor = total(jnp.abs(centred - anchor), -2)
    own_anchor = point_with_highest(jnp.where(occupied, -to_anchor, -jnp.inf))

    # Above β = 2, even groups that are too light for the dtype draw the point far off.
    powers = PLAIN.monomial(0 * reach, dot(centred, centred), cloud.beta / 2)
    effort = over_groups(weights * powers)
    is_lost = (effort < limits.tiny / limits.eps) & (cloud.beta > 2)
    offset = jnp.where(is_lost, jnp.inf, offset)

    has_several_points = extent > limits.tiny
    offset = jnp.where(has_several_points, offset, 0)
    reach = jnp.where(has_several_points, reach, 1)
    return Location(own_anchor, offset, reach)


def _relative_weights(cloud: Cloud) -> Array:
    """Return mass · size^(α-1) over the largest of those. A row without mass gets ones."""
    occupied = cloud.masses > 0
    sizes = jnp.maximum(cloud.sizes, cloud.masses)
    log_sizes = jnp.log2(sizes)
    logs = jnp.log2(cloud.masses) + (cloud.alpha - 1) * log_sizes
    logs = jnp.where(occupied, logs, -jnp.inf)
    largest = logs.max(-1, keepdims=True)
    has_mass = largest > -jnp.inf
    return jnp.where(has_mass, jnp.exp2(logs - largest), 1)


def _locate(weights: Array, points: Array, beta: Array) -> tuple[Array, Array]:
    """Run the solver, which takes a cloud's coordinates as one row of bins."""
    weights, points = jnp.broadcast_arrays(weights, points)
    *batch, dimensions, groups = points.shape
    if math.prod(batch) == 0:
        return points[..., :1], points[..., :1]
    rows = [array.reshape(*batch, dimensions * groups) for array in (weights, points)]
    anchor, offset = run(locate, (dimensions,), *rows, beta[..., 0], work=SEVERAL_PASSES)
    return anchor[..., None], offset[..., None]
