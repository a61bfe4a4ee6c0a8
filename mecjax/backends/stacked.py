"""Bins along an array axis. A row's own number has length 1 there."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mecjax.backends.base import FEW_BINS, Backend, Bins, Number, State

# Up to here, a matrix product is as quick as fetching one line of the matrix for each row.
_MOST_BINS_FOR_ALL_SUMS = 24

# XLA's CPU multiplies by a matrix of 128 columns in two thirds of the time that 100 take. Up to
# here, it pays to fill a matrix up to a power of two.
_MOST_PADDED_SUMS = 128


def _is_run(indices: np.ndarray) -> bool:
    return bool(np.all(np.diff(indices) == 1))


def _as_table(values: Bins, index: np.ndarray) -> Bins:
    """Look up shared values by a matrix of indices, without a copy if they lie in order."""
    flat = values.reshape(-1)
    if not _is_run(index.ravel()):
        return flat[index]
    first = index[0, 0]
    return flat[first : first + index.size].reshape(index.shape)


@dataclass(frozen=True)
class Stacked(Backend):
    """For arrays of rank 2. `axis` holds the bins, and the other axis holds the rows."""

    axis: int = 1

    def each(self, function: Callable[..., Any], *values: Any) -> Any:
        return function(*values)

    def split(self, array: Any) -> Any:
        return array if self.axis else array.T

    def join(self, value: Any) -> Any:
        return self.split(value)

    def count(self, bins: Bins) -> int:
        return bins.shape[self.axis]

    def total(self, bins: Bins) -> Number:
        def summed() -> Number:
            return bins.sum(self.axis, keepdims=True)

        # Fused with what comes before it, the reduction of one long row is many times slower.
        return self.machine.once(summed) if bins.shape[1 - self.axis] == 1 else summed()

    def largest(self, bins: Bins) -> Number:
        return bins.max(self.axis, keepdims=True)

    def smallest(self, bins: Bins) -> Number:
        return bins.min(self.axis, keepdims=True)

    def all(self, bins: Bins) -> Number:
        if self.machine.xp is np:
            return bins.all(self.axis, keepdims=True)
        # XLA's CPU has a fast reduction for floats, and none for flags.
        return self.total(self.keep(self.where(bins, self.number(0), self.number(1)))) == 0

    def running_total(self, bins: Bins, *, reverse: bool = False) -> Bins:
        if reverse:
            return self.reversed(self.running_total(self.reversed(bins)))
        return bins.cumsum(self.axis)

    def reversed(self, bins: Bins) -> Bins:
        return self.machine.xp.flip(bins, self.axis)

    def indices(self, bins: Bins) -> Bins:
        """0, 1, 2 and so on."""
        shape = [-1 if axis == self.axis else 1 for axis in range(bins.ndim)]
        return self.machine.xp.arange(self.count(bins), dtype="int32").reshape(shape)

    def shifted(self, bins: Bins, by: int, entering: Number = 0) -> Bins:
        entrance = 0 if by > 0 else self.count(bins) - 1
        rolled = self.machine.xp.roll(bins, by, self.axis)
        return self.where(self.indices(bins) == entrance, entering, rolled)

    def take(self, bins: Bins, indices: np.ndarray) -> Bins:
        if _is_run(indices):
            return bins[(slice(None),) * self.axis + (slice(indices[0], indices[-1] + 1),)]
        return bins.take(indices, self.axis)

    def pick(self, bins: Bins, index: Any) -> Any:
        """The index may also be one for each bin."""
        inside = self.machine.xp.clip(index.astype("int32"), 0, self.count(bins) - 1)
        return self.machine.xp.take_along_axis(
            bins, inside, self.axis, mode="promise_in_bounds", wrap_negative_indices=False
        )

    def order(self, keys: Bins) -> Bins:
        """The indices that sort the keys."""
        return self.machine.order(keys, self.axis)

    def inverse(self, order: Bins) -> Bins:
        """The indices that undo an order."""
        xp = self.machine.xp
        if xp is np:
            return self.order(order)
        places = xp.broadcast_to(self.indices(order), order.shape)
        return xp.put_along_axis(order, order, places, self.axis, inplace=False)

    def count_leading(self, bins: Bins, test: Callable[[Bins], Bins]) -> Bins:
        """For each bin, count the bins that pass its test. Those must all come before the others.

        `test` is given one candidate for each bin. This is a binary search.
        """
        count = self.count(bins)
        steps = count.bit_length()

        def halve(step: int, passed: Bins) -> Bins:
            trial = passed + ((1 << steps) >> (step + 1))
            passes = test(self.pick(bins, trial - 1)) & (trial <= count)
            return self.where(passes, trial, passed)

        return self.repeat(steps, halve, 0 * self.indices(bins))

    def totals_in_runs(
        self, columns: list[Bins], joined: Bins, *, reverse: bool = False
    ) -> list[Bins]:
        """Return each column's running totals, which start afresh where a bin is not `joined`."""
        xp = self.machine.xp
        *broadcast, _ = xp.broadcast_arrays(*columns, joined)
        values = [self.join(column) for column in broadcast]
        totals = self.machine.totals_in_runs(values, self.join(joined), reverse=reverse)
        return [self.split(column) for column in totals]

    def sort(self, keys: Bins, *others: Bins) -> tuple[Bins, ...]:
        if not others:
            return (self.machine.sort(keys, self.axis),)
        order = self.order(keys)
        return tuple(self.pick(bins, order) for bins in (keys, *others))

    def fold(self, step: Callable[..., State], state: State, *bins: Bins) -> State:
        def read(i: Any, state: State) -> State:
            index = self.machine.xp.full((1, 1), i)
            return step(state, *(self.pick(array, index) for array in bins))

        return self.machine.loop(self.count(bins[0]), read, state)

    def repeat(self, count: Any, step: Callable[[Any, State], State], state: State) -> State:
        if isinstance(count, int) and count == 1:
            return step(0, state)
        return self.machine.loop(count, step, state)

    def keep(self, bins: Bins) -> Bins:
        return self.machine.stored(bins)

    def shared(self, function: Callable[..., Bins], *values: Any) -> Bins:
        return self.machine.table(lambda: function(self, *values))

    def weighted_sums(self, weights: Bins, values: Bins, index: np.ndarray) -> Bins:
        table = _as_table(values, index)
        if self.machine.xp is np:  # BLAS would round a row differently in another batch
            return np.einsum("ji,ir->jr" if self.axis == 0 else "ji,ri->rj", table, weights)
        xp, sums = self.machine.xp, len(table)
        if FEW_BINS < sums < _MOST_PADDED_SUMS:
            table = xp.pad(table, [(0, (1 << (sums - 1).bit_length()) - sums), (0, 0)])
        factors = (weights, table.T) if self.axis else (table, weights)
        return self.take(xp.dot(*factors, precision="highest"), np.arange(sums))

    def picked_weighted_sum(
        self, weights: Bins, values: Bins, index: np.ndarray, which: Number
    ) -> Number:
        """Fetch each row's own line of the table, which spares a matrix product."""
        if self.count(weights) <= _MOST_BINS_FOR_ALL_SUMS:
            return super().picked_weighted_sum(weights, values, index, which)
        lines = _as_table(values, index).take(which.astype("int32").ravel(), axis=0, mode="clip")
        return self.total(self.keep(weights * self.split(lines)))
