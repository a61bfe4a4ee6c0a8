"""MEC of one distribution: bring it to standard form, solve, and return to the caller's units."""

import math

from mecjax.backends.base import Backend
from mecjax.backends.values import Bins, Number
from mecjax.solvers import bisection, bracket, closed_forms, halley
from mecjax.solvers.data import Data, is_valid
from mecjax.solvers.plan import Plan
from mecjax.solvers.problem import Problem, Solution, standard_form
from mecjax.solvers.results import ResultName, Results
from mecjax.solvers.sizes import are_many, find_sizes, lacks_sizes, sizes_in_order
from mecjax.solvers.spacing import shares_positions


def optimum(
    ops: Backend,
    plan: Plan,
    wanted: tuple[ResultName, ...],
    data: Data,
    start: Number | None = None,
) -> dict[ResultName, Number]:
    """Return the results that are `wanted`. A bad number makes all of them NaN.

    Halley's method can go on from `start`: the offset that an earlier call found, or NaN.
    """
    valid = is_valid(ops, data)
    data, is_sorted = _with_sizes(ops, plan, data)
    problem = standard_form(ops, plan, data)
    sorted_positions = problem.positions if is_sorted else ops.sort(problem.positions)[0]

    if plan.route == "median":
        solution, highest = closed_forms.median(ops, problem, sorted_positions)
    else:
        solution = _solve(ops, plan, wanted, data, problem, sorted_positions, start)
        highest = solution.anchor
        if plan.beta_may_be_one and ("anchor" in wanted or "point" in wanted):
            solution, highest = _with_medians(ops, problem, sorted_positions, solution)

    results = Results(ops, plan, data, problem, solution, highest)
    return {name: ops.where(valid, results.get(name), math.nan) for name in wanted}


def _with_sizes(ops: Backend, plan: Plan, data: Data) -> tuple[Data, bool]:
    """Fill in the sizes, and say whether the entries are now sorted by position."""
    is_sorted = plan.spacing != "any"
    if not lacks_sizes(plan.spacing, data):
        return data, is_sorted
    if is_sorted or not are_many(ops, data.masses):
        sizes = find_sizes(ops, plan.spacing, data.masses, data.positions, data.radius)
        return data._replace(sizes=sizes), is_sorted

    # The sizes of many entries take a sort, which then serves the solver too.
    positions, masses = ops.sort(data.positions, data.masses)
    sizes = sizes_in_order(ops, masses, positions, data.radius)
    return data._replace(masses=masses, positions=positions, sizes=sizes), True


def _solve(
    ops: Backend,
    plan: Plan,
    wanted: tuple[ResultName, ...],
    data: Data,
    problem: Problem,
    sorted_positions: Bins,
    start: Number | None,
) -> Solution:
    if plan.route == "mean":
        return closed_forms.mean(ops, problem)
    if plan.route == "bisection":
        return bisection.solve(ops, data, problem)

    if shares_positions(plan.spacing, ops.count(data.masses)) and ops.is_shared(data.beta):
        half_gap = bracket.by_table(ops, problem, even=plan.spacing == "even")
    else:
        half_gap = bracket.by_halving(ops, problem, sorted_positions)
    if start is not None:
        start = abs(start) * ops.divide(1, problem.length_unit)
    solution = halley.solve(ops, plan, problem, half_gap, start)
    if len(wanted) == 1:
        return solution
    effort, offset, place = ops.together(solution.effort, solution.offset, half_gap.place)
    return Solution(ops.pick(sorted_positions, place), offset, effort)


def _with_medians(
    ops: Backend, problem: Problem, sorted_positions: Bins, solution: Solution
) -> tuple[Solution, Number]:
    """Where β is 1, put in the whole interval of medians. Other solvers find one point of it."""
    lowest, highest = closed_forms.median(ops, problem, sorted_positions)
    beta_is_one = problem.beta == 1
    anchor = ops.where(beta_is_one, lowest.anchor, solution.anchor)
    offset = ops.where(beta_is_one, 0, solution.offset)
    return solution._replace(anchor=anchor, offset=offset), ops.where(beta_is_one, highest, anchor)
