"""Arithmetic on arrays whose first axis holds the dimensions. Sums keep their axis."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from mecjax.backends.costs import FEW_BINS
from mecjax.backends.machine import Machine
from mecjax.backends.values import AnyArray

# Up to here the steps of conjugate gradients are written out, which is quicker than a loop.
_MOST_UNROLLED_STEPS = 3


def total(values: AnyArray, axis: int) -> AnyArray:
    """Add up along an axis. A short sum is written out, so that it fuses with other work."""
    count = values.shape[axis]
    if count > FEW_BINS:
        return values.sum(axis, keepdims=True)
    leading = (slice(None),) * (axis % values.ndim)
    terms = (values[(*leading, slice(index, index + 1))] for index in range(count))
    return reduce(operator.add, terms)


def dot(one: AnyArray, other: AnyArray) -> AnyArray:
    """Return the inner products."""
    return total(one * other, 0)


def power_of_length(machine: Machine, squares: AnyArray, exponent: AnyArray) -> AnyArray:
    """Return length^exponent, from the squares of the lengths. A square of 0 counts as tiny."""
    positive = machine.xp.maximum(squares, np.finfo(squares.dtype).tiny)
    return machine.exp2(0.5 * exponent * machine.log2(positive))


class _Iterate(NamedTuple):
    """A state of conjugate gradients."""

    solution: AnyArray
    residual: AnyArray
    direction: AnyArray


def conjugate_gradients(
    machine: Machine,
    times: Callable[[AnyArray], AnyArray],
    target: AnyArray,
    steps: int,
    within: float = 0,
) -> AnyArray:
    """Solve times(v) = target for v, where `times` multiplies by a positive definite matrix.

    It stops early once the residual is `within` that part of the target.
    """
    xp = machine.xp
    target_square = dot(target, target)
    rounding = target_square * np.finfo(target.dtype).eps ** 2

    def step(_: object, state: _Iterate) -> _Iterate:
        image = times(state.direction)
        square = dot(state.residual, state.residual)
        curvature = dot(state.direction, image)
        goes_on = (square > rounding) & (curvature > 0)
        length = xp.where(goes_on, square / xp.where(goes_on, curvature, 1), 0)
        residual = state.residual - length * image
        turn = state.direction * dot(residual, residual) / xp.where(goes_on, square, xp.inf)
        return _Iterate(state.solution + length * state.direction, residual, residual + turn)

    def is_close(state: _Iterate) -> AnyArray:
        return dot(state.residual, state.residual) <= within**2 * target_square

    state = _Iterate(0 * target, target, target)
    if within:
        return machine.loop(steps, step, state, is_close).solution
    if steps > _MOST_UNROLLED_STEPS:
        return machine.loop(steps, step, state).solution
    for index in range(steps):
        state = machine.once(partial(step, index, state))
    return state.solution
