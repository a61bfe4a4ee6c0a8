"""β = 1 and β = 2, where the consensus point is a weighted median and the weighted mean."""

from mecjax.backends.base import Backend
from mecjax.backends.values import Bins, Number, Value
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


def median(
    ops: Backend, problem: Problem, sorted_positions: Bins, *, by_table: bool
) -> tuple[Solution, Number]:
    """Solve for β = 1. Return the solution at the lowest weighted median, and the highest one."""
    weights, positions = problem.weights, problem.positions
    slack = _BALANCE_ULPS * ops.eps * ops.total(weights)
    zero = 0 * slack

    def lead_at(position: Value, weight: Bins, other: Bins) -> Bins:
        """Return what an entry adds to the lead of the weight up to a position over the rest."""
        return ops.where(other <= position, weight, -weight)

    def first_by_halving(level: Number) -> Number:
        def is_too_low(count: Number) -> Number:
            position = ops.pick(sorted_positions, count - 1)
            return ~(ops.total(lead_at(position, weights, positions)) > level)

        return ops.pick(sorted_positions, ops.search(ops.count(positions) - 1, is_too_low, zero))

    def first_by_table(level: Number) -> Number:
        leads = ops.total_over_pairs(lead_at, [positions], [weights, positions])
        return ops.smallest(ops.where(leads > level, positions, ops.largest(positions)))

    first_with_a_lead_above = first_by_table if by_table else first_by_halving
    lowest = first_with_a_lead_above(-slack)
    effort = ops.total(weights * abs(lowest - positions))
    return Solution(lowest, zero, effort), first_with_a_lead_above(slack)
