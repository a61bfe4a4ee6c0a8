"""The tipping point: how much of a group must move before polarization rises."""

from functools import partial
from numbers import Integral

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from mecjax.backends.costs import SEVERAL_PASSES
from mecjax.backends.jax import compiled, joining_rows, run
from mecjax.backends.transforms import jvp_of_moving
from mecjax.checks import is_valid_amount
from mecjax.defaults import ALPHA, BETA
from mecjax.solvers.data import Data
from mecjax.solvers.tipping import Transfer, critical_part, transfer
from mecjax.traceable.anchors import indices
from mecjax.traceable.distribution import Distribution, distribution
from mecjax.traceable.dtypes import Numbers, Parameters, as_parameters, in_input_dtype
from mecjax.traceable.line.programs import of_batch
from mecjax.traceable.line.solve import by_first_suitable
from mecjax.traceable.plan import Known, Pass, known_of, plan_for

_Move = Transfer[Array]


def tipping_point(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    source: Numbers,
    target: Numbers,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
) -> Float[Array, "*batch"]:
    """Return the least mass k that raises MEC when it moves from one group to a target position.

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
    parameters = as_parameters(given.masses.dtype, alpha, beta)
    known = known_of("any", parameters["alpha"], parameters["beta"], given.masses.dtype)
    parameters["source"] = _index(source, given.masses.shape[-1])
    parameters["target"] = given.relative(target, "target")
    critical_mass = compiled(_tipping_point, (known,), given, parameters)
    return in_input_dtype(critical_mass, masses, positions)


def _index(source: Numbers, bins: int) -> Array:
    index = jnp.asarray(source)
    if not jnp.issubdtype(index.dtype, jnp.integer):
        raise ValueError(f"source must be the index of a group, an integer, got {index.dtype}")
    if isinstance(source, Integral) and not -bins <= int(source) < bins:
        raise ValueError(f"source {source} is no index into {bins} bins")
    return index.astype(jnp.int32)


def _tipping_point(known: Known, given: Distribution, parameters: Parameters) -> Array:
    arrays = given.arrays(parameters)
    source, target = arrays.pop("source"), arrays.pop("target")
    batch = Data(**arrays)
    bins = batch.masses.shape[-1]
    is_source = indices(batch.masses) == source % bins
    origin = jnp.where(is_source, batch.positions, 0).sum(-1, keepdims=True)

    # In units of the largest mass, no MEC on the way can overflow.
    good_masses = is_valid_amount(batch.masses)
    masses = jnp.where(good_masses, batch.masses, 0)
    largest = lax.stop_gradient(masses.max(-1, keepdims=True))
    unit = jnp.where(largest > 0, largest, 1)
    move = transfer(jnp, batch._replace(masses=masses / unit), origin, target)

    part = joining_rows(partial(_critical_part, known))(lax.stop_gradient(move))
    is_an_index = (-bins <= source) & (source < bins)
    valid = good_masses.all(-1, keepdims=True) & is_an_index & (part < jnp.inf)
    part = _on_the_crossing(known, move, jnp.where(valid, part, 0))
    critical_mass = part * move.arriving[..., -1:] * unit
    return jnp.where(valid, critical_mass, jnp.nan)[..., 0]


def _critical_part(known: Known, move: _Move) -> Array:
    def search(step: Pass) -> Array:
        return run(critical_part, (step.method,), move, work=SEVERAL_PASSES)

    plan = plan_for(known, ("value",), move.staying)
    return by_first_suitable(plan.passes, move.staying, search)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _on_the_crossing(known: Known, move: _Move, part: Array) -> Array:
    """Return the part, which moves so that MEC stays what it was before the move."""
    return part


@partial(_on_the_crossing.defjvp, symbolic_zeros=True)
def _on_the_crossing_jvp(
    known: Known, primals: tuple[_Move, Array], tangents: tuple[_Move, Array]
) -> tuple[Array, Array]:
    (move, _), (motion, _) = primals, tangents
    part = _on_the_crossing(known, *primals)

    def rise(move: _Move, part: Array) -> Array:
        after = of_batch(known, "value", move.after(part))
        before = of_batch(known, "value", move.after(jnp.zeros_like(part)))
        return after - before

    _, slope = jax.jvp(partial(rise, move), (part,), (jnp.ones_like(part),))
    _, change_in_rise = jvp_of_moving(partial(rise, part=part), (move,), (motion,))
    crosses = part > 0
    compliance = jnp.where(crosses, -1 / jnp.where(crosses, slope, 1), 0)
    return part, change_in_rise * compliance
