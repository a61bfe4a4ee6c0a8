"""MEC of one distribution: bring it to standard form, solve, and return to the caller's units."""

import math
from typing import NamedTuple

from mecjax.backends.base import Backend, Bins, Number, Run
from mecjax.solvers import bisection, bracket, closed_forms, halley
from mecjax.solvers.plan import Plan
from mecjax.solvers.problem import (
    Data,
    Problem,
    Solution,
    hull,
    is_valid,
    shares_positions,
    standard_form,
    unit_of_mass,
)
from mecjax.solvers.sizes import are_many, sizing_passes, sorted_with_sizes, with_sizes

# A normalized score below this may come out as 0, where the masses are too unequal for the dtype.
_LEAST_NORMALIZED = 1e-5


class Optimum(NamedTuple):
    """What can be asked of a solver. A bad number makes all of it NaN.

    Attributes:
        value: MEC. 0 without mass.
        log_value: Its log₂, which cannot overflow.
        on_shares: MEC for masses that sum to 1.
        normalized: (MEC / the largest MEC on [0, 1])^(1/β).
        anchor: The lowest consensus point is anchor + offset. NaN without mass.
        offset: See `Solution`.
        highest: The highest consensus point is highest + offset.
        point: The middle of those two.
    """

    value: Number = None
    log_value: Number = None
    on_shares: Number = None
    normalized: Number = None
    anchor: Number = None
    offset: Number = None
    highest: Number = None
    point: Number = None


def solve(
    run: Run, plan: Plan, wanted: tuple[str, ...], data: Data, start: Number | None = None
) -> Optimum:
    """Find the fields that are `wanted`, for each row. They have no derivatives of their own.

    The tuned solver can go on from `start`: the offset that an earlier call found, or NaN.
    """
    return run(optimum, (plan, wanted), data, start, passes=_passes(plan, data))


def _passes(plan: Plan, data: Data) -> float:
    """The plan's longest chain of work for each bin, counted in powers."""
    if plan.route in ("wide", "bisection"):
        return math.inf
    bins = data.masses.shape[-1]
    passes = 0.0
    if not (
        shares_positions(plan.spacing, bins) and (data.radius is None or data.radius.size == 1)
    ):
        passes = sizing_passes(plan.spacing, data) + bins / 10 * (plan.spacing == "any")  # the sort
    if plan.route != "near":
        return passes + 1 + (not plan.squared)
    tabled = plan.spacing in ("even", "moderate") and data.beta.size == 1
    searching = 0 if tabled else (bins - 1).bit_length() + 2.5
    return passes + searching + 0.75 + 1.75 * halley.fewest_steps(plan, data.masses.dtype)


def optimum(
    ops: Backend, plan: Plan, wanted: tuple[str, ...], data: Data, start: Number | None = None
) -> Optimum:
    """The kernel of `solve`."""
    valid = is_valid(ops, data)
    ordered = plan.spacing != "any"
    if not ordered and data.sizes is None and are_many(ops, data.masses):
        data, ordered = sorted_with_sizes(ops, data), True
    data = with_sizes(ops, plan.spacing, data)
    mass = unit_of_mass(ops, data)
    problem = standard_form(ops, plan, data, mass)
    in_order = problem.positions if ordered else ops.sort(problem.positions)[0]
    solution = highest = None
    if plan.route == "median" or (plan.flat and not {"anchor", "point"}.isdisjoint(wanted)):
        solution, highest = closed_forms.median(ops, problem, in_order)
    if plan.route != "median":
        general = _solve(ops, plan, data, problem, in_order, mass, start, several=len(wanted) > 1)
        solution, highest = _where_flat(ops, data.beta == 1, solution, highest, general)
    assert solution is not None

    result = _Result(ops, plan, data, solution, highest, mass, problem.length)
    return Optimum(**{name: ops.where(valid, getattr(result, name)(), math.nan) for name in wanted})


def _solve(
    ops: Backend,
    plan: Plan,
    data: Data,
    problem: Problem,
    in_order: Bins,
    mass: Number,
    start: Number | None,
    *,
    several: bool,
) -> Solution:
    """`several` results are wanted of it, or one."""
    if plan.route == "mean":
        return closed_forms.mean(ops, problem)
    if plan.route == "bisection":
        return bisection.solve(ops, data, mass, problem.length)
    if shares_positions(plan.spacing, ops.count(data.masses)) and data.beta.size == 1:
        found = bracket.by_table(ops, problem, even=plan.spacing == "even")
    else:
        found = bracket.by_halving(ops, problem, in_order)
    if start is not None:
        start = abs(start) * ops.divide(1, problem.length)
    solution = halley.solve(ops, plan, problem, found, start)
    if not several:
        return solution
    effort, offset, place = ops.together(solution.effort, solution.offset, found.place)
    return Solution(ops.pick(in_order, place), offset, effort)


