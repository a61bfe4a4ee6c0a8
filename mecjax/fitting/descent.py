"""Many runs of Adam side by side, in one compiled loop."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from mecjax.fitting.losses import LOSSES
from mecjax.fitting.rated import Rated
from mecjax.scoring.devices import map_rows, mesh_of
from mecjax.solvers.plan import Plan

STEPS = 800

# Runs are held below this. One that ends here has not converged.
LARGEST_EXPONENT = 20.0

# A run has converged if no point this far away, in any of eight directions, is better.
_PROBE = 0.002
_AROUND = _PROBE * np.array([(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b])

_ENTRIES_AT_ONCE = 9_600


class Runs(NamedTuple):
    """Per run: (α, β) at each step, the last loss, all rows' last scores, and convergence."""

    path: Any
    loss: Any
    scores: Any
    converged: Any


def descend(
    data: Rated, loss: str, starts: np.ndarray, weights: np.ndarray, device: str | None
) -> Runs:
    """One run from each start, with each row of the data counted by that run's weight."""
    mesh = mesh_of(device)
    at_once = min(_ENTRIES_AT_ONCE // data.shares.size, -(-len(starts) // mesh.size))
    return map_rows(run_adam, (loss,), (starts, weights), data, mesh=mesh, rows_per_device=at_once)


def run_adam(loss: str, runs: tuple[Array, Array], data: Rated) -> Runs:
    """One device's part of `descend`. After each step, α and β are put back within their bounds."""
    starts, weights = runs
    plan = Plan(data.spacing, "wide", flat=True)
    rate = optax.exponential_decay(0.03, STEPS * 3 // 4, 0.003, transition_begin=STEPS // 4)
    optimizer = optax.adam(rate, b1=0.8, b2=0.95, eps=1e-14)

    def objective(exponents: Array, progress: Array) -> tuple[Array, tuple[Array, Array]]:
        rows_last = len(data.ranks) >= len(starts)  # XLA vectorises along the last axis
        scores = data.scores(plan, exponents[:, 0], exponents[:, 1], rows_last=rows_last)
        scores = scores if rows_last else scores.T
        losses = LOSSES[loss].function(scores, weights, data, progress)
        return losses.sum(), (losses, scores)

    # The last rounds do not descend: they try the neighbours of the end, and then the end itself.
    shifts = np.concatenate([np.zeros((STEPS, 2)), _AROUND, np.zeros((1, 2))])

    def step(state: Any, inputs: Any) -> tuple[Any, tuple[Array, Array]]:
        (exponents, moments, _), (i, shift) = state, inputs
        trial = jnp.clip(exponents + shift[None], 1, LARGEST_EXPONENT)
        progress = jnp.minimum(i.astype(starts.dtype) / (0.8 * STEPS), 1)
        gradient, (losses, scores) = jax.grad(objective, has_aux=True)(trial, progress)
        with jax.numpy_dtype_promotion("standard"):  # optax mixes its step count with floats
            updates, moments = optimizer.update(gradient, moments)
        updates *= jnp.minimum((STEPS - i).astype(starts.dtype) / 10, 1)  # Adam never quite rests
        moved = optax.projections.projection_box(exponents + updates, 1, LARGEST_EXPONENT)
        return (jnp.where(i < STEPS, moved, exponents), moments, scores), (exponents, losses)

    start = (starts, optimizer.init(starts), jnp.zeros_like(weights))
    (end, _, scores), (path, losses) = lax.scan(step, start, (np.arange(len(shifts)), shifts))
    settled = losses[STEPS:].min(0) >= losses[-1] - LOSSES[loss].negligible(weights.shape[-1])
    converged = settled & (end < LARGEST_EXPONENT).all(-1)
    return Runs(path[: STEPS + 1].swapaxes(0, 1), losses[-1], scores, converged)
