"""What a kernel may ask for. It never learns which machine or which layout answers.

A kernel is a function of a `Backend`, called `ops`, and of one distribution's numbers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from mecjax.backends.costs import Layout, Work
from mecjax.backends.machine import Index, Machine
from mecjax.backends.values import AnyArray, Bins, Number, Operand, PyTree, State, Value

Kernel = Callable[..., PyTree]
Static = tuple[Hashable, ...]
Linear = Callable[[list[Bins]], list[Bins]]


class Run(Protocol):
    """Calls `kernel(ops, *static, *arrays)` for each row of a batch, and returns its results.

    The arrays may lie in trees. All have the same rank, with a last axis that is the bins or has
    length 1, and so have the results. `work` is the layout, or helps to choose it.
    """

    def __call__(
        self, kernel: Kernel, static: Static, *arrays: PyTree, work: Work | Layout
    ) -> PyTree: ...


@dataclass(frozen=True)
class Backend(ABC):
    """A machine and a layout of the bins, for numbers of one dtype.

    Attributes:
        writes_out: `repeat` puts each of its steps into the program, which then has no loop.
    """

    machine: Machine
    dtype: np.dtype
    writes_out: bool = False

    # Whether `total_over_pairs` is one pass, and so beats sorting on some dozens of bins.
    has_quick_pairs: ClassVar[bool] = False

    @property
    def tiny(self) -> float:
        """The dtype's smallest normal number."""
        return float(np.finfo(self.dtype).tiny)

    @property
    def huge(self) -> float:
        """The dtype's largest number."""
        return float(np.finfo(self.dtype).max)

    @property
    def eps(self) -> float:
        """The gap between 1 and the dtype's next number: one ulp."""
        return float(np.finfo(self.dtype).eps)

    @property
    def mantissa_bits(self) -> int:
        """The dtype's bits of precision."""
        return int(np.finfo(self.dtype).nmant)

    # Entry by entry.

    @abstractmethod
    def each(self, function: Callable[..., AnyArray], *values: Operand) -> Value:
        """Apply a function of plain arrays to each entry."""

    def call(self, name: str, *values: Operand) -> Value:
        """Apply the array library's function of this name, such as "floor"."""
        return self.each(getattr(self.machine.xp, name), *values)

    def number(self, value: Operand) -> Value:
        """Convert to the dtype. True becomes 1."""
        return self.each(lambda entry: self.machine.xp.asarray(entry, self.dtype), value)

    def where(self, condition: Value, yes: Operand, no: Operand) -> Value:
        """Choose between two values. Both are worked out."""
        return self.each(self.machine.xp.where, condition, yes, no)

    def at_least(self, value: Value, low: Operand) -> Value:
        """Return the larger of the two. NaN becomes `low`."""
        return self.where(value > low, value, low)

    def at_most(self, value: Value, high: Operand) -> Value:
        """Return the smaller of the two. NaN becomes `high`."""
        return self.where(value < high, value, high)

    def clip(self, value: Value, low: Operand, high: Operand) -> Value:
        """Bring a value between two bounds. NaN becomes `low`."""
        return self.at_most(self.at_least(value, low), high)

    def positive_or_one(self, value: Value) -> Value:
        """Put 1 in place of 0, which makes a divisor or the argument of a logarithm safe."""
        return self.where(value > 0, value, 1)

    def divide(self, dividend: Operand, divisor: Operand) -> Value:
        """Return the quotient."""
        return self.each(self.machine.divide, dividend, divisor)

    def exp2(self, value: Value, *, rough: bool = False) -> Value:
        """Return 2^value. The rough form may be off by a part in a thousand."""
        return self.each(self.machine.rough_exp2 if rough else self.machine.exp2, value)

    def log2(self, value: Value, *, rough: bool = False) -> Value:
        """Return log₂ of a positive, finite number. The rough form may be off by 0.001."""
        return self.each(self.machine.rough_log2 if rough else self.machine.log2, value)

    def log2_or_zero(self, value: Value) -> Value:
        """Return log₂, with 0 in place of minus infinity."""
        return self.log2(self.positive_or_one(value))

    def positive_power(self, base: Value, exponent: Operand) -> Value:
        """Return base^exponent, for a base above 0."""
        return self.exp2(exponent * self.log2(base))

    def monomial(self, *powers: tuple[Value, Operand], shift: Operand = 0.0) -> Value:
        """Return 2^shift · Π base^exponent, for bases of 0 or more. No one factor can overflow.

        0^0 is 1, and every other power of 0 is 0. Negative powers of 0 arise only as derivatives
        that are infinite, so an empty bin or a zero distance never puts NaN into a gradient.
        """
        arguments = [self.number(shift)]
        for base, exponent in powers:
            arguments += [self.number(base), self.number(exponent)]
        return self.each(self.machine.monomial, *arguments)

    def stop_gradient(self, value: Value) -> Value:
        """Return the same value, with no derivative."""
        return self.each(self.machine.stop_gradient, value)

    # Across the bins.

    @abstractmethod
    def count(self, bins: Bins) -> int:
        """Return how many bins there are."""

    @abstractmethod
    def total(self, bins: Bins) -> Number:
        """Return the sum."""

    @abstractmethod
    def largest(self, bins: Bins) -> Number:
        """Return the largest of numbers that are not NaN."""

    @abstractmethod
    def smallest(self, bins: Bins) -> Number:
        """Return the smallest of numbers that are not NaN."""

    @abstractmethod
    def all(self, bins: Bins) -> Number:
        """Say whether every flag is set."""

    @abstractmethod
    def running_total(self, bins: Bins, *, reverse: bool = False) -> Bins:
        """Add up from the first bin to each one, or with `reverse` from the last."""

    @abstractmethod
    def shifted(self, bins: Bins, by: int, entering: float = 0) -> Bins:
        """Move the bins one place up (1) or down (-1), and fill the free place."""

    @abstractmethod
    def take(self, bins: Bins, indices: np.ndarray) -> Bins:
        """Return the bins at indices that are known in advance."""

    @abstractmethod
    def pick(self, bins: Bins, index: Value) -> Value:
        """Return the bin at an index, which may be a float. Beyond the ends, return the end."""

    @abstractmethod
    def sort(self, keys: Bins, *others: Bins) -> tuple[Bins, ...]:
        """Return the keys in increasing order, and the others in the same order."""

    @abstractmethod
    def weighted_sums(self, weights: Bins, values: Bins, index: np.ndarray) -> Bins:
        """Return Σᵢ weights[i] · values[index[j, i]] for each j. All rows share the values."""

    def picked_weighted_sum(
        self, weights: Bins, values: Bins, index: np.ndarray, which: Number
    ) -> Number:
        """Return one of the `weighted_sums`: that for j = `which`."""
        return self.pick(self.weighted_sums(weights, values, index), which)

    def total_over_pairs(
        self, term: Callable[..., Bins], own: list[Value], others: list[Bins]
    ) -> Bins:
        """Return for each bin the sum of `term(*own, *other)` over all bins as the other."""

        def add_other(totals: Bins, *other: Number) -> Bins:
            return totals + term(*own, *other)

        return self.fold(add_other, self.number(0), *others)

    # Loops.

    @abstractmethod
    def fold(self, step: Callable[..., State], state: State, *bins: Bins) -> State:
        """Repeat `state = step(state, *entries)`, for the entries of each bin in turn."""

    @abstractmethod
    def repeat(self, count: Index, step: Callable[[Index, State], State], state: State) -> State:
        """Repeat `state = step(i, state)`, for i from 0 up to the count."""

    def search(self, last: int, passes: Callable[[Number], Number], zero: Number) -> Number:
        """Return the highest index from 1 to `last` that passes a test, or else 0.

        Those that pass must all come before the others. The test may be asked about an index beyond
        the last, which it must fail. `zero` is a 0 for each row.
        """
        steps = last.bit_length()

        def halve(step: Index, passed: Number) -> Number:
            stride = (1 << steps) >> (step + 1)  # ..., 4, 2, 1
            trial = passed + self.number(stride)
            return self.where(passes(trial), trial, passed)

        return self.repeat(steps, halve, zero)

    # Across the rows.

    def most_of_any_row(self, count: Number, limit: int) -> Index:
        """Return a count for `repeat` that serves all rows. None of theirs is above the limit."""
        if self.writes_out:
            return limit
        return self.machine.xp.max(count, initial=0)

    @abstractmethod
    def split(self, array: AnyArray) -> Value:
        """Bring an array of shape (rows or 1, bins or 1) into the layout."""

    @abstractmethod
    def join(self, value: Value) -> AnyArray:
        """Undo `split`."""

    def decided(self, choice: Number) -> Number:
        """Mark a choice that rests on the sign of a rounded sum, so that it is made only once.

        XLA may work a sum out anew for each use and round it differently each time. Near 0, one
        part of a kernel would then go left and another right.
        """
        return self.each(self.machine.decided, choice)

    # Hints. They change the speed, and no result beyond rounding.

    def keep(self, value: Value) -> Value:
        """Mark a value that is dear to work out and is used more than once."""
        return value

    @abstractmethod
    def shared(self, function: Callable[..., Bins], *values: Value) -> Bins:
        """Return `function(ops, *values)` for values that all rows share, worked out only once."""

    def one_pass(self, first: Bins, second: Bins) -> tuple["Backend", Bins, Bins]:
        """Return a back end and the bins in its layout, for work that ends in sums over them."""
        return self, first, second

    def together(
        self, exact: Number, close: Number, index: Number
    ) -> tuple[Number, Number, Number]:
        """Mark numbers that come from the same long work, and that several results need.

        The second may lose as many bits as the third takes, which is the index of a bin.
        """
        return exact, close, index


