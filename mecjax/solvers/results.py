"""From a solution in standard form to results in the caller's units."""

import math
from dataclasses import dataclass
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


@dataclass
class Results:
    """Works out what can be asked of a solved distribution."""

    ops: Backend
    method: Method
    data: Data
    problem: Problem
    solution: Solution
    highest_anchor: Number

    def __post_init__(self) -> None:
        # An effort that may have underflowed is only known to be below this bound.
        bound = self.ops.tiny * _UNDERFLOW_MARGIN
        self._is_a_bound = (self.solution.effort < bound) & self._has_several_groups()
        self._effort = self.ops.where(self._is_a_bound, bound, self.solution.effort)

    def get(self, name: ResultName) -> Number:
        """Return the result of this name."""
        return getattr(self, name)()

    def value(self) -> Number:
        """Return MEC, which is 0 without mass."""
        return self._value_for(self.problem.mass_unit)

    def on_shares(self) -> Number:
        """Return MEC for masses that sum to 1. A row without mass has no shares, and gets NaN."""
        population = self._population()
        value = self._value_for(self.ops.divide(1, population))
        return self.ops.where(population > 0, value, math.nan)

    def normalized_on_shares(self) -> Number:
        """Return normalized MEC, or NaN for a row without mass."""
        return self.ops.where(self._has_mass(), self.normalized(), math.nan)

    def log_value(self) -> Number:
        """Return log₂ of MEC, which cannot overflow."""
        ops = self.ops
        log_weight = self.data.alpha * ops.log2(self.problem.mass_unit)
        log_weighted_effort = ops.log2(self._effort) + log_weight
        log_rest = self._log_length() + self.solution.shift
        log = log_weighted_effort + log_rest
        is_known = (self._effort > 0) & ~self._is_a_bound
        return ops.where(is_known, log, -math.inf)

    def normalized(self) -> Number:
        """Return (MEC / maximum)^(1/β), where the maximum is 2 · (half the mass)^α · (½)^β."""
        ops, data = self.ops, self.data
        log_half_effort = ops.log2(self._effort) + (self.solution.shift - 1)
        log_half_mass = ops.log2(self._population() * 0.5)
        log_ratio = log_half_effort - data.alpha * log_half_mass
        root = 2 * self.problem.length_unit * ops.exp2(ops.divide(log_ratio, data.beta))
        root = ops.where(self._effort <= 0, 0, root)

        # Rounding can lift two equal camps just above the maximum.
        is_one = (root > 1) & (root < 1 + _ROUNDING_ULPS * ops.eps)
        root = ops.where(is_one, 1, root)
        return self._unless_a_bound(root, _LEAST_NORMALIZED)

    def anchor(self) -> Number:
        """Return the anchor. The lowest consensus point is anchor + offset."""
        return self._as_position("anchor", self.solution.anchor)

    def offset(self) -> Number:
        """Return the offset."""
        return self._as_position("offset", self.solution.offset)

    def highest(self) -> Number:
        """Return the other anchor. The highest consensus point is highest + offset."""
        return self._as_position("highest", self.highest_anchor)

    def point(self) -> Number:
        """Return the middle of the consensus points."""
        middle = self.solution.anchor * 0.5 + self.highest_anchor * 0.5
        return self._as_position("point", middle + self.solution.offset)

    def _has_mass(self) -> Number:
        return self.ops.largest(self.data.masses) > 0

    def _has_several_groups(self) -> Number:
        ops, data = self.ops, self.data
        if self.method.spacing in ("any", "sorted"):
            low, high = hull(ops, data)
            return high > low
        return ops.total(ops.number(data.masses > 0)) > 1

    def _population(self) -> Number:
        """Return the total mass, in the problem's unit."""
        ops = self.ops
        return ops.total(self.data.masses * ops.divide(1, self.problem.mass_unit))

    def _log_length(self) -> Number:
        """Return log₂ of the unit of length to the power β."""
        return self.data.beta * self.ops.log2(self.problem.length_unit)

    def _value_for(self, mass_unit: Number) -> Number:
        """Return the effort, if the problem's unit of mass stands for this one."""
        ops = self.ops
        root = self._root_of_the_unit(mass_unit)
        value = ops.where(self._effort <= 0, 0, self._effort * root * root)
        return self._unless_a_bound(value, ops.tiny / ops.eps)

    def _root_of_the_unit(self, mass_unit: Number) -> Number:
        """Return the square root of the effort's unit, which itself may overflow."""
        ops, alpha = self.ops, self.data.alpha
        if self.method.route == "bisection":
            log_rest = self._log_length() + self.solution.shift
            return ops.exp2(0.5 * (alpha * ops.log2(mass_unit) + log_rest))

        if self.method.alpha_is_two:
            root = mass_unit * ops.exp2(0.5 * self._log_length())
        else:
            root = ops.exp2(0.5 * (alpha * ops.log2(mass_unit) + self._log_length()))
        # Added to the logarithms, so large a whole number would round them.
        return root * 2.0 ** (-LIFT / 2)

    def _unless_a_bound(self, value: Number, negligible: float) -> Number:
        """Where a value is only a bound, return 0 if that is as good as right, and else NaN."""
        ops = self.ops
        instead = ops.where(value < negligible, 0 * value, math.nan)
        return ops.where(self._is_a_bound, instead, value)

    def _as_position(self, name: ResultName, value: Number) -> Number:
        position = value * self.problem.length_unit
        return self.ops.where(self._has_mass(), position, if_there_is_none(name))
