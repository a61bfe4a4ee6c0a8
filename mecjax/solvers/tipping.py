"""The search for the least part of a group whose move raises MEC."""

import math
from typing import Any, NamedTuple

from mecjax.backends.base import Backend, Bins, Number, Run
from mecjax.solvers.optimum import optimum
from mecjax.solvers.plan import Plan
from mecjax.solvers.problem import Data

# The parts of the group that are tried, in order: none, 2^-40 to 2^-8, then every 128th.
_HALVINGS = 33
_PROBES = 1 + _HALVINGS + 128

# A change of fewer ulps of MEC than this could be rounding.
_NOISE_ULPS = 16


class Transfer(NamedTuple):
    """The data before a move, less the mass that is `leaving`; and that mass once it is `moved`."""

    staying: Data
    leaving: Bins
    moved: Bins

    def after(self, part: Number) -> Data:
        """The data once this part of the group has moved."""
        masses = self.staying.masses + (1 - part) * self.leaving + part * self.moved
        return self.staying._replace(masses=masses)


def transfer(xp: Any, data: Data, origin: Any, target: Any) -> Transfer:
    """For plain arrays with the bins last. The target becomes one more entry."""

    def append(entries: Any, last: Any) -> Any:
        batch = xp.broadcast_shapes(entries.shape[:-1], last.shape[:-1])
        both = [xp.broadcast_to(array, (*batch, array.shape[-1])) for array in (entries, last)]
        return xp.concatenate(both, axis=-1)

    leaving = xp.where(data.positions == origin, data.masses, 0)
    staying = xp.where(data.positions == origin, 0, data.masses)
    group = leaving.sum(-1, keepdims=True)
    staying = data._replace(
        masses=append(staying, 0 * group), positions=append(data.positions, target)
    )
    return Transfer(staying, append(leaving, 0 * group), append(0 * leaving, group))


def critical_part(run: Run, plan: Plan, move: Transfer) -> Any:
    """0 where MEC rises at once, and NaN where it never does."""
    return run(_search, (plan,), move, passes=math.inf)


def _search(ops: Backend, plan: Plan, move: Transfer) -> Number:
    """Probe, then bisect. One loop does both, so that the solver is compiled once."""

    def step(index: Any, state: tuple[Number, Number, Number]) -> tuple[Number, Number, Number]:
        """The state is MEC before the move, and the parts between which it starts to rise."""
        (before, lower, higher), i = state, ops.number(index)
        probing = i < _PROBES
        probe = ops.where(i > _HALVINGS, (i - _HALVINGS) * (1 / 128), ops.exp2(i - 41))
        part = ops.where(
            probing, ops.where(i > 0, probe, 0), (lower + ops.at_most(higher, 1)) * 0.5
        )
        value = optimum(ops, plan, ("value",), move.after(part)).value
        before = ops.where(i == 0, value, before)
        noise = ops.where(probing, _NOISE_ULPS * float(ops.limits.eps) * before, 0)
        unsettled = ops.where(probing, higher > 1, (lower > 0) & (higher <= 1))
        rises = value > before + noise
        falls = ops.where(probing, value < before - noise, ~rises)
        lower = ops.where(unsettled & falls, part, lower)
        return before, lower, ops.where(unsettled & rises, part, higher)

    data = move.after(0)
    zero = ops.number(ops.total(data.masses + data.positions) + data.alpha + data.beta > math.inf)
    _, lower, higher = ops.repeat(_PROBES + ops.limits.nmant, step, (zero, zero, zero + math.inf))
    return ops.where(higher <= 1, ops.where(lower > 0, (lower + higher) * 0.5, 0), math.nan)
