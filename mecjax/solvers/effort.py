"""The effort, and its derivatives from the conditions that hold at the optimum.

The consensus point is anchor + offset. The anchor follows its group, the offset follows the
implicit function theorem, and the minimum follows the envelope theorem. With the offset held
still, the anchor's group is at a fixed distance, so its position derivative comes out as minus
the sum of the others'. That stays right when the offset is far below one ulp.
"""

import math

from mecjax.backends.base import Backend
from mecjax.backends.values import Bins, Number, Operand, Value
from mecjax.solvers.bisection import bisect
from mecjax.solvers.method import Sizing, Spacing
from mecjax.solvers.problem import NO_ANCHOR, Data, emptied, is_valid, unit_of_mass
from mecjax.solvers.sizes import finite_sizes

# The formula: effort(y) = Σ mass · size^(α-1) · |y - position|^β.
#
# An entry's size is the mass of its group, so a group of mass m weighs m^α. The point y is given as
# anchor + offset, as a `Solution` has it. A row that is bad or has no mass has `NO_ANCHOR`.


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


# Derivatives, from the conditions that hold at the optimum. No solver is ever differentiated.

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
