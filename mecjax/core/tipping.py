"""The tipping point: how much of a group must move before polarization rises."""

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from mecjax.core.arguments import (
    Distribution,
    Numbers,
    aligned,
    as_array,
    distribution,
    in_input_dtype,
    parameters,
)
from mecjax.core.layout import arrange, per_row
from mecjax.core.optimum import Method, choose, optimum
from mecjax.defaults import ALPHA, BETA

# The parts of the group that are tried, in order: none, 2^-40 to 2^-8, then every 128th.
_PROBES = np.concatenate([[0], 2.0 ** np.arange(-40, -7), np.arange(1, 129) / 128])

# A change of fewer ulps of MEC than this could be rounding.
_NOISE_ULPS = 16


class _Search(NamedTuple):
    """MEC before the move, and the parts of the group between which it starts to exceed that."""

    before: Array
    lower: Array
    higher: Array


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
    data = distribution(masses, positions)
    numbers = {
        "source": _index(source, data.masses.shape[-1]),
        "target": as_array(target, "target", data.masses.dtype),
        **parameters(data, alpha, beta),
    }
    result = _tipping_point(*aligned(data, numbers), method=choose(beta))
    return in_input_dtype(result, masses, positions)


def _index(source: Numbers, bins: int) -> Array:
    index = jnp.asarray(source)
    if not jnp.issubdtype(index.dtype, jnp.integer):
        raise ValueError(f"source must be the index of a group, an integer, got {index.dtype}")
    if isinstance(source, Integral) and not -bins <= int(source) < bins:
        raise ValueError(f"source {source} is no index into {bins} bins")
    return index.astype(jnp.int32)


@partial(jax.jit, static_argnames="method")
def _tipping_point(
    masses: Array,
    positions: Array,
    source: Array,
    target: Array,
    alpha: Array,
    beta: Array,
    method: Method,
) -> Array:
    bins = masses.shape[-1]
    chosen = lax.broadcasted_iota(jnp.int32, positions.shape, positions.ndim - 1) == source % bins
    origin = jnp.where(chosen, positions, 0).sum(-1, keepdims=True)
    good = (masses >= 0) & (masses < jnp.inf)
    masses = jnp.where(good, masses, 0)
    unit = lax.stop_gradient(masses.max(-1, keepdims=True))
    unit = jnp.where(unit > 0, unit, 1)
    movable = jnp.where(positions == origin, masses / unit, 0)
    staying = jnp.where(positions == origin, 0, masses / unit)
    group = movable.sum(-1, keepdims=True)

    def after(part: Array) -> Array:
        """MEC once this part of the group has moved."""
        moved = _append(staying + (1 - part) * movable, part * group)
        m, x, a, b = arrange(moved, _append(positions, target), alpha, beta)
        best = optimum(Distribution(m, x, "any"), a, b, method)
        return per_row(best.units.effort(best.value()), m)[..., None]

    rows = jnp.zeros_like(group + target + alpha + beta)
    search = _search(lambda part: lax.stop_gradient(after(part)), lax.stop_gradient(rows))
    crosses = (search.lower > 0) & (search.higher <= 1)
    part = lax.custom_root(
        lambda part: jnp.where(crosses, after(part) - after(rows), part),
        jnp.where(crosses, (search.lower + search.higher) / 2, 0),
        solve=lambda _, found: found,
        tangent_solve=lambda linear, value: value / linear(jnp.ones_like(value)),
    )
    valid = good.all(-1, keepdims=True) & (-bins <= source) & (source < bins)
    return jnp.where(valid & (search.higher <= 1), part * group * unit, jnp.nan)[..., 0]


def _append(entries: Array, last: Array) -> Array:
    batch = jnp.broadcast_shapes(entries.shape[:-1], last.shape[:-1])
    both = (jnp.broadcast_to(array, (*batch, array.shape[-1])) for array in (entries, last))
    return jnp.concatenate(list(both), axis=-1)


def _search(after: Callable[[Array], Array], rows: Array) -> _Search:
    """Probe, then bisect. One loop does both, so that the solver is compiled once."""
    probes = jnp.asarray(_PROBES, rows.dtype)
    info = jnp.finfo(rows.dtype)

    def step(i: Array, search: _Search) -> _Search:
        probing = i < len(probes)
        middle = (search.lower + jnp.minimum(search.higher, 1)) / 2
        part = jnp.where(probing, probes[jnp.minimum(i, len(probes) - 1)], middle)
        value = after(part)
        before = jnp.where(i == 0, value, search.before)
        noise = jnp.where(probing, _NOISE_ULPS * info.eps * before, 0)
        unsettled = jnp.where(probing, search.higher > 1, (search.lower > 0) & (search.higher <= 1))
        rises = value > before + noise
        falls = jnp.where(probing, value < before - noise, ~rises)
        return _Search(
            before,
            jnp.where(unsettled & falls, part, search.lower),
            jnp.where(unsettled & rises, part, search.higher),
        )

    start = _Search(rows, rows, rows + jnp.inf)
    return lax.fori_loop(0, len(probes) + info.nmant, step, start)
