"""MEC and what comes with it: the effort, the consensus point, and who bears the effort."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from jax import Array
from jaxtyping import Float

from mecjax.backends.jax import are_traced, compiled, is_staging, run
from mecjax.defaults import ALPHA, BETA
from mecjax.solvers import effort as formula
from mecjax.solvers.problem import Data
from mecjax.solvers.sizes import sizing_passes
from mecjax.traceable.distribution import Distribution, distribution
from mecjax.traceable.dtypes import Numbers, Result, aligned, in_input_dtype, parameters
from mecjax.traceable.line import optimum
from mecjax.traceable.line.solve import Plans, choose

Solver = Literal["auto", "bisection"]


class Consensus(NamedTuple):
    """The least effort and where it is reached.

    `low` and `high` end the optimal interval, and are equal unless β = 1. `point` is its middle.
    """

    value: Float[Array, "*batch"]
    point: Float[Array, "*batch"]
    low: Float[Array, "*batch"]
    high: Float[Array, "*batch"]


def mec(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    solver: Solver = "auto",
    radius: Numbers = 0,
) -> Float[Array, "*batch"]:
    """The minimal effort to consensus: min over y of Σ mass^α |position - y|^β.

    Args:
        masses: Shape (..., bins), taken as given. To compare populations, pass shares.
        positions: Shape (bins,) or broadcasting against `masses`, in any order. Entries at one
            position are one group. The default is evenly spaced on [0, 1].
        alpha: The weight of group size, at least 1. Broadcasts against the batch.
        beta: The weight of distance, at least 1. Broadcasts against the batch.
        solver: "auto" for the fastest right method, "bisection" for the paper's.
        radius: People identify with those within this distance, the more the nearer they are.
            At 0, as in the paper, only one position makes a group. Broadcasts against the batch.

    Returns:
        One value per row: NaN where the row holds a bad number, 0 where it holds no mass.

    >>> print(f"{mec([40, 60], [0.25, 0.75], alpha=2, beta=2):.2f}")
    276.92
    """
    return _solved(_mec, masses, positions, alpha, beta, solver, radius)


def consensus(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    solver: Solver = "auto",
    radius: Numbers = 0,
) -> Consensus:
    """MEC together with the points y that reach it. The arguments are those of `mec`.

    A row without mass has the value 0 and no consensus point: NaN.

    >>> best = consensus([1, 0, 1], beta=1)
    >>> print(best.low, best.point, best.high)
    0.0 0.5 1.0
    """
    return _solved(_consensus, masses, positions, alpha, beta, solver, radius)


def normalized_mec(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    solver: Solver = "auto",
    radius: Numbers = 0,
) -> Float[Array, "*batch"]:
    """(MEC / maximum)^(1/β), where the maximum has half the mass at 0 and half at 1.

    It does not depend on the total mass, and lies in [0, 1] for positions in [0, 1].

    >>> print(f"{normalized_mec([7, 0, 0, 0, 7]):.3f}")
    1.000
    """
    return _solved(_normalized_mec, masses, positions, alpha, beta, solver, radius)


def effort_shares(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    solver: Solver = "auto",
    radius: Numbers = 0,
) -> Float[Array, "*batch bins"]:
    """Each group's part of MEC, at the consensus point. The parts sum to 1.

    Entries at one position split their group's part by mass. At a consensus the one group has
    the part 1. A row without mass gives zeros.

    >>> print(f"{effort_shares([10, 90], alpha=1, beta=2)[0]:.2f}")
    0.90
    """
    return _solved(_effort_shares, masses, positions, alpha, beta, solver, radius)


def effort(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    at: Numbers,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    radius: Numbers = 0,
) -> Float[Array, "*batch"]:
    """Σ mass^α |position - at|^β. `at` broadcasts against the batch, as α, β and the radius do.

    >>> print(f"{effort([20, 30, 50], [0, 0.8, 1], at=0.8, alpha=1, beta=1):.1f}")
    26.0
    """
    given = distribution(masses, positions, radius=radius)
    numbers = parameters(given.masses.dtype, alpha, beta, radius) | {"at": given.relative(at, "at")}
    return in_input_dtype(compiled(_effort, (), given, numbers), masses, positions)


def arrays_of(given: Distribution, numbers: dict[str, Array]) -> dict[str, Array]:
    """All arrays in one rank, with a last axis for the bins."""
    return aligned({"masses": given.masses, "positions": given.positions}, numbers)


def _solved(
    function: Callable[[Plans, Distribution, dict[str, Array]], Result],
    masses: Numbers,
    positions: Numbers | None,
    alpha: Numbers,
    beta: Numbers,
    solver: Solver,
    radius: Numbers,
) -> Result:
    given = distribution(masses, positions, radius=radius)
    numbers = parameters(given.masses.dtype, alpha, beta, radius)
    plans = choose(given.spacing, numbers["alpha"], numbers["beta"], solver)
    if function in (_mec, _normalized_mec) and are_traced(given, numbers) and is_staging():
        # These two have one program for the value and one for derivatives. Within a `jit` of
        # ours, `grad` would trace both.
        result = function(plans, given, numbers)
    else:
        result = compiled(function, (plans,), given, numbers)
    return in_input_dtype(result, masses, positions)


def _mec(plans: Plans, given: Distribution, numbers: dict[str, Array]) -> Array:
    return optimum.minimum(plans, Data(**arrays_of(given, numbers)))[..., 0]


def _consensus(plans: Plans, given: Distribution, numbers: dict[str, Array]) -> Consensus:
    value, low, high = (
        a[..., 0] for a in optimum.consensus(plans, Data(**arrays_of(given, numbers)))
    )
    return Consensus(value, *map(given.absolute, (low / 2 + high / 2, low, high)))


def _normalized_mec(plans: Plans, given: Distribution, numbers: dict[str, Array]) -> Array:
    return optimum.normalized(plans, Data(**arrays_of(given, numbers)))[..., 0]


def _effort_shares(plans: Plans, given: Distribution, numbers: dict[str, Array]) -> Array:
    return optimum.effort_shares(plans, Data(**arrays_of(given, numbers)))


def _effort(given: Distribution, numbers: dict[str, Array]) -> Array:
    arrays = arrays_of(given, numbers)
    at, data = arrays.pop("at"), Data(**arrays)
    passes = 2 + sizing_passes(given.spacing, data)
    return run(formula.effort, (given.spacing,), data, at, passes=passes)[..., 0]
