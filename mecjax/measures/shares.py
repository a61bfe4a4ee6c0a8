"""What every measure starts from: shares, in the order of their positions."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mecjax.core.arguments import Distribution
from mecjax.core.groups import grouped
from mecjax.core.layout import bin_axis, largest, running_total, shifted, smallest, total
from mecjax.core.problem import cleaned


class Shares(NamedTuple):
    """Shares `p` at increasing positions `x`. `group` is each position's whole share."""

    p: Array
    x: Array
    group: Array
    valid: Array

    @property
    def bins(self) -> int:
        """The count of entries."""
        return self.p.shape[bin_axis(self.p)]

    def from_mean(self) -> Array:
        """x - mean. It is measured from the heaviest entry, so that a consensus gives exactly 0."""
        heaviest = largest(jnp.where(self.p == largest(self.p), self.x, -jnp.inf))
        relative = self.x - lax.stop_gradient(heaviest)
        return relative - total(self.p * relative)

    def gaps(self) -> Array:
        """From each position to the next; 0 after the last."""
        axis = bin_axis(self.x)
        return jnp.diff(self.x, axis=axis, append=lax.index_in_dim(self.x, self.bins - 1, axis))

    def sides(self) -> tuple[Array, Array]:
        """The share up to each gap, and the share after it."""
        return running_total(self.p), shifted(running_total(self.p, reverse=True), -1)

    def distinct(self) -> Array:
        """Whether no position is repeated."""
        return total((self.gaps() > 0).astype(jnp.int32)) == self.bins - 1

    def in_unit_interval(self) -> Array:
        """Whether all positions lie in [0, 1]."""
        return (smallest(self.x) >= 0) & (largest(self.x) <= 1)


def shares_in_order(data: Distribution) -> Shares:
    """Sort and divide by the total. A row that is bad or has no mass is not `valid`."""
    data, valid = cleaned(data)
    masses, positions = data.masses, data.positions
    if data.spacing == "any":
        axis = bin_axis(positions)
        order = jnp.argsort(positions, axis)
        masses, positions = (jnp.take_along_axis(a, order, axis) for a in (masses, positions))
    heaviest = lax.stop_gradient(largest(masses))
    occupied = heaviest > 0
    masses = masses / jnp.where(occupied, heaviest, 1)
    shares = masses / jnp.where(occupied, total(masses), 1)
    return Shares(shares, positions, grouped(shares, positions, data.spacing)[0], valid & occupied)
