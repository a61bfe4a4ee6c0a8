"""The default solver: from a bracket around the consensus point, guess well and take Halley steps.

Let t be the distance from the anchor, and rise(t) what the effort's slope has gained by then.
y* is where rise(t) = deficit. The anchor adds t^(β-1) to the rise and the other groups add
about t, so log rise is close to a straight line in log t, from t = 1e-100 to the next midpoint.
The steps are taken in those coordinates.

The count of steps depends on β, the dtype and the spacing, never on the masses: a test for
convergence would make all devices wait on each other.
"""

import math
from typing import NamedTuple

import numpy as np

from mecjax.backends.base import Backend
from mecjax.backends.machine import Index
from mecjax.backends.values import Number
from mecjax.solvers.bracket import Bracket
from mecjax.solvers.method import Method, near_betas
from mecjax.solvers.problem import Problem, Solution

# The counts of steps come from the hard rows of `python -m benchmarks accuracy`. These serve a β
# near the default, by the dtype's bytes.
_STEPS_ON_EVEN_BINS = {4: 1, 8: 2}
_STEPS_ON_UNEVEN_BINS = {4: 3, 8: 5}

# A β closer to 1 takes a step more for each tenth that β - 1 shrinks to.
_MOST_STEPS_FOR_A_FLAT_BETA = 2

# A higher β takes more steps for each doubling of β - 1.
_STEPS_FOR_A_DOUBLING = 1.5
_MOST_STEPS_FOR_A_STEEP_BETA = 6

# Above this β the last stretch is all Newton steps, of which each unit of β takes one more.
_STEEPEST_BETA = 10

# By the dtype's bytes. Only float64 takes a β above that.
_MOST_EXTRA_STEPS = {
    4: _MOST_STEPS_FOR_A_STEEP_BETA,
    8: _MOST_STEPS_FOR_A_STEEP_BETA + _STEEPEST_BETA,
}

# How far the bracket and a step, which round differently, may disagree about one slope.
_NOISE_ULPS = 256


class _Rise(NamedTuple):
    """The rise, and its first and second derivative in log t."""

    value: Number
    first: Number
    second: Number


def solve(
    ops: Backend, method: Method, problem: Problem, bracket: Bracket, start: Number | None = None
) -> Solution:
    """Minimise, for any α and β that suit the method.

    `start` is a distance from the anchor that an earlier round has reached. It is infinite if
    none has.
    """
    even = method.spacing == "even"
    guess = _first_guess(ops, problem, bracket, even)
    if start is not None:
        guess = ops.where(start < math.inf, ops.at_least(start, _closest(ops)), guess)

    steps: Index = fewest_steps(method, ops.dtype)
    if method.route == "wide":
        limit = _MOST_EXTRA_STEPS[ops.dtype.itemsize]
        steps = steps + ops.most_of_any_row(extra_steps(ops, method, problem.beta), limit)

    def step(_: Index, state: tuple[Number, Number]) -> tuple[Number, Number]:
        distance, _effort = state
        return _step(ops, problem, bracket, even, distance)

    distance, effort = ops.repeat(steps, step, (guess, guess))
    return Solution(bracket.anchor, bracket.side * _or_zero(ops, distance), effort)


def fewest_steps(method: Method, dtype: np.dtype) -> int:
    """Count the steps for a β near the default."""
    steps = _STEPS_ON_EVEN_BINS if method.spacing == "even" else _STEPS_ON_UNEVEN_BINS
    return steps[dtype.itemsize]


def extra_steps(ops: Backend, method: Method, beta: Number) -> Number:
    """Count the steps that this β needs beyond the fewest. It is 0 near the default."""
    lowest, highest = near_betas(method.spacing)
    tenths = ops.call("log10", ops.divide(lowest - 1, beta - 1))
    doublings = ops.call("log2", (beta - 1) * (1 / (highest - 1)))
    for_flat = ops.clip(tenths, 0, _MOST_STEPS_FOR_A_FLAT_BETA)
    for_steep = ops.clip(_STEPS_FOR_A_DOUBLING * doublings, 0, _MOST_STEPS_FOR_A_STEEP_BETA)
    for_steepest = ops.clip(beta - _STEEPEST_BETA, 0, _STEEPEST_BETA)
    return ops.call("ceil", for_flat + for_steep + for_steepest)


def _closest(ops: Backend) -> float:
    """Return the least distance that is told apart from 0. Its square is still a normal number."""
    return ops.tiny**0.5 * 4


def _or_zero(ops: Backend, distance: Number) -> Number:
    return ops.where(distance > _closest(ops), distance, 0)


