"""Few bins along an outer axis, for kernels that loop or are too long to write out.

XLA vectorises along the last axis, here the rows. It does not vectorise a reduction along another
axis, so whatever crosses the bins is done on slices, as in a list. It deals the first axis out to
the cores, so that axis holds parts of the rows, and each core keeps to its own cache.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import lax

from mecjax.backends.base import Bins, Number, State
from mecjax.backends.stacked import Stacked
from mecjax.backends.unrolled import Entries, Unrolled

MOST_TALL_BINS = 24
PART_ROWS = 256


@dataclass(frozen=True)
class Tall(Stacked):
    """For arrays of shape (parts or 1, bins or 1, rows of a part or 1)."""

    @property
    def _listed(self) -> Unrolled:
        return Unrolled(self.machine, self.dtype)

    def _slices(self, bins: Bins) -> Entries:
        return Entries(self.machine.xp.split(bins, self.count(bins), 1))

    def split(self, array: Any) -> Any:
        rows, bins = array.shape
        parts = array.reshape(-1, rows if rows % PART_ROWS else PART_ROWS, bins).swapaxes(1, 2)
        if 1 in array.shape:
            return parts
        # Unless it is flattened, XLA keeps a transpose as a strided view.
        return self.keep(parts.reshape(len(parts), -1)).reshape(parts.shape)

    def join(self, value: Any) -> Any:
        bins = self.count(value)
        return (value if bins == 1 else self.keep(value)).swapaxes(1, 2).reshape(-1, bins)

    def one_pass(self, *bins: Bins) -> tuple[Any, ...]:
        return self._listed, *map(self._slices, bins)

    def total(self, bins: Bins) -> Number:
        return self._listed.total(self._slices(bins))

    def largest(self, bins: Bins) -> Number:
        return self._listed.largest(self._slices(bins))

    def smallest(self, bins: Bins) -> Number:
        return self._listed.smallest(self._slices(bins))

    def all(self, bins: Bins) -> Number:
        return self._listed.all(self._slices(bins))

    def running_total(self, bins: Bins, *, reverse: bool = False) -> Bins:
        totals = self._listed.running_total(self._slices(bins), reverse=reverse)
        return self.machine.xp.concatenate(totals.entries, 1)

    def pick(self, bins: Bins, index: Any) -> Any:
        return self._listed.pick(self._slices(bins), index)

    def fold(self, step: Callable[..., State], state: State, *bins: Bins) -> State:
        return self._listed.fold(step, state, *map(self._slices, bins))

    def sort(self, keys: Bins, *others: Bins) -> tuple[Bins, ...]:
        """Count the entries that come before each one, which beats XLA's sort."""
        places = self.number(self.indices(keys))

        def count(ranks: Bins, key: Number, place: Number) -> Bins:
            before = (key < keys) | ((key == keys) & (place < places))
            return self.where(before, ranks + 1, ranks)

        def put(found: Bins, value: Number, rank: Number) -> Bins:
            return self.where(rank == places, value, found)

        once = self.machine.once
        ranks = once(lambda: self.fold(count, self.number(0), keys, places))
        return once(lambda: tuple(self.fold(put, 0, bins, ranks) for bins in (keys, *others)))

    def repeat(self, count: Any, step: Callable[[Any, State], State], state: Any) -> Any:
        """Two numbers travel as one complex number, or each would get a pass of its own."""
        is_pair = isinstance(state, tuple) and len(state) == 2

        def packed(state: Any) -> Any:
            return lax.complex(*self.machine.xp.broadcast_arrays(*state)) if is_pair else state

        def unpacked(state: Any) -> Any:
            return (state.real, state.imag) if is_pair else state

        def one_step(i: Any, state: Any) -> Any:
            """Without `once`, XLA takes each bin's fixed terms out of the loop, in a pass each."""
            return self.machine.once(lambda: packed(step(i, unpacked(state))))

        return unpacked(self.machine.loop(count, one_step, packed(state)))

    def weighted_sums(self, weights: Bins, values: Bins, index: np.ndarray) -> Bins:
        table = self.machine.once(lambda: values.reshape(-1)[index.T][:, None, :, None])
        terms = (w * column for w, column in zip(self._slices(weights).entries, table, strict=True))
        return self.keep(sum(terms, next(terms)))
