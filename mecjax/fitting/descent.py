"""Descend a loss from many starts at once: autodiff through `mec`, and steps by optax.

A point is α, β and the loss's own parameter. After each step it is put back within its bounds. The
runs go through one compiled program in blocks, under `vmap`, which are dealt out to the devices.
"""

import math
from collections.abc import Callable
from functools import cache, partial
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

from mecjax.devices.chunks import Pace, chunk_sizes
from mecjax.devices.engine import Engine
from mecjax.devices.mesh import are_accelerators
from mecjax.devices.rows import map_rows
from mecjax.devices.runner import Program
from mecjax.fitting.losses import PerItem, Scalar
from mecjax.fitting.models import MEC, Model
from mecjax.fitting.newton import newton
from mecjax.fitting.objective import Objective, with_zeros

Point = Float[Array, "3"]

# The logarithm of the loss's own parameter stays between these.
_LEAST_OWN, _MOST_OWN = -5.0, 8.0

# Newton's method can follow a temperature that falls by this factor at each step.
_NEWTON_COOLING = 1.18

# For a user's optimizer, the rank loss cools over this many steps. Adam needs about as many.
_COOLING_STEPS = 128

# At α = 1 or β = 1 MEC loses one of its two effects, and a minimum there need not even be level.
# So it beats a minimum inside only if its loss is lower by more than this fraction.
_EDGE_MARGIN = 0.01

# Two runs that end closer than this, in α and in β, have found the same minimum.
SAME_MINIMUM = 0.05

# A term of the loss carries its first and second derivatives: the memory of this many masses.
_MASSES_PER_TERM = 5

# Up to this many terms in the loss, compiling takes longer than all the runs of a command.
_MOST_TERMS_OF_A_SMALL_STUDY = 1128

# A block goes on until its slowest run ends, so on a CPU small ones are quickest. An accelerator
# takes as long for a large one, but compiles seconds longer. So it gets each size from the count of
# runs for each device that should repay that. Those counts are reasoned, not measured.
_RUNS_A_SMALL_BLOCK = 4
_FEWEST_RUNS_FOR_A_BLOCK_OF = {32: 128, 256: 4096}


class Stepper(NamedTuple):
    """An optimizer and its most steps. A run ends once a step would gain less than `least_gain`."""

    optimizer: optax.GradientTransformation
    steps: int
    least_gain: float


@cache
def newton_for(model: Model) -> Stepper:
    """Return Newton's method within the model's bounds."""
    return Stepper(newton(*_bounds(model)), steps=120, least_gain=1e-13)


def _bounds(model: Model) -> tuple[np.ndarray, np.ndarray]:
    return np.array([*model.lowest, _LEAST_OWN]), np.array([*model.highest, _MOST_OWN])


def method_for(optimizer: optax.GradientTransformation | None) -> Stepper:
    """Return Newton's method, or else the user's optimizer, which always takes all its steps."""
    if optimizer is None:
        return newton_for(MEC)
    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(
            f"optimizer must be an optax transformation such as optax.adam(0.03), got {optimizer!r}"
        )
    return Stepper(optimizer, steps=800, least_gain=0)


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

    @property
    def exponents(self) -> np.ndarray:
        """(α, β) where each run ended."""
        return self.path[:, -1, :2]


class _Inputs(NamedTuple):
    """What all runs share. Positions that all items share are also known when compiling."""

    shares: ArrayLike
    positions: ArrayLike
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


