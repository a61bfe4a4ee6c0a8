"""Run kernels on NumPy, in float64. Nothing here imports JAX."""

import math
from collections.abc import Callable

import numpy as np

from mecjax.backends.base import Kernel, Static
from mecjax.backends.costs import Layout, Work
from mecjax.backends.machine import Index, Machine
from mecjax.backends.stacked import Stacked, as_table
from mecjax.backends.values import AnyArray, PyTree, State, arrays_in, map_arrays

# Larger blocks leave the cache, and on smaller ones the threads wait for the interpreter's lock.
_BLOCK_ENTRIES = 80_000

# NumPy is fast along the last axis, so the rows go there unless the bins are many.
_MOST_BINS_FIRST = 64

_FLOAT64 = np.finfo(float)


class _NumpyMachine(Machine):
    xp = np

    def totals_in_runs(
        self, columns: list[np.ndarray], joined: np.ndarray, *, reverse: bool
    ) -> list[np.ndarray]:
        """Each pass doubles the length of the sums."""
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
        return list(totals)

    def loop(
        self,
        count: Index,
        step: Callable[[Index, State], State],
        state: State,
        is_done: Callable[[State], AnyArray] | None = None,
        *,
        write_out: bool = False,
    ) -> State:
        for index in range(int(count)):
            if is_done and is_done(state).all():
                break
            state = step(index, state)
        return state

    def branch(self, flag: np.ndarray, yes: Callable[[], State], no: Callable[[], State]) -> State:
        return yes() if flag else no()


class _NumpyLayout(Stacked):
    """Does the commonest operations by single ufuncs. On a few rows, the calls are all the cost."""

    where = staticmethod(np.where)  # type: ignore[assignment]
    at_least = staticmethod(np.fmax)  # type: ignore[assignment]
    at_most = staticmethod(np.fmin)  # type: ignore[assignment]
    divide = staticmethod(np.divide)  # type: ignore[assignment]
    tiny = float(_FLOAT64.tiny)
    eps = float(_FLOAT64.eps)

    def total(self, bins: np.ndarray) -> np.ndarray:
        return np.add.reduce(bins, self.axis, keepdims=True)

    def all(self, bins: np.ndarray) -> np.ndarray:
        return np.logical_and.reduce(bins, self.axis, keepdims=True)

    def pick(self, bins: np.ndarray, index: np.ndarray) -> np.ndarray:
        last = self.count(bins) - 1
        inside = np.fmin(np.fmax(index, 0), last).astype(np.intp)
        rows = bins.shape[1 - self.axis]
        if rows == 1:
            return bins.take(inside)
        if self.axis:
            return np.take_along_axis(bins, inside, 1)
        return bins.take(inside * rows + np.arange(rows))

    def inverse(self, order: np.ndarray) -> AnyArray:
        return self.order(order)

    def weighted_sums(
        self, weights: np.ndarray, values: np.ndarray, index: np.ndarray
    ) -> np.ndarray:
        # BLAS would round a row differently in another batch.
        subscripts = "ji,ri->rj" if self.axis else "ji,ir->jr"
        return np.einsum(subscripts, as_table(values, index), weights)


_MACHINE = _NumpyMachine()


def run(kernel: Kernel, static: Static, *arrays: PyTree, work: Work | Layout) -> PyTree:
    """Run a kernel as a `Run` does, on one block of rows after another."""
    *batch, bins = np.broadcast_shapes(*(array.shape for array in arrays_in(arrays)))
    rows = math.prod(batch)
    block_rows = max(1, _BLOCK_ENTRIES // bins)
    ops = _NumpyLayout(_MACHINE, np.dtype(float), axis=1 if bins > _MOST_BINS_FIRST else 0)

    def as_rows(array: np.ndarray) -> np.ndarray:
        is_shared = array.size == array.shape[-1]
        if not is_shared:
            array = np.broadcast_to(array, (*batch, array.shape[-1]))
        return array.reshape(-1, array.shape[-1])

    def as_batch(result: np.ndarray) -> np.ndarray:
        return result.reshape(*batch, result.shape[1])

    arrays = map_arrays(as_rows, arrays)
    block_results = _run_block(ops, kernel, static, arrays, slice(0, block_rows))
    if rows == 1:
        return map_arrays(as_batch, block_results)

    results = map_arrays(lambda part: np.empty((rows, part.shape[1])), block_results)
    for start in range(0, rows, block_rows):
        block = slice(start, start + block_rows)
        if start > 0:
            block_results = _run_block(ops, kernel, static, arrays, block)
        for whole, part in zip(arrays_in(results), arrays_in(block_results), strict=True):
            whole[block] = part
    return map_arrays(as_batch, results)


def _run_block(ops: Stacked, kernel: Kernel, static: Static, arrays: PyTree, rows: slice) -> PyTree:
    def in_layout(array: np.ndarray) -> np.ndarray:
        block = array[rows] if len(array) > 1 else array
        return np.ascontiguousarray(ops.split(block), float)

    with np.errstate(all="ignore"):  # both sides of every choice are worked out
        results = kernel(ops, *static, *map_arrays(in_layout, arrays))
    return map_arrays(ops.join, results)
