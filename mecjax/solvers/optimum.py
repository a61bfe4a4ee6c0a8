"""MEC of one distribution: bring it to standard form, solve, and return to the caller's units."""

from mecjax.backends.base import Backend
from mecjax.backends.values import Bins, Number
from mecjax.solvers import bisection, halley
from mecjax.solvers.bracket import bracket_by_halving, bracket_by_table
from mecjax.solvers.closed_forms import mean, median
from mecjax.solvers.data import Data, is_valid
from mecjax.solvers.method import Method
from mecjax.solvers.problem import Problem, Solution, standard_form
from mecjax.solvers.results import ResultName, Results, if_there_is_none
from mecjax.solvers.sizes import find_sizes


def optimum(
    ops: Backend,
    method: Method,
    wanted: tuple[ResultName, ...],
    data: Data,
    start: Number | None = None,
) -> dict[ResultName, Number]:
    """Return the results that are `wanted`. A bad number makes them NaN, but for the anchors.

    At β = 1 only the route "median" finds all consensus points. Halley's method can go on
    from `start`: the offset that an earlier call found, or infinity.
    """
    valid = is_valid(ops, data)
    data, is_sorted = _with_sizes(ops, method, data)
    problem = standard_form(ops, method, data)
    sorted_positions = problem.positions if is_sorted else ops.sort(problem.positions)[0]

    if method.route == "median":
        solution, highest = median(ops, problem, sorted_positions, by_table=method.by_table)
    else:
        solution = _solve(ops, method, wanted, data, problem, sorted_positions, start)
        highest = solution.anchor

    results = Results(ops, method, data, problem, solution, highest)
    return {name: ops.where(valid, results.get(name), if_there_is_none(name)) for name in wanted}


def _with_sizes(ops: Backend, method: Method, data: Data) -> tuple[Data, bool]:
    """Fill in the sizes, and say whether the entries are now sorted by position."""
    is_sorted = method.spacing != "any"
    sizing = method.sizing
    if sizing == "pairs or sort":
        sizing = "pairs" if ops.has_quick_pairs else "sort"
    if sizing == "given":
        return data, is_sorted
    if sizing != "sort":
        entries = data.masses, data.positions, data.radius
        sizes = find_sizes(ops, sizing, method.spacing, *entries)
        return data._replace(sizes=sizes), is_sorted

    # The sizes of many entries take a sort, which then serves the solver too.
    positions, masses = ops.sort(data.positions, data.masses)
    sizes = find_sizes(ops, "windows", "sorted", masses, positions, data.radius)
    return data._replace(masses=masses, positions=positions, sizes=sizes), True


def _solve(
    ops: Backend,
    method: Method,
    wanted: tuple[ResultName, ...],
    data: Data,
    problem: Problem,
    sorted_positions: Bins,
    start: Number | None,
) -> Solution:
    if method.route == "mean":
        return mean(ops, problem)
    if method.route == "bisection":
        return bisection.solve(ops, data, problem)

    if method.by_table:
        half_gap = bracket_by_table(ops, problem, even=method.spacing == "even")
    else:
        half_gap = bracket_by_halving(ops, problem, sorted_positions)
    if start is not None:
        start = abs(start) * ops.divide(1, problem.length_unit)
    solution = halley.solve(ops, method, problem, half_gap, start)
    if len(wanted) == 1:
        return solution
    effort, offset, place = ops.together(solution.effort, solution.offset, half_gap.place)
    return Solution(ops.pick(sorted_positions, place), offset, effort)