def _where_flat(
    ops: Backend, flat: Number, lowest: Solution | None, highest: Number, general: Solution
) -> tuple[Solution, Number]:
    """At β = 1 any solver finds the value, but only the median knows the whole interval."""
    if lowest is None:
        return general, general.anchor
    anchor, offset = (
        ops.where(flat, lowest.anchor, general.anchor),
        ops.where(flat, 0, general.offset),
    )
    return general._replace(anchor=anchor, offset=offset), ops.where(flat, highest, anchor)


class _Result:
    """The fields of `Optimum`, from a solution in the units `mass` and `length`."""

    def __init__(
        self,
        ops: Backend,
        plan: Plan,
        data: Data,
        solution: Solution,
        highest: Number,
        mass: Number,
        length: Number,
    ) -> None:
        self.ops, self.plan, self.data, self.solution = ops, plan, data, solution
        self._highest, self.mass, self.length = highest, mass, length
        # An effort this small may have lost terms to underflow, and is only known to be below it.
        least = float(ops.limits.tiny) * 2.0**30
        self.doubtful = (solution.effort < least) & self._divided()
        self.effort = ops.where(self.doubtful, least, solution.effort)

    def _divided(self) -> Number:
        """Whether there is mass at more than one position."""
        ops, data = self.ops, self.data
        if self.plan.spacing not in ("any", "sorted"):
            return ops.total(ops.number(data.masses > 0)) > 1
        low, high = hull(ops, data)
        return high > low

    def _unless_doubtful(self, value: Number, negligible: float) -> Number:
        ops = self.ops
        return ops.where(self.doubtful, ops.where(value < negligible, 0 * value, math.nan), value)

    def _population(self) -> Number:
        return self.ops.total(self.data.masses * self.ops.divide(1, self.mass))

    def _log_length(self) -> Number:
        return self.data.beta * self.ops.log2(self.length) + self.solution.shift

    def _for_unit(self, mass: Number) -> Number:
        """The effort if the unit of mass is this one. In halves, as its α-th power may overflow."""
        ops = self.ops
        if self.plan.route == "bisection":
            half = ops.exp2(0.5 * (self.data.alpha * ops.log2(mass) + self._log_length()))
        else:  # the shift is a whole number, which would round the logarithms if added to them
            log = self.data.beta * ops.log2(self.length)
            if self.plan.squared:
                half = mass * ops.exp2(0.5 * log)
            else:
                half = ops.exp2(0.5 * (self.data.alpha * ops.log2(mass) + log))
            half = half * 2.0 ** (self.solution.shift / 2)
        value = ops.where(self.effort <= 0, 0, self.effort * half * half)
        return self._unless_doubtful(value, float(ops.limits.tiny / ops.limits.eps))

    def value(self) -> Number:
        return self._for_unit(self.mass)

    def log_value(self) -> Number:
        ops = self.ops
        log = ops.log2(self.effort) + self.data.alpha * ops.log2(self.mass) + self._log_length()
        return ops.where((self.effort > 0) & ~self.doubtful, log, -math.inf)

    def on_shares(self) -> Number:
        return self._for_unit(self.ops.divide(1, self._population()))

    def normalized(self) -> Number:
        ops, data = self.ops, self.data
        log = ops.log2(self.effort) + (self.solution.shift - 1)
        log = log - data.alpha * ops.log2(self._population() * 0.5)
        root = ops.where(
            self.effort <= 0, 0, 2 * self.length * ops.exp2(ops.divide(log, data.beta))
        )
        rounding = (root > 1) & (root < 1 + 16 * float(ops.limits.eps))
        return self._unless_doubtful(ops.where(rounding, 1, root), _LEAST_NORMALIZED)

    def _position(self, value: Number) -> Number:
        return self.ops.where(self.ops.largest(self.data.masses) > 0, value * self.length, math.nan)

    def anchor(self) -> Number:
        return self._position(self.solution.anchor)

    def offset(self) -> Number:
        return self._position(self.solution.offset)

    def highest(self) -> Number:
        return self._position(self._highest)

    def point(self) -> Number:
        middle = self.solution.anchor * 0.5 + self._highest * 0.5
        return self._position(middle + self.solution.offset)
