"""Find the consensus point of each cloud, by the quickest method that is right for it."""

from mecjax.backends.base import Backend
from mecjax.backends.machine import Machine
from mecjax.backends.values import AnyArray, Bins, Number
from mecjax.solvers import smoothed
from mecjax.solvers.newton_in_space import search

# Beyond this, the smoothed search needs more steps than it has.
MOST_BETA = 20

# Up to here a search takes a fixed count of steps: to stop early, all devices must wait for each
# other.
MOST_GROUPS_IN_FIXED_STEPS = 64

# Beyond this, the matrix of Newton's step costs more than the smoothed search.
_MOST_DIMENSIONS_FOR_NEWTON = 32


def locate(
    ops: Backend, dimensions: int, weights: Bins, points: Bins, beta: Number
) -> tuple[Bins, Bins]:
    """Return the consensus point as the nearest group, the anchor, and an offset from it.

    The bins are the coordinates, one dimension after another, each with its group's weight. The
    largest weight is 1, and all points lie within 1 of that group, which is at 0. The offset is
    infinite if the point cannot be found.
    """
    machine = ops.machine
    groups = ops.count(points) // dimensions

    def unflattened(bins: Bins) -> AnyArray:
        """Return the axes (dimensions, clouds, groups)."""
        rows = ops.join(bins)
        return rows.reshape(len(rows), dimensions, groups).swapaxes(0, 1)

    cloud = unflattened(weights)[:1], unflattened(points), ops.join(beta)[None]
    if groups > MOST_GROUPS_IN_FIXED_STEPS and dimensions <= _MOST_DIMENSIONS_FOR_NEWTON:
        found = _newton_then_smoothed(machine, *cloud)
    else:
        found = _smoothed(machine, *cloud)
    anchor, offset = (ops.split(part[..., 0].T) for part in machine.xp.broadcast_arrays(*found))
    return anchor, offset


def _newton_then_smoothed(
    machine: Machine, weights: AnyArray, points: AnyArray, beta: AnyArray
) -> tuple[AnyArray, AnyArray]:
    anchor, offset, is_proved = search(machine, weights, points, beta)

    def search_again() -> tuple[AnyArray, AnyArray]:
        other_anchor, other_offset = _smoothed(machine, weights, points, beta)
        where = machine.xp.where
        return where(is_proved, anchor, other_anchor), where(is_proved, offset, other_offset)

    return machine.branch(is_proved.all(), lambda: (anchor, offset), search_again)


def _smoothed(
    machine: Machine, weights: AnyArray, points: AnyArray, beta: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """Run the smoothed search, which has the clouds along its last axis."""
    weights, points = machine.once(lambda: (weights.swapaxes(1, 2), points.swapaxes(1, 2)))
    stop_early = points.shape[1] > MOST_GROUPS_IN_FIXED_STEPS
    anchor, offset = smoothed.search(
        machine, weights, points, beta.swapaxes(1, 2), stop_early=stop_early
    )
    return anchor.swapaxes(1, 2), offset.swapaxes(1, 2)