def _first_guess(ops: Backend, problem: Problem, bracket: Bracket, even: bool) -> Number:
    """Guess the distance, from the anchor's exact rise and a linear one for all other groups.

    With u = t / width and p = β - 1, that is the equation near · u^p + far · u = 1.
    """
    closest = _closest(ops)
    p = ops.at_least(problem.beta - 1, closest)
    ops, weights, positions = ops.one_pass(problem.weights, problem.positions)
    weights_on_anchor = ops.where(positions == bracket.anchor, weights, 0)
    anchor_weight = ops.total(weights_on_anchor)
    width = ops.at_least(bracket.width, ops.tiny)
    anchor_rise = anchor_weight * ops.positive_power(width, p)

    def in_deficits(rise: Number) -> Number:
        return ops.clip(ops.divide(rise, bracket.deficit), ops.tiny, 0.25 / ops.tiny)

    near = in_deficits(anchor_rise)
    far = in_deficits(bracket.rise - anchor_rise)

    # Start where one of the two terms alone would reach 1, and take one Halley step.
    by_near = ops.log2(near, rough=True) * ops.divide(1, p)
    by_far = ops.log2(far, rough=True)
    log_u = ops.clip(-ops.at_least(by_near, by_far), math.log2(closest), 0)
    near_term = near * ops.exp2(p * log_u, rough=True)
    far_term = far * ops.exp2(log_u, rough=True)
    rise = _Rise(
        value=near_term + far_term,
        first=p * near_term + far_term,
        second=p * p * near_term + far_term,
    )
    log_u = log_u + _halley_step(ops, rise, excess=ops.log2(rise.value, rough=True))

    if not even:  # close neighbours rise like the anchor; for p > 1, start above the root
        above_the_root = -ops.log2(near + far, rough=True) * ops.divide(1, p)
        log_u = ops.where(p > 1, above_the_root, log_u)
    u = ops.exp2(log_u, rough=True)
    guess = ops.where(bracket.deficit > 0, bracket.width * u, 0)
    return ops.at_least(ops.at_most(guess, bracket.width), closest)


def _halley_step(ops: Backend, rise: _Rise, excess: Number) -> Number:
    """Return the step in log₂ t that lowers log₂ rise by `excess`.

    For f = log₂ rise, Halley's step is Newton's divided by 1 - excess · f'' / (2 f'²).
    """
    inverse_slope = ops.divide(rise.value, rise.first)
    bend = (ops.divide(rise.second, rise.first) * inverse_slope - 1) * (0.5 * math.log(2))
    newton_step = -excess * inverse_slope
    correction = ops.clip(1 - excess * bend, 0.5, 2)
    return ops.where(rise.first > 0, ops.divide(newton_step, correction), 0)


def _step(
    ops: Backend, problem: Problem, bracket: Bracket, even: bool, t: Number
) -> tuple[Number, Number]:
    """Take one step from the distance t. Return the new distance, and the effort there."""
    p = problem.beta - 1
    ops, weights, positions = ops.one_pass(problem.weights, problem.positions)
    gaps = bracket.side * (bracket.anchor - positions)
    distances = gaps + t

    # The effort, its slope and its curvature are all sums of multiples of one power a group.
    lengths = abs(distances) if even else ops.at_least(abs(distances), t)
    stiffness = ops.keep(weights * ops.positive_power(lengths, p - 1))
    pulls = stiffness * distances
    slope = ops.total(pulls)
    first = p * t * ops.total(stiffness)
    second = first + p * (p - 1) * t * ops.total(stiffness * ops.divide(t, distances))
    rise = _Rise(slope + bracket.deficit, first, second)
    moved = _next_distance(ops, bracket, t, rise, slope, all_pulls=ops.total(abs(pulls)))

    farthest = bracket.width
    if not even:
        # The rise can be level up to a close neighbour's distance, and a step from there would
        # leap past the root. Go at most twice as far as the other groups' curvature asks.
        curvature_of_others = p * ops.total(ops.where(gaps != 0, stiffness, 0))
        twice_as_far = t + ops.divide(2 * abs(slope), curvature_of_others)
        farthest = ops.at_most(ops.at_least(twice_as_far, t), farthest)
    moved = ops.at_least(ops.at_most(moved, farthest), _closest(ops))

    # The slope is 0 at the end of a Newton step, so the trapezoid rule gives the effort saved.
    t = _or_zero(ops, t)
    newton_step = -t * ops.divide(slope, ops.at_least(first, ops.tiny))
    newton_step = ops.clip(newton_step, -t, bracket.width - t)
    effort = ops.total(ops.keep(pulls * (gaps + t)))
    return moved, effort + problem.beta * 0.5 * slope * newton_step


def _next_distance(
    ops: Backend, bracket: Bracket, t: Number, rise: _Rise, slope: Number, all_pulls: Number
) -> Number:
    """Aim at the distance where the rise meets the deficit.

    Where rounding drowns the rise, or the slope within it, this is a plain Newton step in t.
    """
    noise = _NOISE_ULPS * ops.eps
    is_clear = (rise.value > noise * all_pulls) & (abs(slope) > noise * bracket.deficit)
    value = ops.where(is_clear, rise.value, rise.first)
    second = ops.where(is_clear, rise.second, rise.first)
    goal = ops.where(is_clear, bracket.deficit, rise.first - slope)

    ratio = ops.clip(ops.divide(value, goal), ops.tiny, 1 / ops.tiny)
    log_step = _halley_step(ops, _Rise(value, rise.first, second), excess=ops.log2(ratio))
    moved = t * ops.exp2(log_step)
    return ops.where((bracket.deficit > 0) & (goal > 0), moved, 0)
