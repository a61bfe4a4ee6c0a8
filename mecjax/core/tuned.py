"""The default solver: bracket the consensus point, guess well, and take a few Halley steps.

Let t be the distance from the anchor, and rise(t) what the effort's slope has gained by then.
y* is where rise(t) = deficit. The anchor adds t^(β-1) to the rise and the other groups add
about t, so log rise is close to a straight line in log t, from t = 1e-100 to the next midpoint.
The steps are taken in those coordinates.

The count of steps depends on β, the dtype and the spacing, never on the masses: a test for
convergence would make all devices wait on each other.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from mecjax.core import bracket as brackets
from mecjax.core.arguments import Spacing
from mecjax.core.bracket import Bracket
from mecjax.core.fusion import once
from mecjax.core.groups import sorted_positions
from mecjax.core.layout import total, total_of
from mecjax.core.powers import log, positive_power
from mecjax.core.problem import Problem, Solution

# How far the bracket and a step, which round differently, may disagree about one slope.
_NOISE_ULPS = 256


def solve(problem: Problem, spacing: Spacing) -> Solution:
    """Minimise for any β >= 1."""
    bracket = brackets.find(problem, sorted_positions(problem.positions, spacing))
    guess = _first_guess(problem, bracket, spacing)
    distance, effort = lax.fori_loop(
        0,
        _steps(problem.beta, spacing),
        lambda _, state: _step(problem, bracket, spacing, state[0]),
        (guess, jnp.zeros_like(guess)),
    )
    return Solution(bracket.anchor, jnp.sign(bracket.reach) * _or_zero(distance), effort)


def _steps(beta: Array, spacing: Spacing) -> Array:
    """Enough steps to reach rounding error. `benchmarks/accuracy.py` tries the hardest rows."""
    double = beta.dtype == jnp.float64
    base, easy = (1 + double, 0.045) if spacing == "even" else (3 + 2 * double, 0.149)
    flat = jnp.clip(jnp.log10(easy / (beta - 1)), 0, 2)
    steep = jnp.clip(1.5 * jnp.log2((beta - 1) / 1.5), 0, 30)
    steepest = jnp.clip(beta - 10, 0, 1000)  # there the last stretch is all Newton steps
    return base + jnp.ceil(jnp.max(flat + steep + steepest, initial=0)).astype(jnp.int32)


def _closest(like: Array) -> float:
    """The least distance that is told apart from zero. Its square is still a normal number."""
    return float(jnp.finfo(like.dtype).tiny) ** 0.5 * 4


def _or_zero(distance: Array) -> Array:
    return jnp.where(distance > _closest(distance), distance, 0)


def _clip(value: Array, low: Array | float, high: Array | float) -> Array:
    """`jnp.clip` at a third of the cost, as it need not pass NaN on. NaN becomes `low`."""
    value = jnp.where(value > high, high, value)
    return jnp.where(value > low, value, low)


def _first_guess(problem: Problem, bracket: Bracket, spacing: Spacing) -> Array:
    """Solve near·u^p + far·u = 1 for u = t / width: the anchor's rise exactly, the rest as linear.

    One Halley step in log u starts from the smaller of the two one-term solutions.
    """
    width = jnp.abs(bracket.reach)
    tiny, closest = float(jnp.finfo(width.dtype).tiny), _closest(width)
    p = jnp.maximum(problem.beta - 1, closest)
    weight = total(jnp.where(problem.positions == bracket.anchor, problem.weights, 0))
    near = weight * positive_power(_clip(width, tiny, jnp.inf), p)
    near, far = (_clip(v / bracket.deficit, tiny, 0.25 / tiny) for v in (near, bracket.rise - near))

    z = _clip(-_clip(log(near) / p, log(far), jnp.inf), math.log(closest), 0)
    from_near, from_far = near * jnp.exp(p * z), far * jnp.exp(z)
    z += _halley(from_near + from_far, p * from_near + from_far, p * p * from_near + from_far, 1.0)
    if spacing != "even":  # close neighbours rise like the anchor; for p > 1, start above the root
        z = jnp.where(p > 1, -log(near + far) / p, z)
    return _clip(jnp.where(bracket.deficit > 0, width * jnp.exp(z), 0), closest, width)


def _halley(rise: Array, first: Array, second: Array, goal: Array | float) -> Array:
    """The step in log t towards log rise = log goal, from the rise and its derivatives in log t."""
    tiny = float(jnp.finfo(rise.dtype).tiny)
    newton = -log(_clip(rise / goal, tiny, 1 / tiny)) * (rise / first)
    step = newton / _clip(1 + newton * (second / first - first / rise) / 2, 0.5, 2)
    return jnp.where(first > 0, step, 0)


def _stiffness(weights: Array, gaps: Array, t: Array, p: Array) -> Array:
    """w |d|^(β-2). The effort, its slope and its curvature are all sums of multiples of this."""
    return weights * positive_power(_clip(jnp.abs(gaps + t), t, jnp.inf), p - 1)


def _step(problem: Problem, bracket: Bracket, spacing: Spacing, t: Array) -> tuple[Array, Array]:
    """One Halley step from the distance t and the effort at its end, from one power per group."""
    p = problem.beta - 1
    side = jnp.where(bracket.reach < 0, -1, 1).astype(t.dtype)
    stiffness = once(
        lambda: _stiffness(problem.weights, side * (bracket.anchor - problem.positions), t, p)
    )

    def moment(of_gap: Callable[[Array], Array]) -> Array:
        return total_of(
            lambda s, x: s * of_gap(side * (bracket.anchor - x)), stiffness, problem.positions
        )

    slope = moment(lambda gap: gap + t)
    first = p * t * total(stiffness)
    second = first + p * (p - 1) * t * moment(lambda gap: t / (gap + t))
    # Where rounding drowns the rise, or the slope within it, take a plain Newton step in t.
    noise = _NOISE_ULPS * jnp.finfo(t.dtype).eps
    clear = slope + bracket.deficit > noise * moment(lambda gap: jnp.abs(gap + t))
    clear &= jnp.abs(slope) > noise * bracket.deficit
    rise, second = (jnp.where(clear, value, first) for value in (slope + bracket.deficit, second))
    goal = jnp.where(clear, bracket.deficit, first - slope)
    step = jnp.where(
        (bracket.deficit > 0) & (goal > 0), _halley(rise, first, second, goal), -jnp.inf
    )
    farthest = jnp.abs(bracket.reach)
    if spacing != "even":
        # The rise can be level up to a close neighbour's distance, and a step from there would
        # leap past the root. Go at most twice as far as the other groups' curvature asks.
        others = p * moment(lambda gap: (gap != 0).astype(t.dtype))
        farthest = _clip(t + 2 * jnp.abs(slope) / others, t, farthest)
    distance = _clip(t * jnp.exp(step), _closest(t), farthest)
    # The slope is 0 at the end of the step, so the trapezoid rule gives the effort saved.
    effort = moment(lambda gap: jnp.square(gap + _or_zero(t)))
    return distance, effort + problem.beta * slope * (distance - t) / 2
