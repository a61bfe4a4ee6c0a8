"""The fastest layout for few bins: a Python list of arrays, so that the rows are the only axis.

A kernel then is straight-line arithmetic, which XLA turns into one loop that stores nothing.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeVar

import numpy as np

from mecjax.backends.base import Backend
from mecjax.backends.machine import Index
from mecjax.backends.stacked import Stacked
from mecjax.backends.values import AnyArray, State

_Item = TypeVar("_Item")


def _binwise(function: Callable[..., AnyArray]) -> Callable[..., "BinList"]:
    """Make an operator of `BinList` from that of arrays."""
    return lambda *values: _for_each_bin(function, values)


def _reflected(function: Callable[..., AnyArray]) -> Callable[..., "BinList"]:
    """Make the operator for a `BinList` that stands on the right."""
    return lambda right, left: _for_each_bin(function, (left, right))


class BinList:
    """One array for each bin. The operators work bin by bin."""

    __array_ufunc__ = None  # so NumPy leaves a mixed operation to this class

    def __init__(self, arrays: Sequence[AnyArray]) -> None:
        self.arrays = list(arrays)

    __add__, __radd__ = _binwise(operator.add), _reflected(operator.add)
    __sub__, __rsub__ = _binwise(operator.sub), _reflected(operator.sub)
    __mul__, __rmul__ = _binwise(operator.mul), _reflected(operator.mul)
    __and__, __rand__ = _binwise(operator.and_), _reflected(operator.and_)
    __or__, __ror__ = _binwise(operator.or_), _reflected(operator.or_)
    __lt__, __le__ = _binwise(operator.lt), _binwise(operator.le)
    __gt__, __ge__ = _binwise(operator.gt), _binwise(operator.ge)
    __eq__, __ne__ = _binwise(operator.eq), _binwise(operator.ne)  # type: ignore[assignment]
    __neg__ = _binwise(operator.neg)
    __abs__ = _binwise(operator.abs)
    __invert__ = _binwise(operator.invert)


def _for_each_bin(function: Callable[..., AnyArray], values: Sequence[object]) -> BinList:
    """Apply a function bin by bin. A value that is no `BinList` serves every bin."""
    count = next(len(value.arrays) for value in values if isinstance(value, BinList))
    columns = [value.arrays if isinstance(value, BinList) else [value] * count for value in values]
    return BinList([function(*arguments) for arguments in zip(*columns, strict=True)])


def _reduce_as_a_tree(combine: Callable[[_Item, _Item], _Item], items: Sequence[_Item]) -> _Item:
    """Combine the items in pairs, and so on. A processor can work on the branches at once."""
    if len(items) == 1:
        return items[0]
    half = len(items) // 2
    left = _reduce_as_a_tree(combine, items[:half])
    right = _reduce_as_a_tree(combine, items[half:])
    return combine(left, right)


def _sorting_network(count: int) -> Iterator[tuple[int, int]]:
    """Yield the pairs that Batcher's merge exchange compares (Knuth, Algorithm 5.2.2M)."""
    largest_stride = (1 << (count - 1).bit_length()) // 2
    stride = largest_stride
    while stride:
        reach, residue, gap = largest_stride, 0, stride
        while gap:
            for low in range(count - gap):
                if low & stride == residue:
                    yield low, low + gap
            reach, residue, gap = reach // 2, stride, reach - stride
        stride //= 2


