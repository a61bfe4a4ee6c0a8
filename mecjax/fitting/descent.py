"""Descend a loss from many starts at once: autodiff through `mec`, and steps by optax.

A point is (α, β, sharpness). After each step it is put back within its bounds. The runs go through
one compiled program in blocks, under `vmap`, and the blocks are dealt out to the devices.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jax.sharding import Mesh
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from mecjax.fitting.losses import PerItem, Scalar
from mecjax.fitting.newton import newton
from mecjax.fitting.objective import Objective, with_zeros
from mecjax.scoring.devices import are_accelerators, chunk_sizes, map_rows, mesh_of
from mecjax.traceable.distribution import distribution
from mecjax.traceable.line.one_number import one_number
from mecjax.traceable.plan import known_of

Point = Float[Array, "3"]

# Runs are held below this, where Halley's method is right in float64. One that ends here has not
# converged.
LARGEST_EXPONENT = 20.0

LOWER_BOUNDS = np.array([1.0, 1.0, -5.0])
UPPER_BOUNDS = np.array([LARGEST_EXPONENT, LARGEST_EXPONENT, 8.0])

# Just above β = 1 the consensus point is one point, which spares a search among the medians.
_BETA_NUDGE = 1e-10

# Newton's method can follow a temperature that falls by this factor at each step.
_NEWTON_COOLING = 1.18

# For a user's optimizer, the rank loss cools over this many steps. Adam needs about as many.
_COOLING_STEPS = 128

# A term of the loss carries its first and second derivatives: the memory of this many masses.
_MASSES_PER_TERM = 5

# Up to this many terms in the loss, compiling takes longer than all the runs of a command.
_MOST_TERMS_OF_A_SMALL_STUDY = 1128

# A block goes on until its slowest run ends, so on a CPU small ones are quickest. An accelerator
# needs large ones, if there are runs to fill them; those sizes are reasoned, not measured.
_RUNS_ON_A_CPU = [4]
_RUNS_ON_AN_ACCELERATOR = [4, 32, 256]


class Method(NamedTuple):
    """An optimizer and its most steps. A run ends once a step would gain less than `least_gain`."""

    optimizer: optax.GradientTransformation
    steps: int
    least_gain: float


NEWTON = Method(newton(LOWER_BOUNDS, UPPER_BOUNDS), steps=120, least_gain=1e-13)


def method_for(optimizer: optax.GradientTransformation | None) -> Method:
    """Return Newton's method, or else the user's optimizer, which always takes all its steps."""
    if optimizer is None:
        return NEWTON
    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(
            f"optimizer must be an optax transformation such as optax.adam(0.03), got {optimizer!r}"
        )
    return Method(optimizer, steps=800, least_gain=0)


class Runs(NamedTuple):
    """Where each run went.

    Attributes:
        path: The points, as (runs, steps + 1, 3). A run that has ended repeats its last point.
        steps: How many steps each run took.
        loss: The loss at the last point.
        scores: The items' scores there.
    """

    path: np.ndarray
    steps: np.ndarray
    loss: np.ndarray
    scores: np.ndarray


class _Inputs(NamedTuple):
    """What all runs share. Positions that all items share are known when compiling instead."""

    shares: ArrayLike
    positions: ArrayLike | None
    loss: Partial
    cooling_steps: ArrayLike


class _State(NamedTuple):
    """One run: the last point at which it worked out the loss, and the point that comes next."""

    point: Point
    loss: Scalar
    scores: PerItem
    next_point: Point
    optimizer_state: optax.OptState
    steps: Int[Array, ""]
    ended: Bool[Array, ""]


def descend(
    objective: Objective,
    method: Method,
    starts: np.ndarray,
    weights: np.ndarray,
    device: str | None,
) -> Runs:
    """Make one run from each start (α, β), with each item counted by that run's weight."""
    if method is NEWTON:
        cooling_steps = math.log(objective.cooling) / math.log(_NEWTON_COOLING)
    else:
        cooling_steps = _COOLING_STEPS
    inputs = _Inputs(objective.shares, None, objective.loss, np.float64(cooling_steps))
    known_positions = None
    if objective.positions.ndim == 1:
        known_positions = tuple(objective.positions.tolist())
    else:
        inputs = inputs._replace(positions=objective.positions)

    mesh = mesh_of(device)
    points = with_zeros(starts, 3)
    padded_weights = with_zeros(weights, len(objective.shares))
    path, steps, loss, scores = map_rows(
        _descend_block,
        (method, known_positions),
        (points, padded_weights),
        inputs,
        mesh=mesh,
        sizes=_block_sizes(objective, mesh),
        aim="compiling" if objective.terms <= _MOST_TERMS_OF_A_SMALL_STUDY else "running",
    )
    return Runs(path, steps, loss, scores[:, : weights.shape[1]])


def final_losses(
    objective: Objective, scores: np.ndarray, sharpness: float, device: str | None
) -> np.ndarray:
    """Work out the loss, at its coldest, for each row of the items' scores."""
    padded_items = len(objective.shares)
    weights = with_zeros(np.ones(scores.shape[1]), padded_items)
    return map_rows(
        _final_losses,
        (),
        with_zeros(scores, padded_items),
        (objective.loss, weights, np.float64(sharpness)),
        mesh=mesh_of(device),
        sizes=[1],
        aim="compiling",
    )


