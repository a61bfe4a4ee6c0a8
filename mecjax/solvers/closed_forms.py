"""β = 1 and β = 2, where the consensus point is a weighted median and the weighted mean."""

import math
from typing import Any

from mecjax.backends.base import Backend, Bins, Number
from mecjax.solvers.problem import Problem, Solution

# Two sides whose weights differ by less than this many ulps of the total are in balance.
_BALANCE_ULPS = 8


def heaviest_position(ops: Backend, weights: Bins, positions: Bins) -> Number:
    """Measured from here, a consensus scores exactly 0."""
    most = ops.largest(weights)  # worked out twice, the weights may round differently
    return ops.largest(ops.where(weights >= most - 1e-4 * abs(most), positions, -math.inf))


def mean(ops: Backend, problem: Problem) -> Solution:
    """The solution for β = 2."""
    w = problem.weights
    anchor = heaviest_position(ops, w, problem.positions)
    gaps = problem.positions - anchor
    offset = ops.divide(ops.total(w * gaps), ops.at_least(ops.total(w), float(ops.limits.tiny)))
    return Solution(anchor, offset, ops.total(w * (gaps - offset) * (gaps - offset)))


def median(ops: Backend, problem: Problem, in_order: Bins) -> tuple[Solution, Number]:
    """The solution for β = 1 at the lowest weighted median, and the highest weighted median."""
    w, x = problem.weights, problem.positions
    slack = _BALANCE_ULPS * float(ops.limits.eps) * ops.total(w)
    steps = (ops.count(x) - 1).bit_length()

    def first_past(level: Number) -> Number:
        """The first position at which the weight up to it exceeds the rest by `level`."""

        def halve(step: Any, passed: Number) -> Number:
            trial = passed + ops.number((1 << steps) >> (step + 1))
            lead = ops.total(ops.where(x <= ops.pick(in_order, trial - 1), w, -w))
            return ops.where(lead > level, passed, trial)

        return ops.pick(in_order, ops.repeat(steps, halve, 0 * slack))

    low = first_past(-slack)
    return Solution(low, 0 * slack, ops.total(w * abs(low - x))), first_past(slack)