@dataclass(frozen=True)
class Unrolled(Backend):
    """Holds bins as a `BinList`. Each array has one axis, of the rows or of length 1."""

    def each(self, function: Callable[..., AnyArray], *values: object) -> BinList | AnyArray:
        if any(isinstance(value, BinList) for value in values):
            return _for_each_bin(function, values)
        return function(*values)

    def split(self, array: AnyArray) -> BinList | AnyArray:
        columns = self.machine.xp.unstack(array, axis=1)
        return BinList(columns) if len(columns) > 1 else columns[0]

    def join(self, value: BinList | AnyArray) -> AnyArray:
        if not isinstance(value, BinList):
            return value[:, None]
        xp = self.machine.xp
        return xp.stack(xp.broadcast_arrays(*value.arrays), axis=1)

    def count(self, bins: BinList) -> int:
        return len(bins.arrays)

    def total(self, bins: BinList) -> AnyArray:
        return _reduce_as_a_tree(operator.add, bins.arrays)

    def largest(self, bins: BinList) -> AnyArray:
        where = self.machine.xp.where
        return _reduce_as_a_tree(lambda one, other: where(one > other, one, other), bins.arrays)

    def smallest(self, bins: BinList) -> AnyArray:
        where = self.machine.xp.where
        return _reduce_as_a_tree(lambda one, other: where(one < other, one, other), bins.arrays)

    def all(self, bins: BinList) -> AnyArray:
        return _reduce_as_a_tree(operator.and_, bins.arrays)

    def running_total(self, bins: BinList, *, reverse: bool = False) -> BinList:
        if not reverse:
            return BinList(list(accumulate(bins.arrays)))
        from_the_last = list(accumulate(reversed(bins.arrays)))
        return BinList(from_the_last[::-1])

    def shifted(self, bins: BinList, by: int, entering: float = 0) -> BinList:
        new = self.machine.xp.asarray(entering, self.dtype)
        if by > 0:
            return BinList([new, *bins.arrays[:-1]])
        return BinList([*bins.arrays[1:], new])

    def take(self, bins: BinList, indices: np.ndarray) -> BinList:
        return BinList([bins.arrays[index] for index in indices])

    def pick(self, bins: BinList, index: AnyArray) -> AnyArray:
        def choose(left: tuple[int, AnyArray], right: tuple[int, AnyArray]) -> tuple[int, AnyArray]:
            """Each side is a stretch of bins: where it starts, and the choice within it."""
            (left_start, from_left), (right_start, from_right) = left, right
            return left_start, self.machine.xp.where(index >= right_start, from_right, from_left)

        _, chosen = _reduce_as_a_tree(choose, list(enumerate(bins.arrays)))
        return chosen

    def sort(self, keys: BinList, *others: BinList) -> tuple[BinList, ...]:
        where = self.machine.xp.where
        columns = [list(bins.arrays) for bins in (keys, *others)]
        sorted_keys = columns[0]
        for low, high in _sorting_network(self.count(keys)):
            swaps = sorted_keys[high] < sorted_keys[low]
            for column in columns:
                lower = where(swaps, column[high], column[low])
                higher = where(swaps, column[low], column[high])
                column[low], column[high] = lower, higher
        return tuple(BinList(column) for column in columns)

    def weighted_sums(self, weights: BinList, values: BinList, index: np.ndarray) -> BinList:
        sums = []
        for line in index:
            first, *others = (weights * self.take(values, line)).arrays
            sums.append(sum(others, first))
        return BinList(sums)

    def fold(self, step: Callable[..., State], state: State, *bins: BinList) -> State:
        for entries in zip(*(each.arrays for each in bins), strict=True):
            state = step(state, *entries)
        return state

    def repeat(self, count: int, step: Callable[[Index, State], State], state: State) -> State:
        for index in range(count):
            state = step(index, state)
        return state

    def decided(self, choice: AnyArray) -> AnyArray:
        return self.machine.decided(choice, in_one_pass=True)

    def shared(self, function: Callable[..., AnyArray], *values: BinList | AnyArray) -> BinList:
        stacked = Stacked(self.machine, self.dtype)
        single_rows = [self.join(value).reshape(1, -1) for value in values]
        table = stacked.shared(function, *single_rows)
        return BinList(self.machine.xp.unstack(table[0]))

    def together(
        self, exact: AnyArray, close: AnyArray, index: AnyArray
    ) -> tuple[AnyArray, AnyArray, AnyArray]:
        return self.machine.together(*self.machine.xp.broadcast_arrays(exact, close, index))
