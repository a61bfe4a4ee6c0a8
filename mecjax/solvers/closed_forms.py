"""β = 1 and β = 2, where the consensus point is a weighted median and the weighted mean."""

from mecjax.backends.base import Backend
from mecjax.backends.machine import Index
from mecjax.backends.values import Bins, Number
from mecjax.solvers.data import heaviest_position
from mecjax.solvers.problem import Problem, Solution

# Two sides whose weights differ by less than this many ulps of the total are in balance.
_BALANCE_ULPS = 8


def mean(ops: Backend, problem: Problem) -> Solution:
    """Solve for β = 2."""
    weights = problem.weights
    anchor = heaviest_position(ops, weights, problem.positions)
    gaps = problem.positions - anchor
    moment = ops.total(weights * gaps)
    offset = ops.divide(moment, ops.at_least(ops.total(weights), ops.tiny))
    distances = gaps - offset
    return Solution(anchor, offset, ops.total(weights * distances * distances))


def median(ops: Backend, problem: Problem, sorted_positions: Bins) -> tuple[Solution, Number]:
    """Solve for β = 1. Return the solution at the lowest weighted median, and the highest one."""
    weights, positions = problem.weights, problem.positions
    slack = _BALANCE_ULPS * ops.eps * ops.total(weights)
    zero = 0 * slack
    steps = (ops.count(positions) - 1).bit_length()

    def first_position_past(level: Number) -> Number:
        """Find the first position at which the weight up to it exceeds the rest by `level`."""

        def halve(step: Index, passed: Number) -> Number:
            stride = (1 << steps) >> (step + 1)
            trial = passed + ops.number(stride)
            position = ops.pick(sorted_positions, trial - 1)
            lead = ops.total(ops.where(positions <= position, weights, -weights))
            return ops.where(lead > level, passed, trial)

        return ops.pick(sorted_positions, ops.repeat(steps, halve, zero))

    lowest = first_position_past(-slack)
    effort = ops.total(weights * abs(lowest - positions))
    return Solution(lowest, zero, effort), first_position_past(slack)
