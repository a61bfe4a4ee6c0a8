"""MEC for opinions in several dimensions, at Euclidean distances."""

from collections.abc import Callable
from numbers import Real
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mecjax.backends.jax import compiled
from mecjax.backends.values import AnyArray
from mecjax.defaults import ALPHA, BETA
from mecjax.solvers.in_space import MOST_BETA
from mecjax.traceable.distribution import centred
from mecjax.traceable.dtypes import (
    Numbers,
    Parameters,
    as_array,
    as_given,
    as_parameters,
    in_input_dtype,
    in_one_rank,
    is_plain_number,
    with_rank,
    working_dtype,
)
from mecjax.traceable.line import functions as on_a_line
from mecjax.traceable.space import derivatives
from mecjax.traceable.space.cloud import Cloud, Location, find_consensus, make_cloud

_Result = TypeVar("_Result")


class Consensus(NamedTuple):
    """The least effort, and a point that reaches it. At β = 1, groups on a line may have many."""

    value: Float[Array, "*batch"]
    point: Float[Array, "*batch dimensions"]


class _Solved(NamedTuple):
    """A cloud as measured from its `origin`, its consensus point, and which rows are valid."""

    cloud: Cloud
    location: Location
    valid: Array
    origin: Array


def mec(
    masses: Numbers,
    points: Numbers,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    radius: Numbers = 0,
) -> Float[Array, "*batch"]:
    """Return min over y of Σ mass · size^(α-1) · ‖point - y‖^β, where a size is the mass nearby.

    Args:
        masses: Shape (..., groups).
        points: Shape (..., groups, dimensions).
        alpha: As in `mecjax.mec`.
        beta: As in `mecjax.mec`, but at most 20 in two dimensions or more.
        radius: As in `mecjax.mec`.

    >>> print(f"{mec([1, 1, 1, 1], [[0, 0], [0, 6], [8, 0], [8, 6]], beta=2):.1f}")
    100.0
    """
    weights, places = _as_arrays(masses, points)
    if places.shape[-1] == 1:
        value = on_a_line.mec(weights, places[..., 0], alpha=alpha, beta=beta, radius=radius)
    else:
        value = _in_space(_value, weights, places, alpha, beta, radius)
    return in_input_dtype(value, masses, points)


def consensus(
    masses: Numbers,
    points: Numbers,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    radius: Numbers = 0,
) -> Consensus:
    """Return MEC with the point y that reaches it.

    The arguments are those of `spatial.mec`. A row without mass has the value 0 and the point NaN.

    >>> print(consensus([3, 1, 1], [[1, 2], [5, 0], [0, 7]], beta=1).point)
    [1. 2.]
    """
    weights, places = _as_arrays(masses, points)
    if places.shape[-1] == 1:
        line = on_a_line.consensus(weights, places[..., 0], alpha=alpha, beta=beta, radius=radius)
        best = Consensus(line.value, line.point[..., None])
    else:
        best = _in_space(_consensus, weights, places, alpha, beta, radius)
    return in_input_dtype(best, masses, points)


def effort_shares(
    masses: Numbers,
    points: Numbers,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    radius: Numbers = 0,
) -> Float[Array, "*batch groups"]:
    """Return each entry's part of MEC, as `mecjax.effort_shares` does on a line.

    The arguments are those of `spatial.mec`.

    >>> print(f"{effort_shares([10, 90], [[0, 0], [1, 1]], alpha=1, beta=2)[0]:.2f}")
    0.90
    """
    weights, places = _as_arrays(masses, points)
    if places.shape[-1] == 1:
        positions = places[..., 0]
        shares = on_a_line.effort_shares(weights, positions, alpha=alpha, beta=beta, radius=radius)
    else:
        shares = _in_space(_effort_shares, weights, places, alpha, beta, radius)
    return in_input_dtype(shares, masses, points)


def _as_arrays(masses: Numbers, points: Numbers) -> tuple[Array, AnyArray]:
    weights = as_array(masses, "masses", working_dtype(masses, points))
    places = as_given(points, "points")
    if weights.ndim >= 1 and places.ndim >= 2:
        *_, groups, dimensions = places.shape
        if weights.shape[-1] == groups and groups > 0 and dimensions > 0:
            return weights, places
    raise ValueError(
        "masses and points must have the shapes (..., groups) and (..., groups, dimensions), "
        f"with at least one of each, got {weights.shape} and {places.shape}"
    )


def _in_space(
    result: Callable[[_Solved], _Result],
    masses: Array,
    points: AnyArray,
    alpha: Numbers,
    beta: Numbers,
    radius: Numbers,
) -> _Result:
    """Check the parameters, solve, and work out this result."""
    masses, points, origin = centred(masses, points, radius)
    parameters = as_parameters(masses.dtype, alpha, beta, radius)
    if isinstance(beta, Real) and float(beta) > MOST_BETA:
        raise ValueError(f"beta must be at most {MOST_BETA} in several dimensions, got {beta}")
    needs_sizes = not is_plain_number(alpha, 1)
    return compiled(_solve, (result, needs_sizes), masses, points, origin, parameters)


def _solve(
    result: Callable[[_Solved], _Result],
    needs_sizes: bool,
    masses: Array,
    points: Array,
    origin: Array,
    parameters: Parameters,
) -> _Result:
    arrays = in_one_rank({"masses": masses, "points": points[..., 0]}, parameters)
    points = with_rank(points, arrays.pop("points").ndim + 1)
    with_dimensions = {name: array[..., None, :] for name, array in arrays.items()}
    cloud, valid = make_cloud(
        points=points.swapaxes(-1, -2), needs_sizes=needs_sizes, **with_dimensions
    )

    location = find_consensus(cloud)
    valid &= jnp.isfinite(location.offset).all(-2, keepdims=True)
    location = location._replace(offset=jnp.where(valid, location.offset, 0))
    return result(_Solved(cloud, location, valid, origin))


def _value(solved: _Solved) -> Array:
    value = derivatives.minimum(solved.cloud, solved.location)
    return jnp.where(solved.valid, value, jnp.nan)[..., 0, 0]


def _consensus(solved: _Solved) -> Consensus:
    has_mass = (solved.cloud.masses > 0).any(-1, keepdims=True)
    point = derivatives.consensus_point(solved.cloud, solved.location)
    point = jnp.where(solved.valid & has_mass, point, jnp.nan)[..., 0]
    return Consensus(_value(solved), with_rank(solved.origin, point.ndim) + point)


def _effort_shares(solved: _Solved) -> Array:
    shares = derivatives.effort_shares(solved.cloud, solved.location)
    return jnp.where(solved.valid, shares, jnp.nan)[..., 0, :]