def _final_losses(scores: Array, shared: tuple[Partial, PerItem, Scalar]) -> Array:
    loss, weights, sharpness = shared
    return jax.vmap(lambda row: loss(row, weights, sharpness, 1.0))(scores)


def _block_sizes(objective: Objective, mesh: Mesh) -> list[int]:
    """List how many runs a device may take at once."""
    entries_a_run = _MASSES_PER_TERM * objective.terms + objective.shares.size
    most_that_fit = max(chunk_sizes(mesh, entries_a_run))
    sizes = _RUNS_ON_AN_ACCELERATOR if are_accelerators(mesh) else _RUNS_ON_A_CPU
    return [min(size, most_that_fit) for size in sizes]


def loss_around(
    point: Point,
    shares: ArrayLike,
    positions: ArrayLike | None,
    loss: Callable[[PerItem, Scalar], Scalar],
) -> tuple[Callable[[Point], Scalar], PerItem]:
    """Return the loss as a function of points near this one, and the scores at this one.

    MEC is solved and differentiated once, here, and log MEC is taken to be linear around the point.
    So at the point itself the function has the loss's exact value and gradient, and an optimizer
    can ask for its Hessian at no cost of the solver's.
    """
    given = distribution(shares, positions, radius=0)
    # The exponents are traced, but the ends of their range are known.
    ends = np.array([1 + _BETA_NUDGE, LARGEST_EXPONENT])
    known = known_of(given.spacing, alpha=ends, beta=ends, dtype=given.masses.dtype)

    def score(exponents: Array) -> tuple[PerItem, PerItem]:
        parameters = {"alpha": exponents[0], "beta": exponents[1] + _BETA_NUDGE}
        scores = one_number(known, "value", given, parameters)
        return scores, scores

    slopes, scores = jax.jacfwd(score, has_aux=True)(point[:2])
    log_slopes = slopes / jnp.where(scores > 0, scores, 1)[:, None]

    def nearby_loss(other: Point) -> Scalar:
        moved_scores = scores * jnp.exp(log_slopes @ (other - point)[:2])
        return loss(moved_scores, other[2])

    return nearby_loss, scores


def _step(
    method: Method,
    inputs: _Inputs,
    index: Int[Array, ""],
    weights: PerItem,
    state: _State,
) -> _State:
    """Work out the loss at the run's next point, and let the optimizer choose the one after it."""
    point = state.next_point
    cooled = jnp.minimum(index / jnp.maximum(inputs.cooling_steps, 1), 1)

    def loss(scores: PerItem, sharpness: Scalar) -> Scalar:
        return inputs.loss(scores, weights, sharpness, cooled)

    nearby_loss, scores = loss_around(point, inputs.shares, inputs.positions, loss)
    value = nearby_loss(point)
    gradient = jax.jacfwd(nearby_loss)(point)

    optimizer = optax.with_extra_args_support(method.optimizer)
    update, optimizer_state = optimizer.update(
        gradient, state.optimizer_state, point, value=value, grad=gradient, value_fn=nearby_loss
    )
    next_point = jnp.clip(optax.apply_updates(point, update), LOWER_BOUNDS, UPPER_BOUNDS)

    gain = jnp.abs(jnp.vdot(gradient, next_point - point))
    rests = (cooled == 1) & (gain < method.least_gain)
    ended = state.ended | rests | jnp.isnan(next_point).any()
    return _State(
        point=point,
        loss=value,
        scores=scores,
        next_point=jnp.where(ended, point, next_point),
        optimizer_state=optimizer_state,
        steps=jnp.where(state.ended, state.steps, index),
        ended=ended,
    )


# optax is written for JAX's standard rules of promotion, whichever the user has chosen.
@jax.numpy_dtype_promotion("standard")
@jax.numpy_rank_promotion("allow")
def _descend_block(
    method: Method,
    known_positions: tuple[float, ...] | None,
    block: tuple[Array, Array],
    inputs: _Inputs,
) -> tuple[Array, Array, Array, Array]:
    """Take all steps for one block of starts and weights, and return the fields of `Runs`."""
    starts, weights = block
    if known_positions is not None:
        inputs = inputs._replace(positions=np.array(known_positions))

    def begin(start: Point) -> _State:
        return _State(
            point=start,
            loss=jnp.zeros(()),
            scores=jnp.zeros(weights.shape[1]),
            next_point=start,
            optimizer_state=method.optimizer.init(start),
            steps=jnp.int32(0),
            ended=jnp.array(False),
        )

    def advance(states: _State, index: Int[Array, ""]) -> tuple[_State, Array]:
        step_each_run = jax.vmap(partial(_step, method, inputs, index))
        all_have_ended = states.ended.all()
        states = lax.cond(all_have_ended, lambda: states, lambda: step_each_run(weights, states))
        return states, states.point

    indices = jnp.arange(method.steps + 1, dtype="int32")
    last, points = lax.scan(advance, jax.vmap(begin)(starts), indices)
    return points.swapaxes(0, 1), last.steps, last.loss, last.scores
