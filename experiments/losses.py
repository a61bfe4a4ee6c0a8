"""The rival losses of the experiments in opinion dynamics, and a descent within a budget."""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

import mecjax

BINS = 5

# From opinions to one number. `progress` runs from 0 to 1 in the course of a descent.
Loss = Callable[[Array, Array], Array]

_FIRST_BANDWIDTH = 0.1
_LAST_BANDWIDTH = 0.005
_MOMENTUM = 0.7


def variance(opinions: Array, progress: Array) -> Array:
    """Return the variance, the loss that this field uses most."""
    return jnp.var(opinions)


def through_bins(opinions: Array, progress: Array) -> Array:
    """Return MEC of a smooth histogram, whose edges sharpen as the descent goes on."""
    bandwidth = _FIRST_BANDWIDTH * (_LAST_BANDWIDTH / _FIRST_BANDWIDTH) ** progress
    masses = mecjax.soft_histogram(opinions, BINS, bandwidth=bandwidth)
    return mecjax.mec(masses / len(opinions))


def within_radius(opinions: Array, progress: Array, radius: float = 0.25) -> Array:
    """Return MEC with a radius."""
    return mecjax.polarization(opinions, radius=radius)


def distances(opinions: Array, progress: Array) -> Array:
    """Return MEC at α = 1, where only distances count and groups do not."""
    return mecjax.polarization(opinions, alpha=1, radius=0)


def distances_then_radius(opinions: Array, progress: Array) -> Array:
    """Return MEC at α = 1 for the first half of a descent, and then MEC with the radius."""
    return mecjax.polarization(opinions, alpha=jnp.where(progress < 0.5, 1.0, 2.0))


def _mec_of_bins(opinions: Array) -> float:
    counts, _ = np.histogram(np.clip(opinions, 0, 1), BINS, (0, 1))
    return float(mecjax.score(counts)["mec"])


# Every result is held against all of these.
JUDGES: dict[str, Callable[[Array], Array | float]] = {
    "variance": jnp.var,
    "α = 1": partial(mecjax.polarization, alpha=1),
    "bins": _mec_of_bins,
    "radius ¼": mecjax.polarization,
}


def verdicts(opinions: Array) -> np.ndarray:
    """Return the score of each of the `JUDGES`."""
    return np.array([float(judge(opinions)) for judge in JUDGES.values()])


def within_budget(amounts: Array, budget: float) -> Array:
    """Return the nearest amounts that lie in [0, 1] and sum to at most the budget."""

    def halve(_: Array, levels: tuple[Array, Array]) -> tuple[Array, Array]:
        too_low, high_enough = levels
        middle = (too_low + high_enough) / 2
        is_over = jnp.clip(amounts - middle, 0, 1).sum() > budget
        return jnp.where(is_over, middle, too_low), jnp.where(is_over, high_enough, middle)

    _, level = jax.lax.fori_loop(0, 30, halve, (jnp.zeros_like(amounts[0]), amounts.max()))
    return jnp.clip(amounts - level, 0, 1)


def descend(
    objective: Callable[[Array, Array], Array], starts: Sequence[Array], budget: float, rounds: int
) -> Array:
    """Minimise objective(amounts, progress) within the budget, and keep the best start's end."""
    step_size = 0.1 * budget**0.5
    optimizer = optax.chain(
        optax.normalize_by_update_norm(eps=1e-30), optax.sgd(step_size, _MOMENTUM)
    )

    @jax.jit
    def step(
        amounts: Array, state: optax.OptState, progress: Array
    ) -> tuple[Array, optax.OptState, Array]:
        value, gradient = jax.value_and_grad(objective)(amounts, progress)
        updates, state = optimizer.update(gradient, state)
        return within_budget(amounts + updates, budget), state, value

    ends = []
    for amounts in starts:
        state = optimizer.init(amounts)
        for progress in np.linspace(0, 1, rounds):
            amounts, state, _ = step(amounts, state, progress)
        *_, value = step(amounts, state, progress)
        ends.append((float(value), amounts))
    _, best = min(ends, key=lambda end: end[0])
    return best
