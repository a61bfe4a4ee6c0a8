"""The plain layout: the bins lie along an array axis. A row's own number has length 1 there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mecjax.backends.base import SortingBackend
from mecjax.backends.costs import FEW_BINS
from mecjax.backends.machine import Index
from mecjax.backends.values import AnyArray, State

# Up to here, a matrix product is as quick as fetching one line of the matrix for each row.
_MOST_BINS_FOR_ALL_SUMS = 24

# XLA's CPU multiplies by a matrix of 128 columns in two thirds of the time that 100 take. Up to
# here, it pays to fill a matrix up to a power of two.
_MOST_PADDED_SUMS = 128


def _are_consecutive(indices: np.ndarray) -> bool:
    return bool(np.all(np.diff(indices) == 1))


def as_table(values: AnyArray, index: np.ndarray) -> AnyArray:
    """Look up shared values by a matrix of indices, without a copy if they lie in order."""
    flat = values.reshape(-1)
    if not _are_consecutive(index.ravel()):
        return flat[index]
    first = index[0, 0]
    return flat[first : first + index.size].reshape(index.shape)


@dataclass(frozen=True)
class Stacked(SortingBackend):
    """Holds arrays of rank 2. `axis` has the bins, and the other axis has the rows."""

    axis: int = 1

    def each(self, function: Callable[..., AnyArray], *values: AnyArray) -> AnyArray:
        return function(*values)

    def split(self, array: AnyArray) -> AnyArray:
        return array if self.axis else array.T

    def join(self, value: AnyArray) -> AnyArray:
        return self.split(value)

    def count(self, bins: AnyArray) -> int:
        return bins.shape[self.axis]

    def total(self, bins: AnyArray) -> AnyArray:
        rows = bins.shape[1 - self.axis]
        if rows == 1:
            # Fused with what comes before it, the sum of one long row is many times slower.
            return self.machine.once(lambda: bins.sum(self.axis, keepdims=True))
        return bins.sum(self.axis, keepdims=True)

    def largest(self, bins: AnyArray) -> AnyArray:
        return bins.max(self.axis, keepdims=True)

    def smallest(self, bins: AnyArray) -> AnyArray:
        return bins.min(self.axis, keepdims=True)

    def all(self, bins: AnyArray) -> AnyArray:
        # XLA's CPU has a fast reduction for floats, and none for flags.
        failures = self.machine.xp.where(bins, self.number(0), self.number(1))
        return self.total(self.keep(failures)) == 0

    def running_total(self, bins: AnyArray, *, reverse: bool = False) -> AnyArray:
        if not reverse:
            return bins.cumsum(self.axis)
        flip = self.machine.xp.flip
        return flip(flip(bins, self.axis).cumsum(self.axis), self.axis)

    def indices(self, bins: AnyArray) -> AnyArray:
        """Return each bin's index."""
        shape = [1] * bins.ndim
        shape[self.axis] = -1
        return self.machine.xp.arange(self.count(bins), dtype="int32").reshape(shape)

    def shifted(self, bins: AnyArray, by: int, entering: float = 0) -> AnyArray:
        xp = self.machine.xp
        free_place = 0 if by > 0 else self.count(bins) - 1
        rolled = xp.roll(bins, by, self.axis)
        return xp.where(self.indices(bins) == free_place, entering, rolled)

    def take(self, bins: AnyArray, indices: np.ndarray) -> AnyArray:
        if not _are_consecutive(indices):
            return bins.take(indices, self.axis)
        stretch = slice(indices[0], indices[-1] + 1)
        return bins[:, stretch] if self.axis else bins[stretch]

    def pick(self, bins: AnyArray, index: AnyArray) -> AnyArray:
        """The index may also be one for each bin."""
        xp = self.machine.xp
        inside = xp.clip(index.astype("int32"), 0, self.count(bins) - 1)
        return xp.take_along_axis(
            bins, inside, self.axis, mode="promise_in_bounds", wrap_negative_indices=False
        )

    def sort(self, keys: AnyArray, *others: AnyArray) -> tuple[AnyArray, ...]:
        if not others:
            return (self.machine.sort(keys, self.axis),)
        return tuple(self.permuted([keys, *others], self.order(keys)))

    def permuted(self, columns: list[AnyArray], order: AnyArray) -> list[AnyArray]:
        return [self.pick(column, order) for column in columns]

    def pick_each(self, columns: list[AnyArray], index: AnyArray) -> list[AnyArray]:
        return [self.pick(column, index) for column in columns]

    def order(self, keys: AnyArray) -> AnyArray:
        return self.machine.order(keys, self.axis)

    def inverse(self, order: AnyArray) -> AnyArray:
        xp = self.machine.xp
        places = xp.broadcast_to(self.indices(order), order.shape)
        return xp.put_along_axis(order, order, places, self.axis, inplace=False)

    def count_leading(self, bins: AnyArray, test: Callable[[AnyArray], AnyArray]) -> AnyArray:
        count = self.count(bins)
        steps = count.bit_length()

        def halve(step: Index, passed: AnyArray) -> AnyArray:
            stride = (1 << steps) >> (step + 1)
            trial = passed + stride
            passes = test(self.pick(bins, trial - 1)) & (trial <= count)
            return self.machine.xp.where(passes, trial, passed)

        return self.repeat(steps, halve, 0 * self.indices(bins))

    def totals_in_runs(
        self, upwards: list[AnyArray], downwards: list[AnyArray], joined: AnyArray
    ) -> tuple[list[AnyArray], list[AnyArray]]:
        up_to = self._totals_in_runs(upwards, joined, reverse=False)
        down_to = self._totals_in_runs(downwards, joined, reverse=True)
        return up_to, down_to

    def _totals_in_runs(
        self, columns: list[AnyArray], joined: AnyArray, *, reverse: bool
    ) -> list[AnyArray]:
        *full_columns, _ = self.machine.xp.broadcast_arrays(*columns, joined)
        by_row = [self.join(column) for column in full_columns]
        totals = self.machine.totals_in_runs(by_row, self.join(joined), reverse=reverse)
        return [self.split(column) for column in totals]

    def weighted_sums(self, weights: AnyArray, values: AnyArray, index: np.ndarray) -> AnyArray:
        xp = self.machine.xp
        table = as_table(values, index)
        sums = len(table)
        if FEW_BINS < sums < _MOST_PADDED_SUMS:
            power_of_two = 1 << (sums - 1).bit_length()
            table = xp.pad(table, [(0, power_of_two - sums), (0, 0)])
        factors = (weights, table.T) if self.axis else (table, weights)
        product = xp.dot(*factors, precision="highest")
        return self.take(product, np.arange(sums))

    def picked_weighted_sum(
        self, weights: AnyArray, values: AnyArray, index: np.ndarray, which: AnyArray
    ) -> AnyArray:
        if self.count(weights) <= _MOST_BINS_FOR_ALL_SUMS:
            return self.pick(self.weighted_sums(weights, values, index), which)
        # Each row fetches its own line of the table, which spares a matrix product.
        table = as_table(values, index)
        lines = table.take(which.astype("int32").ravel(), axis=0, mode="clip")
        return self.total(self.keep(weights * self.split(lines)))

    def fold(self, step: Callable[..., State], state: State, *bins: AnyArray) -> State:
        def step_on_bin(place: Index, state: State) -> State:
            index = self.machine.xp.full((1, 1), place)
            entries = [self.pick(array, index) for array in bins]
            return step(state, *entries)

        return self.machine.loop(self.count(bins[0]), step_on_bin, state)

    def repeat(self, count: Index, step: Callable[[Index, State], State], state: State) -> State:
        if isinstance(count, int) and count == 1:
            return step(0, state)
        return self.machine.loop(count, step, state, write_out=self.writes_out)

    def keep(self, value: AnyArray) -> AnyArray:
        return self.machine.keep(value)

    def shared(self, function: Callable[..., AnyArray], *values: AnyArray) -> AnyArray:
        return self.machine.shared(lambda: function(self, *values))
