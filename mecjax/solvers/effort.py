"""The formula: effort(y) = Σ mass · size^(α-1) · |y - position|^β.

An entry's size is the mass of its group, so a group of mass m weighs m^α. The point y is given as
anchor + offset, as a `Solution` has it. A row that is bad or has no mass has `NO_ANCHOR`.

The consensus point is anchor + offset. The anchor follows its group, the offset follows the
implicit function theorem, and the minimum follows the envelope theorem. With the offset held
still, the anchor's group is at a fixed distance, so its position derivative comes out as minus
the sum of the others'. That stays right when the offset is far below one ulp.
"""

import math

from mecjax.backends.base import Backend
from mecjax.backends.values import Bins, Number, Operand
from mecjax.solvers.data import Data, emptied, is_valid, unit_of_mass
from mecjax.solvers.method import Sizing
from mecjax.solvers.problem import NO_ANCHOR
from mecjax.solvers.sizes import finite_sizes
from mecjax.solvers.spacing import Spacing


def effort(ops: Backend, sizing: Sizing, spacing: Spacing, data: Data, at: Number) -> Number:
    """Return the effort to bring all mass to one point."""
    valid = is_valid(ops, data) & (abs(at) < math.inf)
    if sizing != "given":
        sizes = finite_sizes(ops, sizing, spacing, data.masses, data.positions, data.radius)
        data = data._replace(sizes=sizes)
    data = emptied(ops, data, valid)
    distances = ops.where(valid, at, 0) - data.positions
    efforts = ops.keep(terms(ops, data, distances, data.beta))
    return ops.where(valid, ops.total(efforts), math.nan)


def effort_shares(ops: Backend, data: Data, anchor: Number, offset: Number) -> Bins:
    """Return each entry's part of the effort. At a consensus the one group stands for all of it."""
    valid = is_valid(ops, data)
    data, _, distances = around(ops, data, anchor, offset)

    # In units near 1 the logarithms are small, and so is their rounding.
    per_mass = ops.stop_gradient(ops.divide(1, unit_of_mass(ops, data)))
    sizes = None if data.sizes is None else data.sizes * per_mass
    data = data._replace(masses=data.masses * per_mass, sizes=sizes)
    lengths = ops.where(data.masses > 0, abs(distances), 0)
    reach = ops.stop_gradient(ops.largest(lengths))
    distances = ops.keep(ops.divide(distances, ops.positive_or_one(reach)))

    shift = shift_to_one(ops, data, distances, data.beta)
    efforts = terms(ops, data, distances, data.beta, shift)
    efforts = ops.keep(ops.where(reach > 0, efforts, ops.stop_gradient(data.masses)))
    shares = ops.divide(efforts, ops.positive_or_one(ops.total(efforts)))
    return ops.where(valid, shares, math.nan)


def terms(
    ops: Backend, data: Data, distances: Bins, exponent: Operand, shift: Operand = 0.0
) -> Bins:
    """Return 2^shift · mass · size^(α-1) · |distance|^exponent, for each entry."""
    alienation = abs(distances), exponent
    if data.sizes is None:
        return ops.monomial((data.masses, data.alpha), alienation, shift=shift)
    return ops.monomial((data.masses, 1), (data.sizes, data.alpha - 1), alienation, shift=shift)


def shift_to_one(ops: Backend, data: Data, distances: Bins, exponent: Number) -> Number:
    """Return the s for which 2^s scales the largest of the `terms` to 1. It has no derivative."""
    log_sizes = ops.log2_or_zero(data.sizes_or_masses)
    log_masses = ops.log2_or_zero(data.masses)
    log_weights = log_masses + (data.alpha - 1) * log_sizes
    log_distances = ops.log2_or_zero(abs(distances))
    logs = log_weights + exponent * log_distances

    # A term is 0 if it has no mass, or no distance. But 0^0 is 1.
    has_a_power = (distances != 0) | (exponent == 0)
    logs = ops.where((data.masses > 0) & has_a_power, logs, -math.inf)
    largest = ops.largest(logs)
    shift = ops.where(largest > -math.inf, -largest, 0)
    return ops.stop_gradient(shift)


def masses_on_anchor(ops: Backend, data: Data, anchor: Number) -> Bins:
    """Return the masses of the entries at the anchor, and 0 for the others."""
    return ops.stop_gradient(ops.where(data.positions == anchor, data.masses, 0))


def around(ops: Backend, data: Data, anchor: Number, offset: Operand) -> tuple[Data, Number, Bins]:
    """Return the data, the anchor, and y - position. A row that has no anchor is emptied.

    For an entry that is alone on the anchor, the distance is the offset, in derivatives too.
    """
    has_anchor = abs(anchor) < NO_ANCHOR
    data = emptied(ops, data, has_anchor)
    anchor = ops.where(has_anchor, anchor, 0)
    offset = ops.where(has_anchor, offset, 0)

    members = masses_on_anchor(ops, data, anchor)
    is_alone = members > 0
    if data.sizes is not None:  # only then can several entries share a position
        is_alone = is_alone & (members == ops.total(members))
    to_anchor = ops.where(is_alone, 0, anchor - data.positions)
    return data, anchor, to_anchor + offset
