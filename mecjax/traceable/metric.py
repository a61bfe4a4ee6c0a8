"""MEC from a matrix of distances: on a graph, on a ring, or between rankings."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from mecjax.backends.jax import compiled
from mecjax.backends.stacked import Stacked
from mecjax.backends.xla import PLAIN
from mecjax.checks import is_valid_amount, is_valid_exponent
from mecjax.defaults import ALPHA, BETA
from mecjax.solvers.closeness import closeness
from mecjax.traceable.anchors import first_highest
from mecjax.traceable.dtypes import (
    Numbers,
    Parameters,
    as_array,
    as_parameters,
    in_input_dtype,
    in_one_rank,
    working_dtype,
)

# Efforts tie if their logarithms differ by no more than this many roundings of their terms.
_TIE_ULPS = 2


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
    """Return min over the places j of Σ mass^α · distances[:, j]^β, and the place that reaches it.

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
    dtype = working_dtype(masses, distances)
    mass_array = as_array(masses, "masses", dtype)
    distance_array = as_array(distances, "distances", dtype)
    _check_shapes(mass_array.shape, distance_array.shape)
    parameters = as_parameters(dtype, alpha, beta, radius)
    value, index = compiled(_consensus, (), mass_array, distance_array, parameters)
    return Consensus(in_input_dtype(value, masses, distances), index)


def _check_shapes(of_masses: tuple[int, ...], of_distances: tuple[int, ...]) -> None:
    if len(of_masses) >= 1 and len(of_distances) >= 2:
        *_, groups, places = of_distances
        if of_masses[-1] == groups and 0 < groups <= places:
            return
    raise ValueError(
        "masses and distances must have the shapes (..., groups) and (..., groups, places), "
        f"with a place for each group, got {of_masses} and {of_distances}"
    )


class _Places(NamedTuple):
    """A checked problem. All arrays end in the axes (groups, places), each of which may be 1."""

    masses: Array
    distances: Array
    is_reachable: Array
    alpha: Array
    beta: Array
    radius: Array | None


def _consensus(masses: Array, distances: Array, parameters: Parameters) -> tuple[Array, Array]:
    places, valid = _checked(masses, distances, parameters)
    ops = Stacked(PLAIN, masses.dtype)
    sizes = _sizes(ops, places)
    is_chosen = first_highest(_is_cheapest(*lax.stop_gradient((places, sizes))))

    to_chosen = jnp.where(is_chosen, places.distances, 0).sum(-1, keepdims=True)
    powers = (places.masses, 1), (sizes, places.alpha - 1), (to_chosen, places.beta)
    efforts = jnp.asarray(ops.monomial(*powers))
    occupied = places.masses > 0
    is_cut_off = (is_chosen & occupied & ~places.is_reachable).any((-2, -1))
    value = jnp.where(is_cut_off, jnp.inf, efforts.sum((-2, -1)))
    has_a_place = occupied.any((-2, -1)) & ~is_cut_off
    index = is_chosen[..., 0, :].argmax(-1)
    return jnp.where(valid, value, jnp.nan), jnp.where(has_a_place, index, -1)


def _checked(masses: Array, distances: Array, parameters: Parameters) -> tuple[_Places, Array]:
    """Return the problem, and which of its rows are valid. The others are left without mass."""
    groups, places = distances.shape[-2:]
    arrays = in_one_rank({"masses": masses, "distances": distances[..., 0]}, parameters)
    distances = distances.reshape(*arrays.pop("distances").shape, places)
    arrays = {name: array[..., None] for name, array in arrays.items()}
    masses, alpha, beta = arrays["masses"], arrays["alpha"], arrays["beta"]
    radius = arrays.get("radius")

    is_own_place = jnp.broadcast_to(jnp.eye(groups, places, dtype=bool), distances.shape)
    # XLA takes `abs(x) >= 0` for true, so NaN needs a test of its own.
    is_a_distance = (distances >= 0) & ~jnp.isnan(distances)
    good = jnp.where(is_own_place, distances == 0, is_a_distance)
    good &= is_valid_amount(masses)
    good &= is_valid_exponent(alpha, masses.dtype) & is_valid_exponent(beta, masses.dtype)
    if radius is not None:
        good &= is_valid_amount(radius)
    valid = good.all((-2, -1), keepdims=True)

    is_reachable = distances < jnp.inf
    problem = _Places(
        masses=jnp.where(valid, masses, 0),
        distances=jnp.where(is_reachable, distances, 0),
        is_reachable=is_reachable,
        alpha=jnp.where(valid, alpha, 2),
        beta=jnp.where(valid, beta, 2),
        radius=None if radius is None else jnp.where(valid, radius, 0),
    )
    return problem, valid[..., 0, 0]


def _sizes(ops: Stacked, places: _Places) -> Array:
    """Return the mass that each group identifies with."""
    groups = places.masses.shape[-2]
    # The first places are the groups' own.
    distances = places.distances[..., :groups]
    is_reachable = places.is_reachable[..., :groups]
    parts = jnp.asarray(closeness(ops, distances, places.radius))
    parts = jnp.where(is_reachable, parts, 0)
    masses_of_others = places.masses.swapaxes(-1, -2)
    return (parts * masses_of_others).sum(-1, keepdims=True)


def _is_cheapest(places: _Places, sizes: Array) -> Array:
    """Flag the places whose effort is the least, as far as rounding lets one tell.

    They are compared in logarithms, where no effort overflows.
    """
    log_efforts = _log_efforts(places, sizes)
    least = log_efforts.min(-1, keepdims=True)

    # A logarithm's rounding grows with its size, and with the exponents that multiply it.
    size_of_least = jnp.where(jnp.isfinite(least), jnp.abs(least), 0)
    magnitude = places.alpha + places.beta + size_of_least
    slack = _TIE_ULPS * jnp.finfo(log_efforts.dtype).eps * magnitude
    return log_efforts <= least + slack


def _log_efforts(places: _Places, sizes: Array) -> Array:
    """Return the logarithm of the effort to meet at each place, in a unit that all share."""
    occupied = places.masses > 0
    log_masses = _log_near_zero(places.masses)
    log_sizes = _log_near_zero(sizes)
    log_distances = _log_near_zero(jnp.where(occupied, places.distances, 0))
    log_weights = log_masses + (places.alpha - 1) * log_sizes
    logs = log_weights + places.beta * log_distances

    must_move = occupied & (places.distances > 0)
    cannot_come = occupied & ~places.is_reachable
    logs = jnp.where(must_move, logs, -jnp.inf)
    logs = jnp.where(cannot_come, jnp.inf, logs)
    return jax.nn.logsumexp(logs, axis=-2, keepdims=True)


def _log_near_zero(values: Array) -> Array:
    """Return log(value / the row's largest), which rounds less than log(value). 0 gives 0."""
    largest = values.max((-2, -1), keepdims=True)
    ratios = values / largest
    has_underflowed = ratios < jnp.finfo(values.dtype).tiny
    logs = jnp.where(has_underflowed, jnp.log(values) - jnp.log(largest), jnp.log(ratios))
    return jnp.where(values > 0, logs, 0)
