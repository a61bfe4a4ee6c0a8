"""The minimisation in a standard form: bad rows set aside, groups merged, magnitudes near 1."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mecjax.core.arguments import Distribution
from mecjax.core.groups import grouped
from mecjax.core.layout import bin_axis, largest, smallest, total
from mecjax.core.powers import power, signed_power


class Problem(NamedTuple):
    """Minimise Σ weight |y - position|^beta over y."""

    weights: Array
    positions: Array
    beta: Array

    def zeros(self) -> Array:
        """One zero per row."""
        shape = list(jnp.broadcast_shapes(*(array.shape for array in self)))
        shape[bin_axis(self.positions)] = 1
        return jnp.zeros(shape, self.weights.dtype)

    def efforts(self, anchor: Array, offset: Array | float = 0.0) -> Array:
        """Each entry's effort to reach y = anchor + offset."""
        return self.weights * power(jnp.abs(anchor - self.positions + offset), self.beta)

    def slope(self, anchor: Array, offset: Array | float = 0.0) -> Array:
        """The effort's derivative at y = anchor + offset, divided by beta."""
        return total(self.weights * signed_power(anchor - self.positions + offset, self.beta - 1))


class Solution(NamedTuple):
    """The minimum, reached at y* = anchor + offset.

    The anchor is the position of a nearby group. y* can lie far less than one ulp from that
    group, and the derivatives depend on how far, so the sum is never formed before the end.
    """

    anchor: Array
    offset: Array
    value: Array


class Units(NamedTuple):
    """The way back from a `Problem` to the caller's numbers.

    Masses were divided by `mass` and then sum to `population`. Positions were divided by `length`.
    """

    valid: Array
    mass: Array
    length: Array
    population: Array
    alpha: Array
    beta: Array

    def effort(self, value: Array) -> Array:
        """An effort in the caller's units. In halves, as mass^α alone may overflow."""
        half = power(self.mass, self.alpha / 2) * power(self.length, self.beta / 2)
        return self.checked(value * half * half)

    def on_shares(self, value: Array) -> Array:
        """An effort for masses that sum to 1."""
        return self._replace(mass=1 / jnp.maximum(self.population, 1)).effort(value)

    def normalized(self, value: Array) -> Array:
        """(effort / the largest MEC on [0, 1])^(1/β)."""
        root = power(value / 2, 1 / self.beta) * power(self.population / 2, -self.alpha / self.beta)
        result = 2 * self.length * root
        excess = lax.stop_gradient(result - 1)  # rounding must not push the maximum past 1
        rounding = (excess > 0) & (excess < 16 * jnp.finfo(value.dtype).eps)
        return self.checked(result - jnp.where(rounding, excess, 0))

    def position(self, value: Array) -> Array:
        """A position in the caller's units. A row without mass has none."""
        return self.checked(jnp.where(self.population > 0, value * self.length, jnp.nan))

    def checked(self, value: Array) -> Array:
        """NaN in the rows that held a bad number."""
        return jnp.where(self.valid, value, jnp.nan)


def cleaned(data: Distribution) -> tuple[Distribution, Array]:
    """Replace bad numbers by zeros, which keeps NaN out of gradients, and mark the good rows."""
    good_masses = (data.masses >= 0) & (data.masses < jnp.inf)
    good_positions = jnp.isfinite(data.positions)
    valid = smallest(good_masses) & smallest(good_positions)
    masses = jnp.where(good_masses, data.masses, 0)
    return Distribution(masses, jnp.where(good_positions, data.positions, 0), data.spacing), valid


def standard_form(data: Distribution, alpha: Array, beta: Array) -> tuple[Problem, Units]:
    """Divide masses by the row's largest and positions by a power of two, which is exact."""
    data, valid = cleaned(data)
    good_alpha, good_beta = ((value >= 1) & (value < jnp.inf) for value in (alpha, beta))
    alpha, beta = jnp.where(good_alpha, alpha, 2), jnp.where(good_beta, beta, 2)

    groups, parts = grouped(data.masses, data.positions, data.spacing)
    heaviest = lax.stop_gradient(largest(groups))
    mass = jnp.where(heaviest > 0, heaviest, 1)
    weights = power(groups * (1 / mass), alpha)
    if parts is not None:
        weights *= parts

    span = lax.stop_gradient(largest(data.positions) - smallest(data.positions))
    length = _power_of_two_below(jnp.where(span > 0, span, 1))
    problem = Problem(weights, data.positions * (1 / length), beta)
    population = total(data.masses * (1 / mass))
    return problem, Units(valid & good_alpha & good_beta, mass, length, population, alpha, beta)


def _power_of_two_below(value: Array) -> Array:
    """Clear the mantissa."""
    info = jnp.finfo(value.dtype)
    bits = lax.bitcast_convert_type(value, jnp.dtype(f"int{info.bits}"))
    return lax.bitcast_convert_type((bits >> info.nmant) << info.nmant, value.dtype)
