"""What a solver may ask for. It never learns which machine or which layout answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

# One number for the distribution, and one for each of its bins. Both have the usual operators,
# and they mix as a scalar and a vector do. Division is `Backend.divide`.
Number = Any
Bins = Any
Array = Any

State = TypeVar("State")

# Up to here the bins are unrolled. Beyond, that runs slower and compiles for a long time.
FEW_BINS = 16


class Machine(NamedTuple):
    """The arithmetic of plain arrays.

    Attributes:
        xp: The array library.
        exp2: 2^x. The rough form may be off by a part in a thousand.
        log2: For positive, finite numbers. The rough form may be off by 0.001.
        divide: a / b.
        monomial: `Backend.monomial`, with the bases and exponents in turn.
        stop_gradient: The same value, with no derivative.
        once: Calls a function, whose result is worked out once however often it is used.
        stored: The same for an array.
        table: As `once`, for a small array that all rows share.
        sort: `sort(array, axis)`, for floats.
        together: `Backend.together`, for an index below 16.
        loop: `loop(count, step, state)` repeats `state = step(i, state)`. Given `done`, it
            ends once `done(state)` is true everywhere, and has no derivative.
        branch: `branch(flag, yes, no)` calls one of two functions.
        order: `order(array, axis)` gives the indices that sort an array of floats.
        totals_in_runs: As in `backends.runs`.
        most_powers: How many powers of float32 numbers one straight-line kernel may take.
    """

    xp: Any
    exp2: Callable[[Any], Any]
    log2: Callable[[Any], Any]
    rough_exp2: Callable[[Any], Any]
    rough_log2: Callable[[Any], Any]
    divide: Callable[[Any, Any], Any]
    monomial: Callable[..., Any]
    stop_gradient: Callable[[Any], Any]
    once: Callable[[Callable[[], Any]], Any]
    stored: Callable[[Any], Any]
    table: Callable[[Callable[[], Any]], Any]
    sort: Callable[[Any, int], Any]
    together: Callable[[Any, Any, Any], tuple[Any, Any, Any]]
    loop: Callable[..., Any]
    branch: Callable[..., Any]
    order: Callable[[Any, int], Any]
    totals_in_runs: Callable[..., Any]
    most_powers: int


class Run(Protocol):
    """Calls `kernel(backend, *static, *arrays)` for a batch, and returns its tuple of results.

    The arrays may lie in tuples, and may be None. All have the same rank, with a last axis that is
    the bins or has length 1, and so have the results. The kernel treats each row alone.
    `passes` is its work for each bin, counted in powers. It is infinite if the kernel loops, or
    if it returns bins that depend on sums over the bins.
    """

    def __call__(
        self,
        kernel: Callable[..., Any],
        static: tuple[Hashable, ...],
        *arrays: Any,
        passes: float = 1,
    ) -> Any: ...


def map_arrays(function: Callable[[Any], Any], tree: Any) -> Any:
    """Apply a function to each array in nested tuples."""
    if not isinstance(tree, tuple):
        return None if tree is None else function(tree)
    return getattr(tree, "_make", tuple)([map_arrays(function, item) for item in tree])


def arrays_in(tree: Any) -> list[Any]:
    """The arrays in nested tuples."""
    found: list[Any] = []
    map_arrays(found.append, tree)
    return found


def plain_monomial(xp: Any, exp2: Any, log2: Any, shift: Any, *factors: Any) -> Any:
    """`Machine.monomial` without a derivative rule."""
    pairs = list(zip(factors[::2], factors[1::2], strict=True))
    vanishes = reduce(xp.logical_or, ((base <= 0) & (exponent != 0) for base, exponent in pairs))
    logs = (exponent * log2(xp.where(base > 0, base, 1)) for base, exponent in pairs)
    return xp.where(vanishes, 0, exp2(sum(logs, shift)))


@dataclass(frozen=True)
class Backend(ABC):
    """A machine and a layout of the bins, for numbers of one dtype."""

    machine: Machine
    dtype: np.dtype[Any]

    @property
    def limits(self) -> "np.finfo[Any]":
        """The dtype's range and precision."""
        return np.finfo(self.dtype)

    def number(self, value: Any) -> Number:
        """In the dtype. True becomes 1."""
        return self.each(lambda v: self.machine.xp.asarray(v, self.dtype), value)

    def where(self, condition: Any, yes: Any, no: Any) -> Any:
        return self.each(self.machine.xp.where, condition, yes, no)

    def at_least(self, value: Any, low: Any) -> Any:
        """The maximum. NaN becomes `low`."""
        return self.where(value > low, value, low)

    def at_most(self, value: Any, high: Any) -> Any:
        """The minimum. NaN becomes `high`."""
        return self.where(value < high, value, high)

    def clip(self, value: Any, low: Any, high: Any) -> Any:
        """NaN becomes `low`."""
        return self.at_most(self.at_least(value, low), high)

    def call(self, name: str, *values: Any) -> Any:
        """An element-wise function of the array library, such as "floor"."""
        return self.each(getattr(self.machine.xp, name), *values)

    def divide(self, dividend: Any, divisor: Any) -> Any:
        return self.each(self.machine.divide, dividend, divisor)

    def exp2(self, value: Any, *, rough: bool = False) -> Any:
        return self.each(self.machine.rough_exp2 if rough else self.machine.exp2, value)

    def log2(self, value: Any, *, rough: bool = False) -> Any:
        """Of a positive, finite number."""
        return self.each(self.machine.rough_log2 if rough else self.machine.log2, value)

    def log2_or_zero(self, value: Any) -> Any:
        """With 0 in place of minus infinity."""
        return self.log2(self.where(value > 0, value, 1))

    def positive_power(self, base: Any, exponent: Any) -> Any:
        """base^exponent for base > 0."""
        return self.exp2(exponent * self.log2(base))

    def monomial(self, *factors: tuple[Any, Any], shift: Any = 0.0) -> Any:
        """2^shift · Π base^exponent, for bases >= 0. No single factor can overflow.

        0^0 is 1, and every other power of 0 is 0. Negative powers of 0 arise only as derivatives
        that are infinite, so an empty bin or a zero distance never puts NaN into a gradient.
        """
        flat = (self.number(value) for factor in factors for value in factor)
        return self.each(self.machine.monomial, self.number(shift), *flat)

    def power(self, base: Any, exponent: Any) -> Any:
        """base^exponent for base >= 0, as in `monomial`."""
        return self.monomial((base, exponent))

    def stop_gradient(self, value: Any) -> Any:
        """The same value, with no derivative."""
        return self.each(self.machine.stop_gradient, value)

    def one_pass(self, *bins: Bins) -> tuple[Any, ...]:
        """A back end and the bins in its layout, for work that ends in sums over the bins."""
        return self, *bins

    def together(
        self, exact: Number, close: Number, index: Number
    ) -> tuple[Number, Number, Number]:
        """Mark numbers that come from the same long work, and that several results need.

        The second may lose its last four bits. The third is the index of a bin.
        """
        return exact, close, index

    @abstractmethod
    def each(self, function: Callable[..., Any], *values: Any) -> Any:
        """Apply an element-wise function of plain arrays."""

    @abstractmethod
    def split(self, array: Any) -> Any:
        """From an array of shape (..., bins) or (..., 1)."""

    @abstractmethod
    def join(self, value: Any) -> Any:
        """Undo `split`."""

    @abstractmethod
    def count(self, bins: Bins) -> int:
        """How many bins there are."""

    @abstractmethod
    def total(self, bins: Bins) -> Number: ...

    @abstractmethod
    def largest(self, bins: Bins) -> Number:
        """Of numbers that are not NaN."""

    @abstractmethod
    def smallest(self, bins: Bins) -> Number:
        """Of numbers that are not NaN."""

    @abstractmethod
    def all(self, bins: Bins) -> Number: ...

    @abstractmethod
    def running_total(self, bins: Bins, *, reverse: bool = False) -> Bins: ...

    @abstractmethod
    def shifted(self, bins: Bins, by: int, entering: Number = 0) -> Bins:
        """Move the bins one place up (1) or down (-1)."""

    @abstractmethod
    def take(self, bins: Bins, indices: np.ndarray) -> Bins:
        """The bins at indices that are known in advance."""

    @abstractmethod
    def pick(self, bins: Bins, index: Number) -> Number:
        """The bin at an index, given as a float; beyond the ends, the end."""

    @abstractmethod
    def sort(self, keys: Bins, *others: Bins) -> tuple[Bins, ...]:
        """The keys in increasing order, and the others in the same order."""

    @abstractmethod
    def fold(self, step: Callable[..., State], state: State, *bins: Bins) -> State:
        """`state = step(state, *entries)`, for the entries of each bin in turn."""

    @abstractmethod
    def repeat(self, count: Any, step: Callable[[Any, State], State], state: State) -> State:
        """`state = step(i, state)`, for i from 0 up to the count."""

    @abstractmethod
    def keep(self, bins: Bins) -> Bins:
        """Mark bins that are dear to work out and are used more than once."""

    @abstractmethod
    def shared(self, function: Callable[..., Bins], *values: Any) -> Bins:
        """`function(backend, *values)` for values that all rows share, worked out only once."""

    @abstractmethod
    def weighted_sums(self, weights: Bins, values: Bins, index: np.ndarray) -> Bins:
        """Σᵢ weights[i] · values[index[j, i]] for each j. All rows share the values."""

    def picked_weighted_sum(
        self, weights: Bins, values: Bins, index: np.ndarray, which: Number
    ) -> Number:
        """Return one of the `weighted_sums`: that for j = `which`."""
        return self.pick(self.weighted_sums(weights, values, index), which)
