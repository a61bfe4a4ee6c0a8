"""The paper's method: halve an interval on the sign of the effort's slope.

It adds logarithms where others multiply, so it is also the safe route for any α and β.
"""

import math
from collections.abc import Callable
from typing import Any

from mecjax.backends.base import Backend, Bins, Number
from mecjax.solvers.closed_forms import heaviest_position
from mecjax.solvers.problem import Data, Solution, hull


def bisect(
    ops: Backend, slope: Callable[[Number], Number], low: Number, high: Number
) -> tuple[Number, Number]:
    """Close in on the root of an increasing function, with one step per bit of precision."""

    def halve(_: Any, interval: tuple[Number, Number]) -> tuple[Number, Number]:
        low, high = interval
        middle = low * 0.5 + high * 0.5
        falling = slope(middle) < 0
        return ops.where(falling, middle, low), ops.where(falling, high, middle)

    return ops.repeat(ops.limits.nmant + 3, halve, (low, high))


def solve(ops: Backend, data: Data, mass: Number, length: Number) -> Solution:
    """Bisect around the heaviest entry. Masses are in units of `mass`, and y in `length`."""
    low, high = hull(ops, data)
    x = ops.clip(data.positions, low, high) * ops.divide(1, length)
    sizes = data.identified
    logs = _log_ratio(ops, data.masses, mass) + (data.alpha - 1) * _log_ratio(ops, sizes, mass)
    logs = ops.keep(ops.where(data.masses > 0, logs, -math.inf))

    def slope(offset: Number) -> Number:
        one, weights, distances = ops.one_pass(logs, gaps)
        pulls, _ = _terms(one, weights, distances + offset, data.beta - 1)
        return one.total(one.where(distances + offset < 0, -pulls, pulls))

    # Beyond `reach`, the heaviest entry's effort alone is more than all effort to come to it.
    start = heaviest_position(ops, logs, x)
    gaps = start - x
    efforts, shift = _terms(ops, logs, gaps, data.beta)
    excess = ops.log2_or_zero(ops.total(efforts)) + shift - ops.largest(logs)
    reach = ops.exp2(ops.divide(excess, data.beta) + 0.01)
    low, high = ops.at_least(-reach, -ops.largest(gaps)), ops.at_most(reach, -ops.smallest(gaps))
    low, high = bisect(ops, slope, low, high)

    distances = abs(gaps + (low * 0.5 + high * 0.5))
    anchor = ops.largest(ops.where(distances == ops.smallest(distances), x, -math.inf))
    low, high = start - anchor + low, start - anchor + high
    offset = ops.where((low <= 0) & (high >= 0), 0, low * 0.5 + high * 0.5)
    efforts, shift = _terms(ops, logs, anchor - x + offset, data.beta)
    effort = ops.total(efforts)
    return Solution(anchor, offset, effort, ops.where(effort > 0, shift, 0))


def _terms(ops: Backend, logs: Bins, distances: Bins, exponent: Number) -> tuple[Bins, Number]:
    """weight · |distance|^exponent is the first result times 2 to the second."""
    powers = ops.where(distances != 0, logs + exponent * ops.log2(abs(distances)), -math.inf)
    shift = ops.at_least(ops.largest(powers := ops.keep(powers)), float(ops.limits.min))
    return ops.exp2(powers - shift), shift


def _log_ratio(ops: Backend, masses: Bins, unit: Number) -> Bins:
    """log₂(masses / unit). The quotient is more exact, where it does not underflow."""
    ratios = ops.divide(masses, unit)
    held = ratios >= float(ops.limits.tiny)
    return ops.log2_or_zero(ops.where(held, ratios, masses)) - ops.where(held, 0, ops.log2(unit))
