"""Attach the derivatives of `solvers.conditions` to what a solver has found.

Each rule is written in terms of functions that have rules, so higher orders are right too.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mecjax.backends.jax import everywhere, is_moving, jvp_of_moving, run, run_rarely
from mecjax.solvers import conditions
from mecjax.solvers.optimum import Optimum
from mecjax.solvers.problem import Data
from mecjax.traceable.anchors import mean_motion

_LN2 = math.log(2)


def _rule(function: Any) -> Any:
    return partial(function.defjvp, symbolic_zeros=True)


def _dot(slopes: Array, tangent: Array) -> Array:
    return (slopes * tangent).sum(-1, keepdims=True)


@jax.custom_jvp
def following(data: Data, anchor: Array) -> Array:
    """The anchor, moving with the mean position of its entries. An empty one stays."""
    return anchor


@_rule(following)
def _(primals: tuple[Data, Array], tangents: tuple[Data, Any]) -> tuple[Array, Array]:
    anchor, moved = following(*primals), tangents[0].positions
    if not is_moving(moved):
        return anchor, jnp.zeros_like(anchor)
    parts = run(conditions.parts, (), *lax.stop_gradient(primals), passes=math.inf)
    return anchor, mean_motion(parts, moved)


@jax.custom_jvp
def optimal_offset(data: Data, best: Optimum) -> Array:
    """The offset, moving so that the effort's slope stays 0."""
    return best.offset


@_rule(optimal_offset)
def _(primals: tuple[Data, Optimum], tangents: tuple[Data, Any]) -> tuple[Array, Array]:
    data, best = primals
    offset = optimal_offset(data, best)

    def balance(data: Data) -> tuple[Array, Array]:
        return run(conditions.balance, (), data, following(data, best.anchor), offset, passes=6)

    (_, give), (push, _) = jvp_of_moving(balance, (data,), tangents[:1])
    return offset, give * push


def _change(squared: bool, data: Data, best: Optimum, shift: Array, moved: Data) -> Array:
    """2^shift times the change in the minimum when the data move."""
    by = tuple(
        name for name in Data._fields if name != "radius" and is_moving(getattr(moved, name))
    )
    point = following(data, best.anchor), optimal_offset(data, best)
    passes = 2 if by == ("masses",) else math.inf
    slopes = run(conditions.partials, (squared, by), data, *point, shift, passes=passes)
    if "beta" in by and best.highest is not None:
        interval = lax.stop_gradient((data, best.anchor, best.highest, shift))
        gain = lax.cond(
            everywhere(data.beta != 1),
            lambda: lax.stop_gradient(jnp.zeros_like(slopes.beta)),
            lambda: run_rarely(conditions.gain_within_medians, (), *interval),
        )
        slopes = slopes._replace(beta=slopes.beta + gain)
    changes = (_dot(getattr(slopes, name), getattr(moved, name)) for name in by)
    return sum(changes, jnp.zeros_like(best.anchor))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def minimum(squared: bool, data: Data, best: Optimum) -> Array:
    """The least effort. `squared` says that α is 2."""
    return best.value


@_rule(minimum)
def _(
    squared: bool, primals: tuple[Data, Optimum], tangents: tuple[Data, Any]
) -> tuple[Array, Array]:
    no_shift = jnp.zeros((1,) * primals[0].masses.ndim, primals[0].masses.dtype)
    return minimum(squared, *primals), _change(squared, *primals, no_shift, tangents[0])


@jax.custom_jvp
def _log_minimum(data: Data, best: Optimum) -> Array:
    return best.log_value


@_rule(_log_minimum)
def _(primals: tuple[Data, Optimum], tangents: tuple[Data, Any]) -> tuple[Array, Array]:
    log = _log_minimum(*primals)
    return log, _change(False, *primals, -log, tangents[0]) / _LN2


@jax.custom_jvp
def normalized(data: Data, best: Optimum) -> Array:
    """(minimum / its maximum)^(1/β). At a consensus it has no derivative, and gets 0."""
    return best.normalized


@_rule(normalized)
def _(primals: tuple[Data, Optimum], tangents: tuple[Data, Any]) -> tuple[Array, Array]:
    """The root's slope goes into the shift: near a consensus it would overflow by itself."""
    (data, best), moved = primals, tangents[0]
    divided = jnp.isfinite(best.log_value)
    log_value = jnp.where(divided, best.log_value, 0)
    best = best._replace(anchor=jnp.where(divided, best.anchor, jnp.nan), log_value=log_value)
    log_value = _log_minimum(data, best)

    def log_root(data: Data) -> Array:
        masses, alpha, beta = (
            jnp.where(divided, a, 2) for a in (data.masses, data.alpha, data.beta)
        )
        unit = lax.stop_gradient(masses.max(-1, keepdims=True))
        log_half = jnp.log2((masses / unit).sum(-1, keepdims=True) / 2) + jnp.log2(unit)
        return 1 + (log_value - 1 - alpha * log_half) / beta

    log, direct = jvp_of_moving(log_root, (data,), (moved,))
    shift = log - log_value - jnp.log2(jnp.where(divided, data.beta, 2))
    change = (
        _change(False, data, best, shift, moved)
        + jnp.where(divided, _LN2 * jnp.exp2(log), 0) * direct
    )
    return normalized(*primals), change
