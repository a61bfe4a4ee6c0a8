"""Kernels on NumPy, in float64. Nothing here imports JAX."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from mecjax.backends.base import Machine, arrays_in, map_arrays, plain_monomial
from mecjax.backends.stacked import Stacked

# Larger blocks leave the cache, and on smaller ones the threads wait for the interpreter's lock.
_BLOCK_ENTRIES = 80_000

# NumPy is fast along the last axis, so the rows go there unless the bins are many.
_MOST_BINS_FIRST = 64


def _same(value: Any) -> Any:
    return value


def _loop(count: Any, step: Callable[[int, Any], Any], state: Any, done: Any = None) -> Any:
    for i in range(int(count)):
        if done and done(state).all():
            break
        state = step(i, state)
    return state


def _totals_in_runs(columns: list[np.ndarray], joined: np.ndarray, *, reverse: bool) -> np.ndarray:
    """Do as `backends.runs` does. Each pass doubles the length of the sums."""
    totals = np.stack(columns)
    joined_over_the_span = joined[:, 1:]
    span = 1
    while joined_over_the_span.any():
        earlier, later = totals[..., :-span], totals[..., span:]
        if reverse:
            earlier += np.where(joined_over_the_span, later, 0)
        else:
            later += np.where(joined_over_the_span, earlier, 0)
        joined_over_the_span = joined_over_the_span[:, span:] & joined_over_the_span[:, :-span]
        span *= 2
    return totals


NUMPY = Machine(
    xp=np,
    exp2=np.exp2,
    log2=np.log2,
    rough_exp2=np.exp2,
    rough_log2=np.log2,
    divide=np.divide,
    monomial=partial(plain_monomial, np, np.exp2, np.log2),
    stop_gradient=_same,
    once=lambda function: function(),
    stored=_same,
    table=lambda function: function(),
    sort=np.sort,
    together=lambda *values: values,
    loop=_loop,
    branch=lambda flag, yes, no: yes() if flag else no(),
    order=partial(np.argsort, kind="stable"),
    totals_in_runs=_totals_in_runs,
    most_powers=0,
)


class _Direct(Stacked):
    """The commonest operations as single ufuncs. On a few rows, the calls are all the cost."""

    where = staticmethod(np.where)  # type: ignore[assignment]
    at_least = staticmethod(np.fmax)  # type: ignore[assignment]
    at_most = staticmethod(np.fmin)  # type: ignore[assignment]
    divide = staticmethod(np.divide)  # type: ignore[assignment]
    limits = np.finfo(float)

    def total(self, bins: Any) -> Any:
        return np.add.reduce(bins, self.axis, keepdims=True)

    def pick(self, bins: Any, index: Any) -> Any:
        inside = np.fmin(np.fmax(index, 0), bins.shape[self.axis] - 1).astype(np.intp)
        if (rows := bins.shape[1 - self.axis]) == 1:
            return bins.take(inside)
        if self.axis:
            return np.take_along_axis(bins, inside, 1)
        return bins.take(inside * rows + np.arange(rows))


def run(
    kernel: Callable[..., Any], static: tuple[Hashable, ...], *arrays: Any, passes: float = 1
) -> Any:
    """A `Run`, one block of rows after another."""
    *batch, bins = np.broadcast_shapes(*(array.shape for array in arrays_in(arrays)))
    rows, size = math.prod(batch), max(1, _BLOCK_ENTRIES // bins)
    ops = _Direct(NUMPY, np.dtype(float), axis=int(bins > _MOST_BINS_FIRST))

    def flat(array: np.ndarray) -> np.ndarray:
        if array.size > array.shape[-1]:
            array = np.broadcast_to(array, (*batch, array.shape[-1]))
        return array.reshape(-1, array.shape[-1])

    def block(start: int) -> Any:
        def part(array: np.ndarray) -> np.ndarray:
            cut = array[start : start + size] if len(array) > 1 else array
            return np.ascontiguousarray(ops.split(cut), float)

        with np.errstate(all="ignore"):  # both sides of every choice are worked out
            return map_arrays(ops.join, kernel(ops, *static, *map_arrays(part, arrays)))

    arrays = map_arrays(flat, arrays)
    first = block(0)
    if rows == 1:
        return map_arrays(lambda result: result.reshape(*batch, result.shape[1]), first)
    results = map_arrays(lambda part: np.empty((rows, part.shape[1])), first)
    for start in range(0, rows, size):
        parts = block(start) if start else first
        for whole, piece in zip(arrays_in(results), arrays_in(parts), strict=True):
            whole[start : start + size] = piece
    return map_arrays(lambda result: result.reshape(*batch, result.shape[1]), results)
