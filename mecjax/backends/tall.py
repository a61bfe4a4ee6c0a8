"""The layout for few bins and a kernel that loops, or is too long to be unrolled.

XLA vectorises along the last axis, so that holds the rows. It does not vectorise a reduction along
another axis, so whatever crosses the bins is done on slices, as in the unrolled layout. It deals
the first axis out to the cores, so that holds parts of the rows, and each core keeps to its cache.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mecjax.backends.machine import Index
from mecjax.backends.stacked import Stacked
from mecjax.backends.unrolled import BinList, Unrolled
from mecjax.backends.values import AnyArray, PyTree, State

PART_ROWS = 256


@dataclass(frozen=True)
class Tall(Stacked):
    """Holds arrays of shape (parts or 1, bins or 1, rows of a part or 1)."""

    @property
    def _unrolled(self) -> Unrolled:
        return Unrolled(self.machine, self.dtype)

    def _slices(self, bins: AnyArray) -> BinList:
        return BinList(jnp.split(bins, self.count(bins), 1))

    def split(self, array: AnyArray) -> AnyArray:
        rows, bins = array.shape
        part_rows = rows if rows % PART_ROWS else PART_ROWS
        parts = array.reshape(-1, part_rows, bins).swapaxes(1, 2)
        if 1 in array.shape:
            return parts
        # Unless it is flattened, XLA keeps a transpose as a strided view.
        flattened = self.keep(parts.reshape(len(parts), -1))
        return flattened.reshape(parts.shape)

    def join(self, value: AnyArray) -> AnyArray:
        bins = self.count(value)
        if bins > 1:
            value = self.keep(value)
        return value.swapaxes(1, 2).reshape(-1, bins)

    def one_pass(self, first: AnyArray, second: AnyArray) -> tuple[Unrolled, BinList, BinList]:
        return self._unrolled, self._slices(first), self._slices(second)

    def total(self, bins: AnyArray) -> AnyArray:
        return self._unrolled.total(self._slices(bins))

    def largest(self, bins: AnyArray) -> AnyArray:
        return self._unrolled.largest(self._slices(bins))

    def smallest(self, bins: AnyArray) -> AnyArray:
        return self._unrolled.smallest(self._slices(bins))

    def all(self, bins: AnyArray) -> AnyArray:
        return self._unrolled.all(self._slices(bins))

    def running_total(self, bins: AnyArray, *, reverse: bool = False) -> AnyArray:
        totals = self._unrolled.running_total(self._slices(bins), reverse=reverse)
        return jnp.concatenate(totals.arrays, 1)

    def pick(self, bins: AnyArray, index: AnyArray) -> AnyArray:
        return self._unrolled.pick(self._slices(bins), index)

    def sort(self, keys: AnyArray, *others: AnyArray) -> tuple[AnyArray, ...]:
        """Count the entries that come before each one, which beats XLA's sort."""
        places = jnp.asarray(self.indices(keys), self.dtype)

        def count_entry(ranks: Array, key: Array, place: Array) -> Array:
            comes_before = (key < keys) | ((key == keys) & (place < places))
            return jnp.where(comes_before, ranks + 1, ranks)

        def put_entry(placed: Array, value: Array, rank: Array) -> Array:
            return jnp.where(rank == places, value, placed)

        def all_in_order() -> PyTree:
            return tuple(self.fold(put_entry, zero, bins, ranks) for bins in (keys, *others))

        zero = jnp.asarray(0, self.dtype)
        ranks = self.machine.once(lambda: self.fold(count_entry, zero, keys, places))
        return self.machine.once(all_in_order)

    def weighted_sums(self, weights: AnyArray, values: AnyArray, index: np.ndarray) -> AnyArray:
        def columns_of_the_table() -> AnyArray:
            return values.reshape(-1)[index.T][:, None, :, None]

        columns = self.machine.once(columns_of_the_table)
        pairs = zip(self._slices(weights).arrays, columns, strict=True)
        first, *others = (weight * column for weight, column in pairs)
        return self.keep(sum(others, first))

    def fold(self, step: Callable[..., State], state: State, *bins: AnyArray) -> State:
        return self._unrolled.fold(step, state, *map(self._slices, bins))

    def repeat(self, count: Index, step: Callable[[Index, State], State], state: State) -> State:
        # Two numbers travel as one complex number, or each would get a pass of its own.
        is_pair = isinstance(state, tuple) and len(state) == 2

        def pack(state: PyTree) -> PyTree:
            return lax.complex(*jnp.broadcast_arrays(*state)) if is_pair else state

        def unpack(packed: PyTree) -> PyTree:
            return (packed.real, packed.imag) if is_pair else packed

        def packed_step(index: Index, packed: PyTree) -> PyTree:
            # Without `once`, XLA takes each bin's fixed terms out of the loop, in a pass each.
            return self.machine.once(lambda: pack(step(index, unpack(packed))))

        end = self.machine.loop(count, packed_step, pack(state), write_out=self.writes_out)
        return unpack(end)
