"""The tipping point: how much of a group must move before polarization rises."""

from functools import partial
from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from mecjax.backends.jax import compiled, jvp_of_moving, run
from mecjax.defaults import ALPHA, BETA
from mecjax.solvers.problem import Data
from mecjax.solvers.tipping import Transfer, critical_part, transfer
from mecjax.traceable.distribution import Distribution, distribution
from mecjax.traceable.dtypes import Numbers, in_input_dtype, parameters
from mecjax.traceable.line.functions import arrays_of
from mecjax.traceable.line.optimum import minimum
from mecjax.traceable.line.solve import Plans, by_plan, choose


def tipping_point(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    source: Numbers,
    target: Numbers,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
) -> Float[Array, "*batch"]:
    """The least mass k that raises MEC when it moves from one group to a target position.

    The change Δ(k) may cross zero more than once, and this is the first crossing that the search
    sees. It tries every 128th of the group's mass, and every halving below that down to 2^-40,
    then bisects. So it finds any stretch of positive Δ that is wider than 1/128 of the group's
    mass. A change within 16 ulps of MEC counts as none.

    Args:
        masses: As in `mec`. The result is in their units.
        positions: As in `mec`.
        source: The index of an entry. All the mass at its position is free to move.
        target: The position that the mass moves to, empty or occupied.
        alpha: As in `mec`.
        beta: As in `mec`.

    Returns:
        The critical mass: 0 where MEC rises at once, NaN where it never does. Both have
        derivative 0.

    >>> k = tipping_point([40, 60], [0.25, 0.75], source=1, target=1, alpha=2, beta=2)
    >>> print(f"{k:.2f}")
    17.16
    """
    given = distribution(masses, positions, radius=0)
    numbers = parameters(given.masses.dtype, alpha, beta)
    plans = choose("any", numbers["alpha"], numbers["beta"])
    numbers["source"] = _index(source, given.masses.shape[-1])
    numbers["target"] = given.relative(target, "target")
    return in_input_dtype(compiled(_tipping_point, (plans,), given, numbers), masses, positions)


def _index(source: Numbers, bins: int) -> Array:
    index = jnp.asarray(source)
    if not jnp.issubdtype(index.dtype, jnp.integer):
        raise ValueError(f"source must be the index of a group, an integer, got {index.dtype}")
    if isinstance(source, Integral) and not -bins <= int(source) < bins:
        raise ValueError(f"source {source} is no index into {bins} bins")
    return index.astype(jnp.int32)


def _tipping_point(plans: Plans, given: Distribution, numbers: dict[str, Array]) -> Array:
    arrays = arrays_of(given, numbers)
    source, target, data = arrays.pop("source"), arrays.pop("target"), Data(**arrays)
    bins = data.masses.shape[-1]
    index = jnp.arange(bins, dtype=source.dtype).reshape((1,) * (source.ndim - 1) + (bins,))
    origin = jnp.where(index == source % bins, data.positions, 0).sum(-1, keepdims=True)
    good = (data.masses >= 0) & (data.masses < jnp.inf)
    masses = jnp.where(good, data.masses, 0)
    unit = lax.stop_gradient(masses.max(-1, keepdims=True))
    unit = jnp.where(unit > 0, unit, 1)

    move = transfer(jnp, data._replace(masses=masses / unit), origin, target)
    still = lax.stop_gradient(move)
    part = by_plan(plans, data, lambda plan: critical_part(run, plan, still))
    valid = good.all(-1, keepdims=True) & (-bins <= source) & (source < bins) & (part >= 0)
    mass = _on_crossing(plans, move, jnp.where(valid, part, 0)) * move.moved[..., -1:] * unit
    return jnp.where(valid, mass, jnp.nan)[..., 0]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _on_crossing(plans: Plans, move: Transfer, part: Array) -> Array:
    """The part, moving so that MEC stays what it was before the move."""
    return part


@partial(_on_crossing.defjvp, symbolic_zeros=True)
def _(plans: Plans, primals: tuple[Transfer, Array], tangents: Any) -> tuple[Array, Array]:
    move, part = primals[0], _on_crossing(plans, *primals)

    def rise(move: Transfer, part: Array) -> Array:
        return minimum(plans, move.after(part)) - minimum(plans, move.after(jnp.zeros_like(part)))

    _, slope = jax.jvp(partial(rise, move), (part,), (jnp.ones_like(part),))
    _, push = jvp_of_moving(lambda move: rise(move, part), (move,), tangents[:1])
    return part, push * jnp.where(part > 0, -1 / jnp.where(part > 0, slope, 1), 0)
