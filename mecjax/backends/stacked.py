"""Bins along an array axis. A row's own number has length 1 there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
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

    def shifted(self, bins: Bins, by: Any, entering: Number = 0) -> Bins:
        """By any count of places."""
        source = self.indices(bins) - by
        inside = (source >= 0) & (source < self.count(bins))
        return self.where(inside, self.machine.xp.roll(bins, by, self.axis), entering)

    def take(self, bins: Bins, indices: np.ndarray) -> Bins:
        if _is_run(indices):
            return bins[(slice(None),) * self.axis + (slice(indices[0], indices[-1] + 1),)]
        return bins.take(indices, self.axis)

    def pick(self, bins: Bins, index: Any) -> Any:
        """The index may also be one for each bin."""
        inside = self.machine.xp.clip(index.astype("int32"), 0, self.count(bins) - 1)
        return self.machine.xp.take_along_axis(bins, inside, self.axis)

    def order(self, keys: Bins) -> Bins:
        """The indices that sort the keys."""
        return self.machine.xp.argsort(self.stop_gradient(keys), axis=self.axis).astype("int32")

    def inverse(self, order: Bins) -> Bins:
        """The indices that undo an order."""
        xp = self.machine.xp
        if xp is np:
            return self.order(order)
        places = xp.broadcast_to(self.indices(order), order.shape)
        return xp.put_along_axis(order, order, places, self.axis, inplace=False)

    def search(self, ordered: Bins, values: Bins, *, after: bool = False) -> Bins:
        """How many of the ordered bins lie below each value, or with `after`, not above it."""
        count = self.count(ordered)

        def halve(step: Any, passed: Bins) -> Bins:
            trial = passed + ((1 << count.bit_length()) >> (step + 1))
            entry = self.pick(ordered, trial - 1)
            below = entry <= values if after else entry < values
            return self.where(below & (trial <= count), trial, passed)

        return self.repeat(count.bit_length(), halve, 0 * self.indices(ordered))

    def totals_in_runs(self, values: Bins, labels: Bins, way: int) -> Bins:
        """Running totals, up (1) or down (-1), that start afresh where the sorted labels change.

        The sums double in length. Added one by one, 100,000 masses would lose three digits.
        """

        def earlier(totals: Bins, by: Any) -> Bins:
            return self.where(self.shifted(labels, by) == labels, self.shifted(totals, by), 0)

        def totals(way: int, values: Bins) -> Bins:
            steps = (self.count(values) - 1).bit_length()
            return self.repeat(steps, lambda i, sums: sums + earlier(sums, way * (1 << i)), values)

        values = self.machine.xp.broadcast_arrays(values, labels)[0]
        ways = partial(totals, way), partial(totals, -way)
        return self.machine.inverse(lambda sums: sums - earlier(sums, way), values, *ways)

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
