"""Attach the derivatives of `solvers.derivatives` to what a solver has found.

Each function here returns a number that is known already, and its rule says how that number moves
with the data. The rules are written in terms of each other, so higher orders are right too.
"""

import math
from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from mecjax.backends.costs import RARE, SEVERAL_PASSES, Work
from mecjax.backends.jax import run
from mecjax.backends.transforms import everywhere, is_moving, jvp_of_moving
from mecjax.solvers import derivatives
from mecjax.solvers.problem import NO_ANCHOR
from mecjax.traceable.anchors import mean_motion
from mecjax.traceable.distribution import JaxData
from mecjax.traceable.line.solve import Optimum

_LN2 = math.log(2)

_WORK_OF_BALANCE = Work(powers=6)
_WORK_OF_SLOPES_BY_MASS = Work(powers=2)

# A batch and its optimum, or their tangents. Only the batch moves by itself.
_Solved = tuple[JaxData, Optimum]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def minimum(alpha_is_two: bool, batch: JaxData, best: Optimum) -> Array:
    """Return the least effort, which moves by the envelope theorem."""
    return best["value"]


@partial(minimum.defjvp, symbolic_zeros=True)
def _minimum_jvp(alpha_is_two: bool, primals: _Solved, tangents: _Solved) -> tuple[Array, Array]:
    (batch, best), (motion, _) = primals, tangents
    no_shift = jnp.zeros((1,) * batch.masses.ndim, batch.masses.dtype)
    change = _change_in_minimum(alpha_is_two, batch, best, no_shift, motion)
    return minimum(alpha_is_two, batch, best), change


def _change_in_minimum(
    alpha_is_two: bool, batch: JaxData, best: Optimum, shift: Array, motion: JaxData
) -> Array:
    """Return 2^shift times the change in the minimum when the data move."""
    # The radius acts only through the sizes.
    fields = tuple(field for field in moving_fields(motion) if field != "radius")
    anchor = moving_anchor(batch, best["anchor"])
    offset = optimal_offset(batch, best)
    work = _WORK_OF_SLOPES_BY_MASS if fields == ("masses",) else SEVERAL_PASSES
    static = alpha_is_two, fields
    slopes = list(
        run(derivatives.partial_derivatives, static, batch, anchor, offset, shift, work=work)
    )
    if "beta" in fields and "highest" in best:
        place = fields.index("beta")
        slopes[place] += _gain_within_medians(batch, best, shift, like=slopes[place])
    return change_by_slopes(fields, slopes, motion, like=best["anchor"])


def _gain_within_medians(batch: JaxData, best: Optimum, shift: Array, like: Array) -> Array:
    """Return what the slope in β gains at β = 1. The search runs only if some row needs it."""
    interval = lax.stop_gradient((batch, best["anchor"], best["highest"], shift))
    return lax.cond(
        everywhere(batch.beta != 1),
        lambda: lax.stop_gradient(jnp.zeros_like(like)),
        lambda: run(derivatives.gain_within_medians, (), *interval, work=RARE),
    )


def moving_fields(motion: JaxData) -> tuple[str, ...]:
    """Name the fields of the data whose tangents are not known to be 0."""
    return tuple(field for field, tangent in motion._asdict().items() if is_moving(tangent))


def change_by_slopes(
    fields: Sequence[str], slopes: Sequence[Array], motion: JaxData, like: Array
) -> Array:
    """Return Σ slope · tangent over these fields and their bins, in the shape of `like`."""
    change = jnp.zeros_like(like)
    for field, slope in zip(fields, slopes, strict=True):
        change += (slope * getattr(motion, field)).sum(-1, keepdims=True)
    return change


@jax.custom_jvp
def moving_anchor(batch: JaxData, anchor: Array) -> Array:
    """Return the anchor, which moves with the mean position of its entries. An empty one stays."""
    return anchor


