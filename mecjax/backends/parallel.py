"""An accelerator's layout for many bins: a few wide passes, where a CPU would loop.

Each trip of a loop launches its kernels anew and copies its state. And the derivative of a gather
is a scatter that adds, which is slow and rounds differently in each run. This layout has neither.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from mecjax.backends.costs import MOST_ENTRIES_WITHOUT_A_SORT
from mecjax.backends.machine import Index
from mecjax.backends.running_totals import totals_both_ways
from mecjax.backends.sorting import as_sort_keys
from mecjax.backends.stacked import Stacked
from mecjax.backends.transforms import with_transpose
from mecjax.backends.values import AnyArray

# Up to here, all pairs of entries are compared in one pass, and beyond in a loop.
_MOST_ENTRIES_IN_ONE_MATRIX = 128

# A search settles this many bits in a pass, by trying 2^bits - 1 indices at once. Launching a pass
# takes longer than trying more, until the entries are so many.
_BITS_A_PASS, _BITS_A_PASS_ON_MANY = 4, 2
MANY_ENTRIES = 2**20

_Columns = list[AnyArray]


@dataclass(frozen=True)
class Parallel(Stacked):
    """Holds arrays of shape (rows or 1, bins or 1)."""

    has_quick_pairs = True

    def keep(self, value: AnyArray) -> AnyArray:
        """Fused into a sum over a long row, the work for an entry is written out many times."""
        if self.count(value) <= _MOST_ENTRIES_IN_ONE_MATRIX:
            return value
        return lax.optimization_barrier(value)

    def total_over_pairs(
        self, term: Callable[..., AnyArray], own: _Columns, others: _Columns
    ) -> AnyArray:
        if self.count(others[0]) > _MOST_ENTRIES_IN_ONE_MATRIX:
            return super().total_over_pairs(term, own, others)  # type: ignore[arg-type, return-value]
        down = [array[:, None, :] for array in own]
        across = [array[:, :, None] for array in others]
        return term(*down, *across).sum(axis=1)

    def sort(self, keys: AnyArray, *others: AnyArray) -> tuple[AnyArray, ...]:
        if others or self.count(keys) > MOST_ENTRIES_WITHOUT_A_SORT:
            return super().sort(keys, *others)
        return (jax.vmap(_put)(jnp.asarray(keys), self._ranks(keys)),)

    def order(self, keys: AnyArray) -> AnyArray:
        if self.count(keys) > MOST_ENTRIES_WITHOUT_A_SORT:
            return super().order(keys)
        return self.inverse(self._ranks(keys))

    def _ranks(self, keys: AnyArray) -> Array:
        """Count the entries that come before each one. Equal ones keep their order."""

        def comes_before(key: Array, place: Array, other: Array, other_place: Array) -> Array:
            return (other < key) | ((other == key) & (other_place < place))

        whole = as_sort_keys(jnp.asarray(keys))  # unlike NaN, each of these has its place
        entries = [whole, self.indices(keys)]
        return jnp.asarray(self.total_over_pairs(comes_before, entries, entries), "int32")

    def inverse(self, order: AnyArray) -> AnyArray:
        places = jnp.broadcast_to(self.indices(order), order.shape)
        return jax.vmap(_put)(places, jnp.asarray(order))

    def permuted(self, columns: _Columns, order: AnyArray) -> _Columns:
        def in_order(values: Array) -> Array:
            return jnp.asarray(self.pick(values, order))

        def put_back(values: Array) -> Array:
            return jax.vmap(_put)(values, jnp.broadcast_to(order, values.shape))

        full_columns = [jnp.broadcast_arrays(column, order)[0] for column in columns]
        return [with_transpose(in_order, put_back, column) for column in full_columns]

    def totals_in_runs(
        self, upwards: _Columns, downwards: _Columns, joined: AnyArray
    ) -> tuple[_Columns, _Columns]:
        *columns, joined = jnp.broadcast_arrays(*upwards, *downwards, joined)
        up_to, down_to = totals_both_ways(columns[: len(upwards)], columns[len(upwards) :], joined)
        return [*up_to], [*down_to]

    def linear(
        self,
        function: Callable[[_Columns], _Columns],
        transposed: Callable[[_Columns], _Columns],
        columns: _Columns,
    ) -> _Columns:
        def on_a_stack(of_columns: Callable[[_Columns], _Columns]) -> Callable[[Array], Array]:
            return lambda stack: jnp.stack(of_columns([*jnp.unstack(stack)]))

        stack = jnp.stack(jnp.broadcast_arrays(*columns))
        return [*jnp.unstack(with_transpose(on_a_stack(function), on_a_stack(transposed), stack))]

    def count_leading(self, bins: AnyArray, test: Callable[[AnyArray], AnyArray]) -> AnyArray:
        """Each step settles half of what is open, and none can leave the row or needs a loop."""
        open_bins = self.count(bins)
        strides = []
        while open_bins > 1:
            strides.append(open_bins // 2)
            open_bins -= open_bins // 2

        def advance(passed: Array, stride: Array) -> tuple[Array, None]:
            candidates = jax.vmap(_take)(jnp.asarray(bins), passed + (stride - 1))
            return jnp.where(test(candidates), passed + stride, passed), None

        # A test may bring rows of its own.
        none = jnp.zeros_like(test(bins), "int32")
        bins = jnp.broadcast_to(bins, none.shape)
        passed, _ = lax.scan(advance, none, jnp.array([*strides, 1], "int32"), unroll=True)
        return passed

    def search(self, last: int, passes: Callable[[AnyArray], AnyArray], zero: AnyArray) -> AnyArray:
        rows = len(zero)
        are_few = isinstance(rows, int) and rows * (last + 1) <= MANY_ENTRIES
        bits = _BITS_A_PASS if are_few else _BITS_A_PASS_ON_MANY
        steps = math.ceil(last.bit_length() / bits)
        multiples = jnp.arange(1, 2**bits, dtype=self.dtype)[:, None, None]

        def narrow_down(step: Index, passed: AnyArray) -> AnyArray:
            stride = jnp.asarray(1 << (bits * (steps - 1 - step)), self.dtype)
            trials = passed[None] + multiples * stride
            do_pass = jax.vmap(passes)(trials)
            return passed + do_pass.sum(axis=0, dtype=self.dtype) * stride

        return self.repeat(steps, narrow_down, zero)


def _take(values: Array, places: Array) -> Array:
    return values.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _put(values: Array, places: Array) -> Array:
    """Put one row's values at these places, which name every place once."""
    slots = jnp.empty_like(values).at[places]
    return slots.set(
        values, unique_indices=True, mode="promise_in_bounds", wrap_negative_indices=False
    )