class SortingBackend(Backend):
    """A back end that can also work on many entries without comparing all pairs."""

    @abstractmethod
    def order(self, keys: Bins) -> Bins:
        """Return the indices that sort the keys."""

    @abstractmethod
    def inverse(self, order: Bins) -> Bins:
        """Return the indices that undo an order."""

    @abstractmethod
    def count_leading(self, bins: Bins, test: Callable[[Bins], Bins]) -> Bins:
        """For each bin, count the bins that pass its test. Those must all come before the others.

        `test` is given one candidate for each bin. This is a binary search.
        """

    @abstractmethod
    def totals_in_runs(
        self, upwards: list[Bins], downwards: list[Bins], joined: Bins
    ) -> tuple[list[Bins], list[Bins]]:
        """Add up columns from each run's first bin to each bin, and as many others from its last.

        A run starts at each bin that is not `joined` to the one before.
        """

    @abstractmethod
    def pick_each(self, columns: list[Bins], index: Bins) -> list[Bins]:
        """Return each column's bins at these indices. Beyond the ends, return the end."""

    @abstractmethod
    def permuted(self, columns: list[Bins], order: Bins) -> list[Bins]:
        """Return each column's bins in this order, which names every bin once."""

    def linear(self, function: Linear, transposed: Linear, columns: list[Bins]) -> list[Bins]:
        """Apply a linear function to some columns. A gradient may go through `transposed`.

        Nothing else that the two functions use may have a derivative.
        """
        return function(columns)