@partial(moving_anchor.defjvp, symbolic_zeros=True)
def _moving_anchor_jvp(
    primals: tuple[JaxData, Array], tangents: tuple[JaxData, Array]
) -> tuple[Array, Array]:
    anchor = moving_anchor(*primals)
    motion, _ = tangents
    if not is_moving(motion.positions):
        return anchor, jnp.zeros_like(anchor)
    parts = run(derivatives.parts_of_anchor, (), *lax.stop_gradient(primals), work=SEVERAL_PASSES)
    return anchor, mean_motion(parts, motion.positions)


def moving_anchors(batch: JaxData, best: Optimum) -> tuple[Array, Array]:
    """Return the anchors of the lowest and of the highest consensus point."""
    highest = best.get("highest", best["anchor"])
    return moving_anchor(batch, best["anchor"]), moving_anchor(batch, highest)


@jax.custom_jvp
def optimal_offset(batch: JaxData, best: Optimum) -> Array:
    """Return the offset, which moves so that the effort's slope stays 0."""
    return best["offset"]


@partial(optimal_offset.defjvp, symbolic_zeros=True)
def _optimal_offset_jvp(primals: _Solved, tangents: _Solved) -> tuple[Array, Array]:
    (batch, best), (motion, _) = primals, tangents
    offset = optimal_offset(batch, best)

    def balance(batch: JaxData) -> tuple[Array, Array]:
        anchor = moving_anchor(batch, best["anchor"])
        return run(derivatives.balance, (), batch, anchor, offset, work=_WORK_OF_BALANCE)

    (_, compliance), (change_in_slope, _) = jvp_of_moving(balance, (batch,), (motion,))
    return offset, compliance * change_in_slope


@jax.custom_jvp
def _log_minimum(batch: JaxData, best: Optimum) -> Array:
    """Return log₂ of the least effort."""
    return best["log_value"]


@partial(_log_minimum.defjvp, symbolic_zeros=True)
def _log_minimum_jvp(primals: _Solved, tangents: _Solved) -> tuple[Array, Array]:
    (batch, best), (motion, _) = primals, tangents
    log = _log_minimum(batch, best)
    relative_change = _change_in_minimum(False, batch, best, -log, motion)
    return log, relative_change / _LN2


@jax.custom_jvp
def normalized(batch: JaxData, best: Optimum) -> Array:
    """Return (minimum / its maximum)^(1/β). At a consensus it has no derivative, and gets 0."""
    return best["normalized"]


@partial(normalized.defjvp, symbolic_zeros=True)
def _normalized_jvp(primals: _Solved, tangents: _Solved) -> tuple[Array, Array]:
    """The result moves with the minimum, and directly with the total mass, α and β."""
    (batch, best), (motion, _) = primals, tangents
    is_divided = jnp.isfinite(best["log_value"])
    best = best | {
        "anchor": jnp.where(is_divided, best["anchor"], NO_ANCHOR),  # this empties the row
        "log_value": jnp.where(is_divided, best["log_value"], 0),
    }
    log_minimum = _log_minimum(batch, best)

    def or_harmless(values: Array) -> Array:
        return jnp.where(is_divided, values, 2)

    def log_normalized(batch: JaxData) -> Array:
        """Return log₂ of (minimum / maximum)^(1/β). The maximum is 2 · (mass / 2)^α / 2^β."""
        masses, alpha, beta = map(or_harmless, (batch.masses, batch.alpha, batch.beta))
        unit = lax.stop_gradient(masses.max(-1, keepdims=True))
        half_in_units = (masses / unit).sum(-1, keepdims=True) / 2
        log_half_mass = jnp.log2(half_in_units) + jnp.log2(unit)
        return 1 + (log_minimum - 1 - alpha * log_half_mass) / beta

    log, direct_change_in_log = jvp_of_moving(log_normalized, (batch,), (motion,))
    directly = jnp.where(is_divided, _LN2 * jnp.exp2(log), 0) * direct_change_in_log
    # The root's slope goes in as a shift. Near a consensus it would overflow by itself.
    log_slope = log - log_minimum - jnp.log2(or_harmless(batch.beta))
    with_the_minimum = _change_in_minimum(False, batch, best, log_slope, motion)
    return normalized(*primals), with_the_minimum + directly
