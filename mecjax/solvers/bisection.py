"""The paper's method: halve an interval on the sign of the effort's slope.

It adds logarithms where others multiply, so it is also the safe route for any α and β.
"""

import math
from collections.abc import Callable

from mecjax.backends.base import Backend
from mecjax.backends.machine import Index
from mecjax.backends.values import Bins, Number
from mecjax.solvers.data import Data, heaviest_position, hull
from mecjax.solvers.problem import Problem, Solution

# Bisection takes a step for each bit of precision, and these to spare.
_SPARE_STEPS = 3

# The first interval is widened by this much in log₂, against rounding.
_MARGIN = 0.01

Interval = tuple[Number, Number]


def bisect(ops: Backend, slope: Callable[[Number], Number], low: Number, high: Number) -> Interval:
    """Close in on the root of an increasing function."""

    def halve(_: Index, interval: Interval) -> Interval:
        low, high = interval
        middle = _middle(low, high)
        is_falling = slope(middle) < 0
        return ops.where(is_falling, middle, low), ops.where(is_falling, high, middle)

    return ops.repeat(ops.mantissa_bits + _SPARE_STEPS, halve, (low, high))


def solve(ops: Backend, data: Data, problem: Problem) -> Solution:
    """Bisect around the heaviest entry. Of the problem, only its units are used."""
    positions = ops.clip(data.positions, *hull(ops, data)) * ops.divide(1, problem.length_unit)
    log_weights = _log_weights(ops, data, problem.mass_unit)
    start = heaviest_position(ops, log_weights, positions)
    gaps = start - positions

    def slope(offset: Number) -> Number:
        in_one_pass, own_logs, own_gaps = ops.one_pass(log_weights, gaps)
        distances = own_gaps + offset
        pulls, _ = _terms(in_one_pass, own_logs, distances, data.beta - 1)
        return in_one_pass.total(in_one_pass.where(distances < 0, -pulls, pulls))

    low, high = bisect(ops, slope, *_first_interval(ops, log_weights, gaps, data.beta))

    # From here on, the interval is measured from the nearest entry.
    distances = abs(gaps + _middle(low, high))
    is_nearest = distances == ops.smallest(distances)
    anchor = ops.largest(ops.where(is_nearest, positions, -math.inf))
    low, high = start - anchor + low, start - anchor + high
    holds_the_anchor = (low <= 0) & (high >= 0)
    offset = ops.where(holds_the_anchor, 0, _middle(low, high))

    efforts, shift = _terms(ops, log_weights, anchor - positions + offset, data.beta)
    effort = ops.total(efforts)
    return Solution(anchor, offset, effort, ops.where(effort > 0, shift, 0))


def _middle(low: Number, high: Number) -> Number:
    return low * 0.5 + high * 0.5


def _first_interval(ops: Backend, log_weights: Bins, gaps: Bins, beta: Number) -> Interval:
    """Return offsets from the heaviest entry that enclose the consensus point.

    Beyond `reach`, that entry's effort alone is more than all effort to come to it.
    """
    efforts, shift = _terms(ops, log_weights, gaps, beta)
    log_effort = ops.log2_or_zero(ops.total(efforts)) + shift
    log_excess = log_effort - ops.largest(log_weights)
    reach = ops.exp2(ops.divide(log_excess, beta) + _MARGIN)
    low = ops.at_least(-reach, -ops.largest(gaps))
    high = ops.at_most(reach, -ops.smallest(gaps))
    return low, high


def _terms(
    ops: Backend, log_weights: Bins, distances: Bins, exponent: Number
) -> tuple[Bins, Number]:
    """Return weight · |distance|^exponent as terms of at most 1, and log₂ of their unit."""
    logs = log_weights + exponent * ops.log2(abs(distances))
    logs = ops.keep(ops.where(distances != 0, logs, -math.inf))
    shift = ops.at_least(ops.largest(logs), -ops.huge)
    return ops.exp2(logs - shift), shift


def _log_weights(ops: Backend, data: Data, mass_unit: Number) -> Bins:
    log_masses = _log_ratio(ops, data.masses, mass_unit)
    log_sizes = _log_ratio(ops, data.sizes_or_masses, mass_unit)
    logs = log_masses + (data.alpha - 1) * log_sizes
    return ops.keep(ops.where(data.masses > 0, logs, -math.inf))


def _log_ratio(ops: Backend, masses: Bins, unit: Number) -> Bins:
    """Return log₂(masses / unit). The quotient is more exact, where it does not underflow."""
    ratios = ops.divide(masses, unit)
    is_held = ratios >= ops.tiny
    logs = ops.log2_or_zero(ops.where(is_held, ratios, masses))
    return logs - ops.where(is_held, 0, ops.log2(unit))
