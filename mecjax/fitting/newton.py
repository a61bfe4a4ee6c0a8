"""Newton's method within bounds, as an optax transformation.

A fit has only three parameters, so the Hessian is cheap. With it a descent follows the long,
narrow valley of α and β in a few dozen steps, where Adam takes hundreds.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jaxtyping import Float

Vector = Float[Array, " parameters"]

_FIRST_REACH = 0.3

# The reach grows by this factor while the steps keep their direction.
_GROWTH = 1.5

# No step is longer than this part of the largest exponent.
_LONGEST_STEP = 0.25

# A direction with less curvature than this is flat, and its slope is rounding noise.
_LEAST_CURVATURE = 1e-12


class NewtonState(NamedTuple):
    """The step before this one, and the length that no step may exceed."""

    last_step: Vector
    reach: Float[Array, ""]


def newton(lower: np.ndarray, upper: np.ndarray) -> optax.GradientTransformationExtraArgs:
    """Take Newton steps of a limited length. `update` needs the loss, as `value_fn`."""

    def init(point: Vector) -> NewtonState:
        return NewtonState(jnp.zeros_like(point), jnp.asarray(_FIRST_REACH, point.dtype))

    def update(
        gradient: Vector,
        state: NewtonState,
        point: Vector,
        *,
        value_fn: Callable[[Vector], Array],
        **unused: object,
    ) -> tuple[Vector, NewtonState]:
        held_below = (point <= lower) & (gradient > 0)
        held_above = (point >= upper) & (gradient < 0)
        free = ~(held_below | held_above)
        # Forward mode twice: reverse mode would scatter over the pairs, which is slow.
        hessian = jax.jacfwd(jax.jacfwd(value_fn))(point)
        step = _downhill_step(gradient, hessian, free)

        reach = _next_reach(state, step, point)
        length = jnp.linalg.norm(step)
        step = jnp.where(length > reach, step * reach / length, step)
        return step, NewtonState(step, reach)

    return optax.GradientTransformationExtraArgs(init, update)


def _downhill_step(gradient: Vector, hessian: Array, free: Array) -> Vector:
    """Solve for the free parameters. Negative curvature counts as positive, to lead downhill."""
    gradient = jnp.where(free, gradient, 0)
    hessian = jnp.where(free[:, None] & free[None, :], hessian, 0)
    curvatures, directions = jnp.linalg.eigh(hessian)
    slopes = directions.T @ gradient
    step = -directions @ (slopes / (jnp.abs(curvatures) + _LEAST_CURVATURE))
    return jnp.where(free, step, 0)


def _next_reach(state: NewtonState, step: Vector, point: Vector) -> Array:
    """Shorten the reach if the step turns back, as the last one then overshot. Else lengthen it."""
    last_length = jnp.linalg.norm(state.last_step)
    # A last step that was tiny says little of how far the loss can be trusted.
    shorter = jnp.maximum(last_length, state.reach / 4) / 2
    longer = jnp.minimum(_GROWTH * state.reach, _LONGEST_STEP * point[:2].max())
    turns_back = jnp.vdot(step, state.last_step) < 0
    return jnp.where(turns_back, shorter, longer)
