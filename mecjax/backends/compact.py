"""The layout for a small call, which is over at once in any layout and so should compile soon.

XLA takes about as long over each of its fused loops, however little the loop does. So this layout
does in one array what the others do column by column or bin by bin.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mecjax.backends import running_totals
from mecjax.backends.stacked import Stacked
from mecjax.backends.transforms import Tangent, is_moving
from mecjax.backends.values import AnyArray


@dataclass(frozen=True)
class Compact(Stacked):
    """Holds arrays of shape (rows or 1, bins or 1)."""

    def total_over_pairs(
        self, term: Callable[..., AnyArray], own: list[AnyArray], others: list[AnyArray]
    ) -> Array:
        down = [array[:, None, :] for array in own]
        across = [array[:, :, None] for array in others]
        return _with_own_slopes(term)(*down, *across).sum(axis=1)

    def all(self, bins: AnyArray) -> AnyArray:
        return jnp.all(bins, self.axis, keepdims=True)

    def shifted(self, bins: AnyArray, by: int, entering: float = 0) -> AnyArray:
        return lax.pad(bins, np.array(entering, bins.dtype), [(0, 0, 0), (by, -by, 0)])

    def pick_each(self, columns: list[AnyArray], index: AnyArray) -> list[AnyArray]:
        *full_columns, index = jnp.broadcast_arrays(*columns, index)
        indices = jnp.concatenate([index] * len(columns))
        picked = self.pick(jnp.concatenate(full_columns), indices)
        return [*jnp.split(picked, len(columns))]

    def _totals_in_runs(
        self, columns: list[AnyArray], joined: AnyArray, *, reverse: bool
    ) -> list[AnyArray]:
        *full_columns, joined = jnp.broadcast_arrays(*columns, joined)
        return [
            *running_totals.totals_in_runs(full_columns, joined, reverse=reverse, in_few_loops=True)
        ]


def _with_own_slopes(function: Callable[..., AnyArray]) -> Callable[..., Array]:
    """Give a function of entries derivatives that are one product each, to any order.

    Otherwise each direction of a Hessian would go through all the function's steps.
    """
    entrywise = jax.custom_jvp(lambda *arguments: jnp.asarray(function(*arguments)))

    def slope_by(place: int, *arguments: Array) -> Array:
        def of_one(moved: Array) -> AnyArray:
            return function(*arguments[:place], moved, *arguments[place + 1 :])

        return jax.jvp(of_one, (arguments[place],), (jnp.ones_like(arguments[place]),))[1]

    @partial(entrywise.defjvp, symbolic_zeros=True)
    def _(arguments: tuple[Array, ...], tangents: tuple[Tangent, ...]) -> tuple[Array, Array]:
        value = entrywise(*arguments)
        change = jnp.zeros_like(value)
        for place, tangent in enumerate(tangents):
            if is_moving(tangent):
                change += _with_own_slopes(partial(slope_by, place))(*arguments) * tangent
        return value, change

    return entrywise
