"""MEC from a matrix of distances: on a graph, on a ring, or between rankings."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from mecjax.backends.jax import compiled
from mecjax.backends.stacked import Stacked
from mecjax.backends.xla import GPU
from mecjax.core.arguments import Numbers, aligned, as_array, as_floats, in_input_dtype, parameters
from mecjax.defaults import ALPHA, BETA
from mecjax.solvers.closeness import closeness
from mecjax.solvers.plan import most_exponent

__all__ = ["Consensus", "consensus"]


class Consensus(NamedTuple):
    """The least effort, and the first place that reaches it: -1 for a bad row or an empty one."""

    value: Float[Array, "*batch"]
    index: Int[Array, "*batch"]  # type: ignore[assignment]


def consensus(
    masses: Numbers,
    distances: Numbers,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    radius: Numbers = 0,
) -> Consensus:
    """The least effort to bring all groups to one of some places.

    Args:
        masses: Shape (..., groups).
        distances: Shape (..., groups, places), from each group to each place. The first places are
            the groups' own, so that part has a diagonal of zeros. Groups at a distance of 0 are
            one. A place that cannot be reached is infinitely far.
        alpha: As in `mecjax.mec`.
        beta: Likewise.
        radius: Likewise.

    >>> best = consensus([1, 1, 1], [[0, 1, 2], [1, 0, 1], [2, 1, 0]])
    >>> print(best.value, best.index)
    2.0 1
    """
    m = as_floats(masses, "masses", distances)
    d = as_array(distances, "distances", m.dtype)
    if m.ndim == 0 or d.ndim < 2 or not 0 < m.shape[-1] == d.shape[-2] <= d.shape[-1]:
        raise ValueError(
            "masses and distances must have the shapes (..., groups) and (..., groups, places), "
            f"with a place for each group, got {m.shape} and {d.shape}"
        )
    value, index = compiled(_consensus, (), m, d, parameters(m.dtype, alpha, beta, radius))
    return Consensus(in_input_dtype(value, masses, distances), index)


def _consensus(masses: Array, d: Array, numbers: dict[str, Array]) -> tuple[Array, Array]:
    arrays = aligned({"masses": masses, "distances": d[..., 0]}, numbers)
    d, ops = d.reshape(*arrays.pop("distances").shape, d.shape[-1]), Stacked(GPU, d.dtype)
    m, alpha, beta, *radius = (
        arrays[name][..., None] for name in ("masses", "alpha", "beta", "radius") if name in arrays
    )
    groups = m.shape[-2]
    own = jnp.eye(groups, d.shape[-1], dtype=bool).reshape((1,) * (d.ndim - 2) + d.shape[-2:])
    good = (m >= 0) & (m < jnp.inf) & jnp.where(own, d == 0, d >= 0)
    for exponent in (alpha, beta):
        good &= (exponent >= 1) & (exponent <= most_exponent(d.dtype))
    for value in radius:
        good &= (value >= 0) & (value < jnp.inf)
    valid = good.all((-2, -1), keepdims=True)
    m, alpha, beta = jnp.where(valid, m, 0), jnp.where(valid, alpha, 2), jnp.where(valid, beta, 2)
    reachable, r = d < jnp.inf, jnp.where(valid, radius[0], 0) if radius else None
    d = jnp.where(reachable, d, 0)

    near = jnp.where(reachable[..., :groups], closeness(ops, d[..., :groups], r), 0)
    sizes = (near * m.swapaxes(-1, -2)).sum(-1, keepdims=True)
    weight = (m, 1), (sizes, alpha - 1)
    # Places are compared in logarithms, where no effort overflows.
    logs = ops.log2_or_zero(m) + (alpha - 1) * ops.log2_or_zero(sizes) + beta * ops.log2_or_zero(d)
    logs = jnp.where(
        m > 0, jnp.where(reachable, jnp.where(d > 0, logs, -jnp.inf), jnp.inf), -jnp.inf
    )
    index = jnp.logaddexp2.reduce(lax.stop_gradient(logs), axis=-2, keepdims=True).argmin(
        -1, keepdims=True
    )
    chosen = (
        jnp.arange(d.shape[-1], dtype=index.dtype).reshape((1,) * (d.ndim - 1) + (-1,)) == index
    )
    value = ops.monomial(*weight, (jnp.where(chosen, d, 0).sum(-1, keepdims=True), beta)).sum(
        -2, keepdims=True
    )
    cut_off = (chosen & ~reachable & (m > 0)).any((-2, -1), keepdims=True)
    value = jnp.where(valid, jnp.where(cut_off, jnp.inf, value), jnp.nan)
    placed = (m > 0).any(-2, keepdims=True) & ~cut_off
    return value[..., 0, 0], jnp.where(placed, index, -1)[..., 0, 0]
