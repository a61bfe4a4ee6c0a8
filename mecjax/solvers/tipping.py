"""The search for the least part of a group whose move raises MEC."""

import math
from types import ModuleType
from typing import Generic, NamedTuple

from typing_extensions import TypeVar

from mecjax.backends.base import Backend
from mecjax.backends.machine import Index
from mecjax.backends.values import AnyArray, Number, Operand, PyTree, Value
from mecjax.solvers.data import Data
from mecjax.solvers.method import Method
from mecjax.solvers.optimum import optimum

# The parts of the group that are tried, in order: none, 2^-40 to 2^-8, and then every 128th.
_SMALLEST_POWER = -40
_HALVINGS = 33
_EVEN_PARTS = 128
_PROBES = 1 + _HALVINGS + _EVEN_PARTS

# A change of fewer ulps of MEC than this could be rounding.
_NOISE_ULPS = 16

_Field = TypeVar("_Field", bound=Value | AnyArray, default=Value)
_Array = TypeVar("_Array", bound=AnyArray)


class Transfer(NamedTuple, Generic[_Field]):
    """A move of mass. The target is the last entry.

    Attributes:
        staying: The data without the group that moves.
        leaving: That group's masses, where they start.
        arriving: Its whole mass, at the target.
    """

    staying: Data[_Field]
    leaving: _Field
    arriving: _Field

    def after(self, part: Operand) -> Data[_Field]:
        """Return the data once this part of the group has moved."""
        masses: PyTree = self.staying.masses
        masses = masses + (1 - part) * self.leaving + part * self.arriving
        return self.staying._replace(masses=masses)


class _Search(NamedTuple):
    """MEC before the move, and the parts between which it starts to rise."""

    before: Number
    last_fall: Number
    first_rise: Number


def transfer(
    xp: ModuleType, batch: Data[_Array], origin: _Array, target: _Array
) -> Transfer[_Array]:
    """Set up the move of all mass at the origin, for plain arrays with the bins last."""

    def with_target(entries: AnyArray, last: AnyArray) -> _Array:
        rows = xp.broadcast_shapes(entries.shape[:-1], last.shape[:-1])
        entries = xp.broadcast_to(entries, (*rows, entries.shape[-1]))
        return xp.concatenate([entries, xp.broadcast_to(last, (*rows, 1))], axis=-1)

    is_at_origin = batch.positions == origin
    leaving = xp.where(is_at_origin, batch.masses, 0)
    staying = xp.where(is_at_origin, 0, batch.masses)
    group = leaving.sum(-1, keepdims=True)
    nobody = 0 * group
    positions = with_target(batch.positions, target)
    return Transfer(
        staying=batch._replace(masses=with_target(staying, nobody), positions=positions),
        leaving=with_target(leaving, nobody),
        arriving=with_target(0 * leaving, group),
    )


def critical_part(ops: Backend, method: Method, move: Transfer) -> Number:
    """Return the least part whose move raises MEC: 0 if any does, and infinity if none does.

    It probes, and then bisects. One loop does both, so that the solver is compiled once.
    """

    def step(index: Index, search: _Search) -> _Search:
        return _try_next_part(ops, method, move, ops.number(index), search)

    # This 0 has the shape of all the rows, as a loop's state must from the start.
    data = move.after(0)
    any_number = ops.total(data.masses + data.positions) + data.alpha + data.beta
    zero = ops.number(any_number > math.inf)

    start = _Search(before=zero, last_fall=zero, first_rise=zero + math.inf)
    _, last_fall, first_rise = ops.repeat(_PROBES + ops.mantissa_bits, step, start)
    crossing = ops.where(last_fall > 0, (last_fall + first_rise) * 0.5, 0)
    return ops.where(first_rise <= 1, crossing, math.inf)


def _try_next_part(
    ops: Backend, method: Method, move: Transfer, index: Number, search: _Search
) -> _Search:
    """Score the next probe, or after the last one the middle of the interval that is left."""
    before, last_fall, first_rise = search
    is_probing = index < _PROBES
    middle = (last_fall + ops.at_most(first_rise, 1)) * 0.5
    part = ops.where(is_probing, _probe(ops, index), middle)
    value = optimum(ops, method, ("value",), move.after(part))["value"]

    # The first probe moves nobody. A later one counts only if it differs by more than rounding.
    before = ops.where(index == 0, value, before)
    noise = ops.where(is_probing, _NOISE_ULPS * ops.eps * before, 0)
    rises = value > before + noise
    falls = ops.where(is_probing, value < before - noise, ~rises)

    # Probing ends at the first rise. Bisecting needs both a fall and a rise.
    has_no_rise_yet = first_rise > 1
    has_an_interval = (last_fall > 0) & (first_rise <= 1)
    goes_on = ops.where(is_probing, has_no_rise_yet, has_an_interval)
    return _Search(
        before=before,
        last_fall=ops.where(goes_on & falls, part, last_fall),
        first_rise=ops.where(goes_on & rises, part, first_rise),
    )


def _probe(ops: Backend, index: Number) -> Number:
    """Return the part of the group that the probe with this index moves."""
    halving = ops.exp2(index - (1 - _SMALLEST_POWER))
    even_part = (index - _HALVINGS) * (1 / _EVEN_PARTS)
    return ops.where(index > 0, ops.where(index > _HALVINGS, even_part, halving), 0)
