"""The formula: effort(y) = Σ mass · size^(α-1) · |y - position|^β.

An entry's size is the mass of its group, so a group of mass m weighs m^α. The point y is given as
anchor + offset, as a `Solution` has it. A row whose anchor is NaN is bad or has no mass.
"""

import math
from typing import Any

from mecjax.backends.base import Backend, Bins, Number
from mecjax.solvers.plan import Spacing
from mecjax.solvers.problem import Data, emptied, is_valid, unit_of_mass
from mecjax.solvers.sizes import sizes_of


def terms(ops: Backend, data: Data, distances: Bins, exponent: Number, shift: Any = 0.0) -> Bins:
    """2^shift · mass · size^(α-1) · |distance|^exponent, for each entry."""
    weight = [(data.masses, data.alpha)]
    if data.sizes is not None:
        weight = [(data.masses, 1), (data.sizes, data.alpha - 1)]
    return ops.monomial(*weight, (abs(distances), exponent), shift=shift)


def shift_to_one(ops: Backend, data: Data, distances: Bins, exponent: Number) -> Number:
    """The shift that makes the largest of the `terms` 1. It has no derivative."""
    logs = ops.log2_or_zero(data.masses) + (data.alpha - 1) * ops.log2_or_zero(data.identified)
    logs = logs + exponent * ops.log2_or_zero(abs(distances))
    counts = (data.masses > 0) & ((distances != 0) | (exponent == 0))
    largest = ops.largest(ops.where(counts, logs, -math.inf))
    return ops.stop_gradient(ops.where(largest > -math.inf, -largest, 0))


def on_anchor(ops: Backend, data: Data, anchor: Number) -> Bins:
    """The masses of the entries at the anchor, and 0 for the others."""
    return ops.stop_gradient(ops.where(data.positions == anchor, data.masses, 0))


def distances_to(ops: Backend, data: Data, anchor: Number, offset: Number) -> Bins:
    """y - position. For an entry alone on the anchor it is the offset, in derivatives too."""
    members = on_anchor(ops, data, anchor)
    alone = members > 0 if data.sizes is None else (members > 0) & (members == ops.total(members))
    return ops.where(alone, 0, anchor - data.positions) + offset


def around(ops: Backend, data: Data, anchor: Number, offset: Number) -> tuple[Data, Number, Bins]:
    """The data, the anchor and the distances. A row that has no anchor is emptied."""
    kept = abs(anchor) < math.inf
    data, anchor = emptied(ops, data, kept), ops.where(kept, anchor, 0)
    return data, anchor, distances_to(ops, data, anchor, ops.where(kept, offset, 0))


def effort(ops: Backend, spacing: Spacing, data: Data, at: Number) -> Number:
    """The effort to bring all mass to one point."""
    valid = is_valid(ops, data) & (abs(at) < math.inf)
    data = emptied(ops, data._replace(sizes=sizes_of(ops, spacing, data)), valid)
    distances = ops.where(valid, at, 0) - data.positions
    return ops.where(valid, ops.total(ops.keep(terms(ops, data, distances, data.beta))), math.nan)


def effort_shares(ops: Backend, data: Data, anchor: Number, offset: Number) -> Bins:
    """Each entry's part of the effort. At a consensus the one group stands for all of it."""
    valid = is_valid(ops, data)
    data, _, distances = around(ops, data, anchor, offset)
    # In units near 1 the logarithms are small, and so is their rounding.
    per_mass = ops.stop_gradient(ops.divide(1, unit_of_mass(ops, data)))
    sizes = None if data.sizes is None else data.sizes * per_mass
    data = data._replace(masses=data.masses * per_mass, sizes=sizes)
    reach = ops.stop_gradient(ops.largest(ops.where(data.masses > 0, abs(distances), 0)))
    distances = ops.keep(ops.divide(distances, ops.where(reach > 0, reach, 1)))

    efforts = terms(ops, data, distances, data.beta, shift_to_one(ops, data, distances, data.beta))
    efforts = ops.keep(ops.where(reach > 0, efforts, ops.stop_gradient(data.masses)))
    whole = ops.total(efforts)
    return ops.where(valid, ops.divide(efforts, ops.where(whole > 0, whole, 1)), math.nan)
