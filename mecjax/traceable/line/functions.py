"""MEC and what comes with it: the effort, the consensus point, and who bears the effort."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mecjax.backends.costs import SEVERAL_PASSES, Work
from mecjax.backends.jax import by_shape, compiled, run
from mecjax.defaults import ALPHA, BETA
from mecjax.solvers import effort as formula
from mecjax.solvers.data import Data
from mecjax.traceable.distribution import Distribution, JaxData, distribution
from mecjax.traceable.dtypes import Numbers, Parameters, as_parameters, in_input_dtype
from mecjax.traceable.line import derivatives
from mecjax.traceable.line.programs import one_number
from mecjax.traceable.line.solve import solve_for_derivatives, with_sizes
from mecjax.traceable.plan import Known, Solver, known_of, sizing_for, steps_for_sizes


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
    """Return the minimal effort to consensus: min over y of Σ mass^α · |position - y|^β.

    For the opinions of single agents, use `polarization`.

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
    known, given, parameters = _prepare(masses, positions, alpha, beta, solver, radius)
    value = one_number(known, "value", given, parameters)
    return in_input_dtype(value, masses, positions)


def consensus(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    solver: Solver = "auto",
    radius: Numbers = 0,
) -> Consensus:
    """Return MEC together with the points y that reach it.

    The arguments are those of `mec`. A row without mass has the value 0, and NaN for its points.

    >>> best = consensus([1, 0, 1], beta=1)
    >>> print(best.low, best.point, best.high)
    0.0 0.5 1.0
    """
    known, given, parameters = _prepare(masses, positions, alpha, beta, solver, radius)
    best = compiled(_consensus, (known,), given, parameters)
    return in_input_dtype(best, masses, positions)


def normalized_mec(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    solver: Solver = "auto",
    radius: Numbers = 0,
) -> Float[Array, "*batch"]:
    """Return (MEC / maximum)^(1/β), where the maximum has half the mass at 0 and half at 1.

    The arguments are those of `mec`. The result does not depend on the total mass, and lies in
    [0, 1] for positions in [0, 1].

    >>> print(f"{normalized_mec([7, 0, 0, 0, 7]):.3f}")
    1.000
    """
    known, given, parameters = _prepare(masses, positions, alpha, beta, solver, radius)
    value = one_number(known, "normalized", given, parameters)
    return in_input_dtype(value, masses, positions)


def effort_shares(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    solver: Solver = "auto",
    radius: Numbers = 0,
) -> Float[Array, "*batch bins"]:
    """Return each group's part of MEC: mass^α · |position - y|^β / MEC, at the consensus point y.

    The arguments are those of `mec`. Entries at one position split their group's part by mass. At a
    consensus the one group has the part 1. A row without mass gives zeros.

    >>> print(f"{effort_shares([10, 90], alpha=1, beta=2)[0]:.2f}")
    0.90
    """
    known, given, parameters = _prepare(masses, positions, alpha, beta, solver, radius)
    shares = compiled(_effort_shares, (known,), given, parameters)
    return in_input_dtype(shares, masses, positions)


def effort(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    at: Numbers,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    radius: Numbers = 0,
) -> Float[Array, "*batch"]:
    """Return the effort to bring everyone to one point: Σ mass^α · |position - at|^β.

    `at` broadcasts against the batch. The other arguments are those of `mec`.

    >>> print(f"{effort([20, 30, 50], [0, 0.8, 1], at=0.8, alpha=1, beta=1):.1f}")
    26.0
    """
    known, given, parameters = _prepare(masses, positions, alpha, beta, "auto", radius)
    parameters = dict(parameters)
    parameters["at"] = given.relative(at, "at")
    value = compiled(_effort, (known.alpha == "one",), given, parameters)
    return in_input_dtype(value, masses, positions)


def _prepare(
    masses: Numbers,
    positions: Numbers | None,
    alpha: Numbers,
    beta: Numbers,
    solver: Solver,
    radius: Numbers,
) -> tuple[Known, Distribution, Parameters]:
    """Check the arguments, and say what is known of them."""
    given = distribution(masses, positions, radius=radius)
    parameters = as_parameters(given.masses.dtype, alpha, beta, radius)
    exponents = parameters["alpha"], parameters["beta"]
    return known_of(given.spacing, *exponents, given.masses.dtype, solver), given, parameters


def _consensus(known: Known, given: Distribution, parameters: Parameters) -> Consensus:
    batch, best = solve_for_derivatives(known, ("value",), given.batch(parameters))
    offset = derivatives.optimal_offset(batch, best)
    low_anchor, high_anchor = derivatives.moving_anchors(batch, best)
    value = derivatives.minimum(known.alpha == "two", batch, best)
    low = (low_anchor + offset)[..., 0]
    high = (high_anchor + offset)[..., 0]
    middle = low / 2 + high / 2
    return Consensus(value[..., 0], *map(given.absolute, (middle, low, high)))


def _effort_shares(known: Known, given: Distribution, parameters: Parameters) -> Array:
    # Given their sizes, the entries are not sorted, and so keep the caller's order.
    batch = with_sizes(known, given.batch(parameters))
    batch, best = solve_for_derivatives(known, (), batch)
    low, high = derivatives.moving_anchors(batch, best)
    to_the_middle = jnp.where(high > low, (high - low) / 2, 0)
    offset = derivatives.optimal_offset(batch, best) + to_the_middle
    return run(formula.effort_shares, (), batch, low, offset, work=SEVERAL_PASSES)


def _effort(alpha_is_one: bool, given: Distribution, parameters: Parameters) -> Array:
    def planned(batch: JaxData, at: Array) -> Array:
        sizing = sizing_for(given.spacing, batch, "one" if alpha_is_one else "unknown")
        work = Work(powers=2, pair_steps=steps_for_sizes(sizing, batch))
        return run(formula.effort, (sizing, given.spacing), batch, at, work=work)

    arrays = given.arrays(parameters)
    at = arrays.pop("at")
    return by_shape(planned)(Data(**arrays), at)[..., 0]
