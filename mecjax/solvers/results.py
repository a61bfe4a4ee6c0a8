"""From a solution in standard form to results in the caller's units."""

import math
from typing import Literal

from mecjax.backends.base import Backend
from mecjax.backends.values import Number
from mecjax.solvers.data import Data, hull
from mecjax.solvers.method import Method
from mecjax.solvers.problem import LIFT, NO_ANCHOR, Problem, Solution

# Each is a method of `Results`.
ResultName = Literal[
    "value",
    "log_value",
    "normalized",
    "on_shares",
    "normalized_on_shares",
    "anchor",
    "offset",
    "highest",
    "point",
]

# An effort within this factor of the dtype's smallest number may have lost terms to underflow.
_UNDERFLOW_MARGIN = 2.0**30

# A normalized score below this may come out as 0, where the masses are too unequal for the dtype.
_LEAST_NORMALIZED = 1e-5

# A normalized score that is above 1 by no more than this many ulps is 1.
_ROUNDING_ULPS = 16


def if_there_is_none(name: ResultName) -> float:
    """Return what stands for a result in a row that lacks it."""
    return NO_ANCHOR if name in ("anchor", "highest") else math.nan


class Results:
    """Works out what can be asked of a solved distribution."""

    def __init__(
        self,
        ops: Backend,
        method: Method,
        data: Data,
        problem: Problem,
        solution: Solution,
        highest_anchor: Number,
    ) -> None:
        self._ops = ops
        self._method = method
        self._data = data
        self._problem = problem
        self._solution = solution
        self._highest_anchor = highest_anchor

        # An effort that may have underflowed is only known to be below this bound.
        bound = ops.tiny * _UNDERFLOW_MARGIN
        self._is_a_bound = (solution.effort < bound) & self._has_several_groups()
        self._effort = ops.where(self._is_a_bound, bound, solution.effort)

    def get(self, name: ResultName) -> Number:
        """Return the result of this name."""
        return getattr(self, name)()

    def value(self) -> Number:
        """Return MEC, which is 0 without mass."""
        return self._value_for(self._problem.mass_unit)

    def on_shares(self) -> Number:
        """Return MEC for masses that sum to 1. A row without mass has no shares, and gets NaN."""
        population = self._population()
        value = self._value_for(self._ops.divide(1, population))
        return self._ops.where(population > 0, value, math.nan)

    def normalized_on_shares(self) -> Number:
        """Return normalized MEC, or NaN for a row without mass."""
        return self._ops.where(self._has_mass(), self.normalized(), math.nan)

    def log_value(self) -> Number:
        """Return log₂ of MEC, which cannot overflow."""
        ops = self._ops
        log_weight = self._data.alpha * ops.log2(self._problem.mass_unit)
        log = ops.log2(self._effort) + log_weight + (self._log_length() + self._solution.shift)
        return ops.where((self._effort > 0) & ~self._is_a_bound, log, -math.inf)

    def normalized(self) -> Number:
        """Return (MEC / maximum)^(1/β), where the maximum is 2 · (half the mass)^α · (½)^β."""
        ops, data = self._ops, self._data
        log_half_effort = ops.log2(self._effort) + (self._solution.shift - 1)
        log_ratio = log_half_effort - data.alpha * ops.log2(self._population() * 0.5)
        root = 2 * self._problem.length_unit * ops.exp2(ops.divide(log_ratio, data.beta))
        root = ops.where(self._effort <= 0, 0, root)
        is_one = (root > 1) & (root < 1 + _ROUNDING_ULPS * ops.eps)
        return self._unless_a_bound(ops.where(is_one, 1, root), _LEAST_NORMALIZED)

    def anchor(self) -> Number:
        """Return the anchor. The lowest consensus point is anchor + offset."""
        return self._as_position("anchor", self._solution.anchor)

    def offset(self) -> Number:
        """Return the offset."""
        return self._as_position("offset", self._solution.offset)

    def highest(self) -> Number:
        """Return the other anchor. The highest consensus point is highest + offset."""
        return self._as_position("highest", self._highest_anchor)

    def point(self) -> Number:
        """Return the middle of the consensus points."""
        middle = self._solution.anchor * 0.5 + self._highest_anchor * 0.5
        return self._as_position("point", middle + self._solution.offset)

    def _has_mass(self) -> Number:
        return self._ops.largest(self._data.masses) > 0

    def _has_several_groups(self) -> Number:
        ops, data = self._ops, self._data
        if self._method.spacing in ("any", "sorted"):
            low, high = hull(ops, data)
            return high > low
        return ops.total(ops.number(data.masses > 0)) > 1

    def _population(self) -> Number:
        """Return the total mass, in the problem's unit."""
        ops = self._ops
        return ops.total(self._data.masses * ops.divide(1, self._problem.mass_unit))

    def _log_length(self) -> Number:
        """Return log₂ of the unit of length to the power β."""
        return self._data.beta * self._ops.log2(self._problem.length_unit)

    def _value_for(self, mass_unit: Number) -> Number:
        """Return the effort, if the problem's unit of mass stands for this one."""
        ops = self._ops
        root = self._root_of_the_unit(mass_unit)
        value = ops.where(self._effort <= 0, 0, self._effort * root * root)
        return self._unless_a_bound(value, ops.tiny / ops.eps)

    def _root_of_the_unit(self, mass_unit: Number) -> Number:
        """Return the square root of the effort's unit, which itself may overflow."""
        ops, alpha = self._ops, self._data.alpha
        if self._method.route == "bisection":
            log_rest = self._log_length() + self._solution.shift
            return ops.exp2(0.5 * (alpha * ops.log2(mass_unit) + log_rest))

        if self._method.alpha_is_two:
            root = mass_unit * ops.exp2(0.5 * self._log_length())
        else:
            root = ops.exp2(0.5 * (alpha * ops.log2(mass_unit) + self._log_length()))
        # Added to the logarithms, so large a whole number would round them.
        return root * 2.0 ** (-LIFT / 2)

    def _unless_a_bound(self, value: Number, negligible: float) -> Number:
        """Where a value is only a bound, return 0 if that is as good as right, and else NaN."""
        ops = self._ops
        instead = ops.where(value < negligible, 0 * value, math.nan)
        return ops.where(self._is_a_bound, instead, value)

    def _as_position(self, name: ResultName, value: Number) -> Number:
        position = value * self._problem.length_unit
        return self._ops.where(self._has_mass(), position, if_there_is_none(name))
