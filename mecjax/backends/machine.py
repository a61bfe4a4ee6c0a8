"""The arithmetic of plain arrays, which differs between XLA's CPU, a GPU and NumPy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from types import ModuleType

import numpy as np

from mecjax.backends.values import AnyArray, State

Index = int | AnyArray


class Machine(ABC):
    """What a layout may ask of an array library.

    By default the arithmetic is the library's own, and the hints at the end do nothing.

    Attributes:
        xp: The array library.
    """

    xp: ModuleType

    def exp2(self, values: AnyArray) -> AnyArray:
        """Return 2^values."""
        return self.xp.exp2(values)

    def log2(self, values: AnyArray) -> AnyArray:
        """Return log₂ of positive, finite numbers."""
        return self.xp.log2(values)

    def rough_exp2(self, values: AnyArray) -> AnyArray:
        """Return 2^values, to a part in a thousand."""
        return self.xp.exp2(values)

    def rough_log2(self, values: AnyArray) -> AnyArray:
        """Return log₂ of positive, finite numbers, to within 0.001."""
        return self.xp.log2(values)

    def divide(self, dividend: AnyArray | float, divisor: AnyArray | float) -> AnyArray:
        """Return the quotient."""
        return dividend / divisor  # type: ignore[return-value]

    def monomial(self, shift: AnyArray, *factors: AnyArray) -> AnyArray:
        """Return 2^shift · Π base^exponent, for factors that are a base, its exponent and so on."""
        xp = self.xp
        powers = list(zip(factors[::2], factors[1::2], strict=True))
        are_zero = [(base <= 0) & (exponent != 0) for base, exponent in powers]
        vanishes = reduce(xp.logical_or, are_zero)
        log = shift
        for base, exponent in powers:
            positive_base = xp.where(base > 0, base, 1)
            log = log + exponent * self.log2(positive_base)
        return xp.where(vanishes, 0, self.exp2(log))

    def sort(self, values: AnyArray, axis: int) -> AnyArray:
        """Sort floats, with no derivative."""
        return self.xp.sort(values, axis)

    def order(self, values: AnyArray, axis: int) -> AnyArray:
        """Return the indices that sort these floats. Equal ones keep their order."""
        return self.xp.argsort(values, axis, stable=True)

    @abstractmethod
    def totals_in_runs(
        self, columns: list[AnyArray], joined: AnyArray, *, reverse: bool
    ) -> Sequence[AnyArray]:
        """Return each column's running totals, which start afresh where an entry is not `joined`.

        All arrays have the shape (rows, entries).
        """

    @abstractmethod
    def loop(
        self,
        count: Index,
        step: Callable[[Index, State], State],
        state: State,
        is_done: Callable[[State], AnyArray] | None = None,
        *,
        write_out: bool = False,
    ) -> State:
        """Repeat `state = step(i, state)`, for i from 0 up to the count.

        Given `is_done`, the loop ends once that is true everywhere, and has no derivative. With
        `write_out`, a compiled program holds each step of a count that is known in advance.
        """

    @abstractmethod
    def branch(
        self, flag: AnyArray | np.bool, yes: Callable[[], State], no: Callable[[], State]
    ) -> State:
        """Call one of two functions."""

    def stop_gradient(self, values: AnyArray) -> AnyArray:
        """Return the same values, with no derivative."""
        return values

    def once(self, function: Callable[[], State]) -> State:
        """Call a function, whose result is to be worked out once however often it is used."""
        return function()

    def keep(self, values: AnyArray) -> AnyArray:
        """Return an array that is to be stored, and not worked out anew for each use."""
        return values

    def shared(self, function: Callable[[], State]) -> State:
        """Call a function whose result is a small table for all rows, to be worked out once."""
        return function()

    def decided(self, choice: AnyArray, *, in_one_pass: bool = False) -> AnyArray:
        """Return a choice that rests on a rounded sum, so that all its uses see the same one.

        A kernel that is `in_one_pass` works each number out once anyway, if it stays whole.
        """
        return choice if in_one_pass else self.keep(choice)

    def together(
        self, exact: AnyArray, close: AnyArray, index: AnyArray
    ) -> tuple[AnyArray, AnyArray, AnyArray]:
        """Return three results of one pass. `close` may lose the bits of an index of few bins."""
        return exact, close, index
