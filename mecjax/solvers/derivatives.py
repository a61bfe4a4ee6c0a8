"""Derivatives, from the conditions that hold at the optimum. No solver is ever differentiated."""

import math

from mecjax.backends.base import Backend
from mecjax.backends.values import Bins, Number, Value
from mecjax.solvers.bisection import bisect
from mecjax.solvers.data import Data
from mecjax.solvers.effort import around, masses_on_anchor, shift_to_one, terms
from mecjax.solvers.problem import NO_ANCHOR

_LN2 = math.log(2)

# Pulls that cancel to within this many ulps are in balance.
_BALANCE_ULPS = 64


def parts_of_anchor(ops: Backend, data: Data, anchor: Number) -> Bins:
    """Return each entry's part of the mass on the anchor. One that is alone there has exactly 1."""
    members = masses_on_anchor(ops, data, anchor)
    whole = ops.total(members)
    parts = ops.divide(members, ops.positive_or_one(whole))
    return ops.where(members > 0, ops.where(members == whole, 1, parts), 0)


def partial_derivatives(
    ops: Backend,
    alpha_is_two: bool,
    fields: tuple[str, ...],
    data: Data,
    anchor: Number,
    offset: Number,
    shift: Number,
) -> tuple[Value, ...]:
    """Return 2^shift times the minimum's derivatives by these fields of the data."""
    data, anchor, distances = around(ops, data, anchor, offset)
    sizes, lengths = data.sizes_or_masses, abs(distances)
    alpha, beta = data.alpha, data.beta

    def by_mass() -> Bins:
        # A size that is the mass itself moves with it.
        factor = alpha if data.sizes is None else 1
        if not alpha_is_two:
            return factor * ops.monomial((sizes, alpha - 1), (lengths, beta), shift=shift)
        # This spares a logarithm. The power comes in two halves, as the whole may overflow.
        root = ops.at_most(ops.monomial((lengths, beta * 0.5), shift=shift * 0.5), ops.huge)
        return factor * sizes * root * root

    def by_size() -> Bins:
        powers = (data.masses, 1), (sizes, alpha - 2), (lengths, beta)
        return (alpha - 1) * ops.monomial(*powers, shift=shift)

    def by_position() -> Bins:
        # Each entry pulls on its own position, and all the others pull on the anchor's.
        parts = ops.keep(parts_of_anchor(ops, data, anchor))
        pulls = beta * _pulls(ops, data, distances, shift)
        pulls = ops.keep(ops.where(parts == 1, 0, pulls))
        return parts * ops.total(pulls) - pulls

    def by_exponent_of(bases: Bins) -> Number:
        efforts = terms(ops, data, distances, beta, shift)
        return _LN2 * ops.total(ops.keep(efforts * ops.log2_or_zero(bases)))

    formulas = {
        "masses": by_mass,
        "sizes": by_size,
        "positions": by_position,
        "alpha": lambda: by_exponent_of(sizes),
        "beta": lambda: by_exponent_of(lengths),
    }
    return tuple(formulas[field]() for field in fields)


def _pulls(ops: Backend, data: Data, distances: Bins, shift: Number) -> Bins:
    """Return each entry's term of the effort's slope, divided by β."""
    strengths = terms(ops, data, distances, data.beta - 1, shift)
    # At β = 2 the pull passes through 0 with a slope, which the sign's 0 would hide.
    weights = terms(ops, data, 0 * distances, 0, shift)
    slope_at_zero = ops.where(data.beta == 2, weights, 0)
    through_zero = ops.where(distances == 0, slope_at_zero, 0) * distances
    unless_above = ops.where(distances < 0, -strengths, through_zero)
    return ops.where(distances > 0, strengths, unless_above)


def balance(ops: Backend, data: Data, anchor: Number, offset: Number) -> tuple[Number, Number]:
    """Return the effort's slope, which is 0, and how far the offset gives way for a unit of it."""
    data, anchor, distances = around(ops, data, anchor, offset)
    beta = data.beta
    shift = shift_to_one(ops, data, distances, beta - 2)
    pulls = _pulls(ops, data, distances, shift)
    slope = ops.total(pulls)
    curvature = (beta - 1) * ops.total(terms(ops, data, distances, beta - 2, shift))

    # A group holds the point if its curvature is infinite, as it is below β = 2, or if it
    # answers the others' pull with an offset that is too small to be written down.
    is_pulled = abs(slope) > _BALANCE_ULPS * ops.eps * ops.total(abs(pulls))
    is_on_group = (offset == 0) & (ops.total(masses_on_anchor(ops, data, anchor)) > 0)
    is_held = is_on_group & ((beta < 2) | ((beta > 2) & is_pulled))
    is_free = ~is_held & (curvature > 0)
    compliance = ops.divide(-1, ops.where(is_free, curvature, 1))
    return slope, ops.where(is_free, compliance, 0)


def gain_within_medians(
    ops: Backend, data: Data, lowest: Number, highest: Number, shift: Number
) -> Number:
    """Return what ∂effort/∂β at β = 1 gains by moving from the lowest median to the best one.

    All medians tie at β = 1. As β rises, the one with the least Σ weight · d · log d takes over,
    where d is the distance.
    """
    data, lowest, _ = around(ops, data, lowest, 0)
    highest = ops.where(highest < NO_ANCHOR, ops.at_least(highest, lowest), lowest)

    def terms_times_logs(point: Number, exponent: int) -> Bins:
        distances = point - data.positions
        return terms(ops, data, distances, exponent, shift) * ops.log2_or_zero(abs(distances))

    def slope(point: Number) -> Number:
        return ops.total(terms_times_logs(point, 0) * ops.call("sign", point - data.positions))

    best, _ = bisect(ops, slope, lowest, highest)
    gain = _LN2 * ops.total(terms_times_logs(best, 1) - terms_times_logs(lowest, 1))
    return ops.where(highest > lowest, gain, 0)
