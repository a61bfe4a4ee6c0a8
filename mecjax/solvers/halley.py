"""The default solver: from a bracket around the consensus point, guess well and take Halley steps.

Let t be the distance from the anchor, and rise(t) what the effort's slope has gained by then.
y* is where rise(t) = deficit. The anchor adds t^(β-1) to the rise and the other groups add
about t, so log rise is close to a straight line in log t, from t = 1e-100 to the next midpoint.
The steps are taken in those coordinates.

The count of steps depends on β, the dtype and the spacing, never on the masses: a test for
convergence would make all devices wait on each other.
"""

import math
from typing import Any

from mecjax.backends.base import Backend, Number
from mecjax.solvers.bracket import Bracket
from mecjax.solvers.plan import Plan, near_betas
from mecjax.solvers.problem import Problem, Solution

# How far the bracket and a step, which round differently, may disagree about one slope.
_NOISE_ULPS = 256


def solve(
    ops: Backend, plan: Plan, problem: Problem, bracket: Bracket, start: Number | None = None
) -> Solution:
    """Minimise, for any α and β that suit the plan.

    `start` is a distance from the anchor that an earlier round has reached, or NaN if none has.
    """
    even = plan.spacing == "even"
    guess = _first_guess(ops, problem, bracket, even)
    if start is not None:
        guess = ops.where(start >= 0, ops.at_least(start, _closest(ops)), guess)
    distance, effort = ops.repeat(
        _steps(ops, plan, problem.beta),
        lambda _, state: _step(ops, problem, bracket, even, state[0]),
        (guess, guess),
    )
    return Solution(bracket.anchor, bracket.side * _or_zero(ops, distance), effort)


def fewest_steps(plan: Plan, dtype: Any) -> int:
    """Enough steps for a β near the default. `benchmarks/accuracy.py` tries the hardest rows."""
    double = dtype.itemsize == 8
    return 1 + double if plan.spacing == "even" else 3 + 2 * double


def extra_steps(ops: Backend, plan: Plan, beta: Number) -> Number:
    """Count the steps that this β needs beyond the fewest. It is 0 near the default."""
    low, high = near_betas(plan.spacing)
    flat = ops.clip(ops.call("log10", ops.divide(low - 1, beta - 1)), 0, 2)
    steep = ops.clip(1.5 * ops.call("log2", (beta - 1) * (1 / (high - 1))), 0, 6)
    steepest = ops.clip(beta - 10, 0, 10)  # there the last stretch is all Newton steps
    return ops.call("ceil", flat + steep + steepest)


def _steps(ops: Backend, plan: Plan, beta: Number) -> Any:
    steps = fewest_steps(plan, ops.dtype)
    if plan.route == "wide":
        return steps + extra_steps(ops, plan, beta).max(initial=0)
    return steps


def _closest(ops: Backend) -> float:
    """The least distance that is told apart from zero. Its square is still a normal number."""
    return float(ops.limits.tiny) ** 0.5 * 4


def _or_zero(ops: Backend, distance: Number) -> Number:
    return ops.where(distance > _closest(ops), distance, 0)


def _first_guess(ops: Backend, problem: Problem, bracket: Bracket, even: bool) -> Number:
    """Solve near·u^p + far·u = 1 for u = t / width: the anchor's rise exactly, the rest as linear.

    One Halley step in log u starts from the smaller of the two one-term solutions.
    """
    tiny, closest = float(ops.limits.tiny), _closest(ops)
    p = ops.at_least(problem.beta - 1, closest)
    ops, w, x = ops.one_pass(problem.weights, problem.positions)
    weight = ops.total(ops.where(x == bracket.anchor, w, 0))
    near = weight * ops.positive_power(ops.at_least(bracket.width, tiny), p)
    near, far = (
        ops.clip(ops.divide(part, bracket.deficit), tiny, 0.25 / tiny)
        for part in (near, bracket.rise - near)
    )
    steepest = ops.at_least(
        ops.log2(near, rough=True) * ops.divide(1, p), ops.log2(far, rough=True)
    )
    z = ops.clip(-steepest, math.log2(closest), 0)
    a, b = near * ops.exp2(p * z, rough=True), far * ops.exp2(z, rough=True)
    z = z + _halley(ops, a + b, p * a + b, p * p * a + b, ops.log2(a + b, rough=True))
    if not even:  # close neighbours rise like the anchor; for p > 1, start above the root
        z = ops.where(p > 1, -ops.log2(near + far, rough=True) * ops.divide(1, p), z)
    guess = ops.where(bracket.deficit > 0, bracket.width * ops.exp2(z, rough=True), 0)
    return ops.at_least(ops.at_most(guess, bracket.width), closest)


def _halley(ops: Backend, rise: Number, first: Number, second: Number, excess: Number) -> Number:
    """The step in log₂ t that lowers log₂ rise by `excess`, from the derivatives in log t."""
    run = ops.divide(rise, first)
    bend = (ops.divide(second, first) * run - 1) * (0.5 * math.log(2))
    return ops.where(first > 0, ops.divide(-excess * run, ops.clip(1 - excess * bend, 0.5, 2)), 0)


def _step(
    ops: Backend, problem: Problem, bracket: Bracket, even: bool, t: Number
) -> tuple[Number, Number]:
    """One Halley step from the distance t and the effort at its end, from one power per group."""
    tiny, p = float(ops.limits.tiny), problem.beta - 1
    ops, w, x = ops.one_pass(problem.weights, problem.positions)
    gaps = bracket.side * (bracket.anchor - x)
    d = gaps + t
    # The effort, its slope and its curvature are all sums of multiples of w |d|^(β-2).
    size = abs(d) if even else ops.at_least(abs(d), t)
    stiffness = ops.keep(w * ops.positive_power(size, p - 1))
    pulls = stiffness * d
    slope = ops.total(pulls)
    first = p * t * ops.total(stiffness)
    second = first + p * (p - 1) * t * ops.total(stiffness * ops.divide(t, d))

    # Where rounding drowns the rise, or the slope within it, take a plain Newton step in t.
    noise = _NOISE_ULPS * float(ops.limits.eps)
    clear = slope + bracket.deficit > noise * ops.total(abs(pulls))
    clear = clear & (abs(slope) > noise * bracket.deficit)
    rise, second = (ops.where(clear, value, first) for value in (slope + bracket.deficit, second))
    goal = ops.where(clear, bracket.deficit, first - slope)
    excess = ops.log2(ops.clip(ops.divide(rise, goal), tiny, 1 / tiny))
    moved = t * ops.exp2(_halley(ops, rise, first, second, excess))
    moved = ops.where((bracket.deficit > 0) & (goal > 0), moved, 0)

    farthest = bracket.width
    if not even:
        # The rise can be level up to a close neighbour's distance, and a step from there would
        # leap past the root. Go at most twice as far as the other groups' curvature asks.
        others = p * ops.total(ops.where(gaps != 0, stiffness, 0))
        farthest = ops.at_most(ops.at_least(t + ops.divide(2 * abs(slope), others), t), farthest)
    moved = ops.at_least(ops.at_most(moved, farthest), _closest(ops))
    # The slope is 0 at the end of a Newton step, so the trapezoid rule gives the effort saved.
    t = _or_zero(ops, t)
    newton = ops.clip(-t * ops.divide(slope, ops.at_least(first, tiny)), -t, bracket.width - t)
    effort = ops.total(ops.keep(pulls * (gaps + t)))
    return moved, effort + problem.beta * 0.5 * slope * newton
