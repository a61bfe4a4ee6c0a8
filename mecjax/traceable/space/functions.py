"""MEC for opinions in several dimensions, at Euclidean distances.

`masses` has the shape (..., groups), and `points` the shape (..., groups, dimensions). The rest is
as in `mecjax.mec`, except that β is at most 20 in two dimensions or more.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mecjax.backends.jax import compiled
from mecjax.defaults import ALPHA, BETA
from mecjax.solvers.space.locate import MOST_BETA
from mecjax.traceable.distribution import centred
from mecjax.traceable.dtypes import (
    Numbers,
    aligned,
    as_floats,
    as_given,
    in_input_dtype,
    parameters,
)
from mecjax.traceable.line import functions as on_a_line
from mecjax.traceable.space import cloud as space
from mecjax.traceable.space import derivatives as space_derivatives


class Consensus(NamedTuple):
    """The least effort, and a point that reaches it. At β = 1, groups on a line may have many."""

    value: Float[Array, "*batch"]
    point: Float[Array, "*batch dimensions"]


def mec(
    masses: Numbers,
    points: Numbers,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    radius: Numbers = 0,
) -> Float[Array, "*batch"]:
    """min over y of Σ mass · size^(α-1) · ‖point - y‖^β, where a size is the mass nearby.

    >>> print(f"{mec([1, 1, 1, 1], [[0, 0], [0, 6], [8, 0], [8, 6]], beta=2):.1f}")
    100.0
    """
    return _solved(_mec, on_a_line.mec, masses, points, alpha, beta, radius)


def consensus(
    masses: Numbers,
    points: Numbers,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    radius: Numbers = 0,
) -> Consensus:
    """MEC with the point y that reaches it. A row without mass has the value 0 and the point NaN.

    >>> print(consensus([3, 1, 1], [[1, 2], [5, 0], [0, 7]], beta=1).point)
    [1. 2.]
    """

    def in_one(*arguments: Any, **options: Any) -> Consensus:
        best = on_a_line.consensus(*arguments, **options)
        return Consensus(best.value, best.point[..., None])

    return _solved(_consensus, in_one, masses, points, alpha, beta, radius)


def effort_shares(
    masses: Numbers,
    points: Numbers,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    radius: Numbers = 0,
) -> Float[Array, "*batch groups"]:
    """Each entry's part of MEC, as in `mecjax.effort_shares`.

    >>> print(f"{effort_shares([10, 90], [[0, 0], [1, 1]], alpha=1, beta=2)[0]:.2f}")
    0.90
    """
    return _solved(_effort_shares, on_a_line.effort_shares, masses, points, alpha, beta, radius)


def _solved(
    function: Callable[..., Any],
    in_one: Callable[..., Any],
    masses: Numbers,
    points: Numbers,
    alpha: Numbers,
    beta: Numbers,
    radius: Numbers,
) -> Any:
    m, x = as_floats(masses, "masses", points), as_given(points, "points")
    if m.ndim == 0 or x.ndim < 2 or m.shape[-1] != x.shape[-2] or 0 in x.shape[-2:]:
        raise ValueError(
            "masses and points must have the shapes (..., groups) and (..., groups, dimensions), "
            f"with at least one of each, got {m.shape} and {x.shape}"
        )
    if x.shape[-1] == 1:
        result = in_one(m, x[..., 0], alpha=alpha, beta=beta, radius=radius)
        return in_input_dtype(result, masses, points)
    m, x, origin = centred(m, x, radius)
    numbers = parameters(m.dtype, alpha, beta, radius)
    if isinstance(beta, Real) and float(beta) > MOST_BETA:
        raise ValueError(f"beta must be at most {MOST_BETA} in several dimensions, got {beta}")
    needs_sizes = not (isinstance(alpha, Real) and alpha == 1)
    result = compiled(_on_cloud, (function, needs_sizes), m, x, origin, numbers)
    return in_input_dtype(result, masses, points)


def _on_cloud(
    function: Callable[..., Any],
    needs_sizes: bool,
    masses: Array,
    points: Array,
    origin: Array,
    numbers: dict[str, Array],
) -> Any:
    arrays = aligned({"masses": masses, "points": points[..., 0]}, numbers)
    shape = arrays.pop("points").shape
    arrays = {name: array[..., None, :] for name, array in arrays.items()}
    points = points.reshape(*shape, points.shape[-1]).swapaxes(-1, -2)
    cloud, valid = space.make_cloud(points=points, needs_sizes=needs_sizes, **arrays)
    found = space.find_consensus(cloud)
    valid &= jnp.isfinite(found.offset).all(-2, keepdims=True)
    found = found._replace(offset=jnp.where(valid, found.offset, 0))
    return function(cloud, found, valid, origin)


def _mec(cloud: space.Cloud, found: space.Location, valid: Array, _: Array) -> Array:
    return jnp.where(valid, space_derivatives.minimum(cloud, found), jnp.nan)[..., 0, 0]


def _consensus(cloud: space.Cloud, found: space.Location, valid: Array, origin: Array) -> Consensus:
    known = valid & (cloud.masses > 0).any(-1, keepdims=True)
    point = jnp.where(known, space_derivatives.consensus_point(cloud, found), jnp.nan)[..., 0]
    origin = origin.reshape((1,) * (point.ndim - origin.ndim) + origin.shape)
    return Consensus(_mec(cloud, found, valid, origin), origin + point)


def _effort_shares(cloud: space.Cloud, found: space.Location, valid: Array, _: Array) -> Array:
    return jnp.where(valid, space_derivatives.effort_shares(cloud, found), jnp.nan)[..., 0, :]