class Search(NamedTuple):
    """A descent from several starts, of which the best one counts.

    Attributes:
        expected_runs: About how many runs it will make in all. Every call has blocks of the one
            size that suits this, as another size would compile the descent again.
    """

    objective: Objective
    method: Stepper
    starts: np.ndarray
    engine: Engine
    expected_runs: int

    @property
    def is_by_newton(self) -> bool:
        return self.method is newton_for(self.objective.model)

    def runs(self, weights: np.ndarray) -> Runs:
        """Run from each start in turn, for each row of the items' weights."""
        objective, mesh = self.objective, self.engine.mesh()
        points = with_zeros(np.tile(self.starts, (len(weights), 1)), 3)
        run_weights = with_zeros(weights, len(objective.shares)).repeat(len(self.starts), axis=0)

        cooling_steps = np.float64(_COOLING_STEPS)
        if self.is_by_newton:
            cooling_steps = np.float64(math.log(objective.loss.cooling) / math.log(_NEWTON_COOLING))
        inputs = _Inputs(
            objective.shares, objective.positions, objective.loss.function, cooling_steps
        )

        positions = objective.positions
        known_positions = tuple(positions.tolist()) if positions.ndim == 1 else None
        static = objective.model, self.method, known_positions
        is_small = objective.loss.terms <= _MOST_TERMS_OF_A_SMALL_STUDY
        program = Program(_descend_block, static, "compiling" if is_small else "running")
        pace = Pace(_runs_a_block(objective, mesh, self.expected_runs))
        path, steps, loss, scores = map_rows(program, (points, run_weights), inputs, mesh, pace)
        return Runs(path, steps, loss, scores[:, : weights.shape[1]])

    def winners(self, runs: Runs) -> Runs:
        """Keep the best run of each fit. One that ends at α = 1 or β = 1 must win by a margin."""
        on_edge = (runs.exponents == 1).any(axis=1)
        margins = _EDGE_MARGIN * np.abs(runs.loss)
        losses = runs.loss + np.where(on_edge, margins, 0)

        best_start = losses.reshape(-1, len(self.starts)).argmin(axis=1)
        first_run = np.arange(0, len(losses), len(self.starts))
        best_run = first_run + best_start
        return Runs(*(array[best_run] for array in runs))

    def fit(self, weights: np.ndarray) -> Runs:
        """Return the best run for each row of the items' weights."""
        return self.winners(self.runs(weights))

    def with_starts_that_differ(self, runs: Runs) -> "Search":
        """Keep one start for each minimum that one fit found. The others would find it again."""
        kept = []
        for index, end in enumerate(runs.exponents):
            distances = np.abs(runs.exponents[:index] - end).max(axis=1)
            if np.all(distances > SAME_MINIMUM):
                kept.append(self.starts[index])
        return self._replace(starts=np.array(kept))

    def final_losses(self, scores: np.ndarray, log_parameter: float) -> np.ndarray:
        """Work out the loss, at its coldest, for each row of the items' scores."""
        padded_items = len(self.objective.shares)
        weights = with_zeros(np.ones(scores.shape[1]), padded_items)
        shared = self.objective.loss.function, weights, np.float64(log_parameter)
        program, mesh = Program(_final_losses, aim="compiling"), self.engine.mesh()
        return map_rows(program, with_zeros(scores, padded_items), shared, mesh, Pace(1))


def _final_losses(scores: Array, shared: tuple[Partial, PerItem, Scalar]) -> Array:
    loss, weights, log_parameter = shared
    return jax.vmap(lambda row: loss(row, weights, log_parameter, 1.0))(scores)


def _runs_a_block(objective: Objective, mesh: Mesh, expected_runs: int) -> int:
    """Choose how many runs a device takes at once."""
    entries_a_run = _MASSES_PER_TERM * objective.loss.terms + objective.shares.size
    most_that_fit = max(chunk_sizes(mesh, entries_a_run))
    size = _RUNS_A_SMALL_BLOCK
    if are_accelerators(mesh):
        for larger, fewest_runs in _FEWEST_RUNS_FOR_A_BLOCK_OF.items():
            if expected_runs >= fewest_runs * mesh.size:
                size = larger
    return min(size, most_that_fit)


def loss_around(
    model: Model,
    point: Point,
    shares: ArrayLike,
    positions: ArrayLike,
    loss: Callable[[PerItem, Scalar], Scalar],
) -> tuple[Callable[[Point], Scalar], PerItem]:
    """Return the loss as a function of points near this one, and the scores at this one.

    The score is found and differentiated once, here, and its logarithm is taken as linear nearby.
    So at the point itself the function has the loss's exact value and gradient, and an optimizer
    can ask for its Hessian at no cost of the solver's.
    """
    scores, slopes = model.scores_and_slopes(point[:2], shares, positions)
    log_slopes = slopes / jnp.where(scores > 0, scores, 1)[:, None]

    def nearby_loss(other: Point) -> Scalar:
        moved_scores = scores * jnp.exp(log_slopes @ (other - point)[:2])
        return loss(moved_scores, other[2])

    return nearby_loss, scores


def _step(
    model: Model,
    method: Stepper,
    inputs: _Inputs,
    index: Int[Array, ""],
    weights: PerItem,
    state: _State,
) -> _State:
    """Work out the loss at the run's next point, and let the optimizer choose the one after it."""
    point = state.next_point
    cooled = jnp.minimum(index / jnp.maximum(inputs.cooling_steps, 1), 1)

    def loss(scores: PerItem, log_parameter: Scalar) -> Scalar:
        return inputs.loss(scores, weights, log_parameter, cooled)

    nearby_loss, scores = loss_around(model, point, inputs.shares, inputs.positions, loss)
    value = nearby_loss(point)
    gradient = jax.jacfwd(nearby_loss)(point)

    optimizer = optax.with_extra_args_support(method.optimizer)
    update, optimizer_state = optimizer.update(
        gradient, state.optimizer_state, point, value=value, grad=gradient, value_fn=nearby_loss
    )
    next_point = jnp.clip(optax.apply_updates(point, update), *_bounds(model))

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
    model: Model,
    method: Stepper,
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
        step_each_run = jax.vmap(partial(_step, model, method, inputs, index))
        all_have_ended = states.ended.all()
        states = lax.cond(all_have_ended, lambda: states, lambda: step_each_run(weights, states))
        return states, states.point

    indices = jnp.arange(method.steps + 1, dtype="int32")
    last, points = lax.scan(advance, jax.vmap(begin)(starts), indices)
    return points.swapaxes(0, 1), last.steps, last.loss, last.scores
