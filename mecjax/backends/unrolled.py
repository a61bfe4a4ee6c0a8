"""Few bins as a Python list of arrays, so that the rows are the only array axis.

A kernel then is straight-line arithmetic, which XLA turns into one loop that stores nothing.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from mecjax.backends.base import Backend, Bins, Number, State
from mecjax.backends.stacked import Stacked


def _each(function: Callable[..., Any], *values: Any) -> Any:
    count = next((len(value.entries) for value in values if isinstance(value, Entries)), None)
    if count is None:
        return function(*values)
    lists = (value.entries if isinstance(value, Entries) else [value] * count for value in values)
    return Entries([function(*entries) for entries in zip(*lists, strict=True)])


class Entries:
    """One array for each bin. The operators work bin by bin."""

    __array_ufunc__ = None
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, entries: Sequence[Any]) -> None:
        self.entries = list(entries)


def _define_operators() -> None:
    for name in ("add", "sub", "mul", "and", "or"):
        function = getattr(operator, f"__{name}__")
        setattr(Entries, f"__r{name}__", lambda b, a, function=function: _each(function, a, b))
    for name in "add sub mul and or lt le gt ge eq ne neg abs invert".split():  # noqa: SIM905
        function = getattr(operator, f"__{name}__")
        setattr(Entries, f"__{name}__", lambda *values, function=function: _each(function, *values))


_define_operators()


def _in_pairs(combine: Callable[[Any, Any], Any], entries: Sequence[Any]) -> Any:
    """A reduction as a tree, whose branches a processor can work on at once."""
    if len(entries) == 1:
        return entries[0]
    half = len(entries) // 2
    return combine(_in_pairs(combine, entries[:half]), _in_pairs(combine, entries[half:]))


def _sorting_network(count: int) -> Iterator[tuple[int, int]]:
    """The pairs that Batcher's merge exchange compares (Knuth, Algorithm 5.2.2M)."""
    stride = top = 1 << (count - 1).bit_length() >> 1
    while stride:
        reach, residue, gap = top, 0, stride
        while gap:
            yield from ((i, i + gap) for i in range(count - gap) if i & stride == residue)
            reach, residue, gap = reach >> 1, stride, reach - stride
        stride >>= 1


@dataclass(frozen=True)
class Unrolled(Backend):
    """Each array has one axis, of the rows or of length 1."""

    def each(self, function: Callable[..., Any], *values: Any) -> Any:
        return _each(function, *values)

    def split(self, array: Any) -> Any:
        columns = self.machine.xp.unstack(array, axis=1)
        return Entries(columns) if len(columns) > 1 else columns[0]

    def join(self, value: Any) -> Any:
        xp = self.machine.xp
        if not isinstance(value, Entries):
            return value[:, None]
        return xp.stack(xp.broadcast_arrays(*value.entries), axis=1)

    def count(self, bins: Bins) -> int:
        return len(bins.entries)

    def total(self, bins: Bins) -> Number:
        return _in_pairs(operator.add, bins.entries)

    def largest(self, bins: Bins) -> Number:
        return _in_pairs(self.at_least, bins.entries)

    def smallest(self, bins: Bins) -> Number:
        return _in_pairs(self.at_most, bins.entries)

    def all(self, bins: Bins) -> Number:
        return _in_pairs(operator.and_, bins.entries)

    def running_total(self, bins: Bins, *, reverse: bool = False) -> Bins:
        step = -1 if reverse else 1
        return Entries(list(accumulate(bins.entries[::step]))[::step])

    def shifted(self, bins: Bins, by: int, entering: Number = 0) -> Bins:
        new = self.number(entering)
        return Entries([new, *bins.entries[:-1]] if by > 0 else [*bins.entries[1:], new])

    def take(self, bins: Bins, indices: np.ndarray) -> Bins:
        return Entries([bins.entries[i] for i in indices])

    def pick(self, bins: Bins, index: Number) -> Number:
        def later(a: tuple[int, Any], b: tuple[int, Any]) -> tuple[int, Any]:
            return a[0], self.where(index >= b[0], b[1], a[1])

        return _in_pairs(later, list(enumerate(bins.entries)))[1]

    def sort(self, keys: Bins, *others: Bins) -> tuple[Bins, ...]:
        lists = [list(bins.entries) for bins in (keys, *others)]
        for i, j in _sorting_network(self.count(keys)):
            swap = lists[0][j] < lists[0][i]
            for v in lists:
                v[i], v[j] = self.where(swap, v[j], v[i]), self.where(swap, v[i], v[j])
        return tuple(map(Entries, lists))

    def fold(self, step: Callable[..., State], state: State, *bins: Bins) -> State:
        for entries in zip(*(each.entries for each in bins), strict=True):
            state = step(state, *entries)
        return state

    def repeat(self, count: Any, step: Callable[[Any, State], State], state: State) -> State:
        for i in range(count):
            state = step(i, state)
        return state

    def together(
        self, exact: Number, close: Number, index: Number
    ) -> tuple[Number, Number, Number]:
        return self.machine.together(*self.machine.xp.broadcast_arrays(exact, close, index))

    def keep(self, bins: Bins) -> Bins:
        return bins

    def shared(self, function: Callable[..., Bins], *values: Any) -> Bins:
        whole = Stacked(self.machine, self.dtype)
        rows = (self.join(value).reshape(1, -1) for value in values)
        return Entries(self.machine.xp.unstack(whole.shared(function, *rows)[0]))

    def weighted_sums(self, weights: Bins, values: Bins, index: np.ndarray) -> Bins:
        def weighted_sum(row: np.ndarray) -> Any:
            terms = (w * values.entries[i] for w, i in zip(weights.entries, row, strict=True))
            return sum(terms, next(terms))

        return Entries([weighted_sum(row) for row in index])
