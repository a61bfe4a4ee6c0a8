"""MEC and what comes with it: the effort, the consensus point, and who bears the effort."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mecjax.core.arguments import (
    Distribution,
    Numbers,
    Result,
    as_array,
    distribution,
    in_input_dtype,
    parameters,
)
from mecjax.core.execution import run
from mecjax.core.fusion import once
from mecjax.core.layout import per_row, restore, total
from mecjax.core.optimum import Method, Solver, choose, optimum
from mecjax.core.problem import Problem, standard_form
from mecjax.defaults import ALPHA, BETA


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
) -> Float[Array, "*batch"]:
    """The minimal effort to consensus: min over y of Σ mass^α |position - y|^β.

    Args:
        masses: Shape (..., bins), taken as given. To compare populations, pass shares.
        positions: Shape (bins,) or broadcasting against `masses`, in any order. Entries at one
            position are one group. The default is evenly spaced on [0, 1].
        alpha: The weight of group size, at least 1. Broadcasts against the batch.
        beta: The weight of distance, at least 1. Broadcasts against the batch.
        solver: "auto" for the fastest right method, "bisection" for the paper's.

    Returns:
        One value per row: NaN where the row holds a bad number, 0 where it holds no mass.

    >>> print(f"{mec([40, 60], [0.25, 0.75], alpha=2, beta=2):.2f}")
    276.92
    """
    return _solved(_mec, masses, positions, alpha, beta, solver)


def consensus(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    solver: Solver = "auto",
) -> Consensus:
    """MEC together with the points y that reach it. The arguments are those of `mec`.

    A row without mass has the value 0 and no consensus point: NaN.

    >>> best = consensus([1, 0, 1], beta=1)
    >>> print(best.low, best.point, best.high)
    0.0 0.5 1.0
    """
    return _solved(_consensus, masses, positions, alpha, beta, solver)


def normalized_mec(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    solver: Solver = "auto",
) -> Float[Array, "*batch"]:
    """(MEC / maximum)^(1/β), where the maximum has half the mass at 0 and half at 1.

    It does not depend on the total mass, and lies in [0, 1] for positions in [0, 1].

    >>> print(f"{normalized_mec([7, 0, 0, 0, 7]):.3f}")
    1.000
    """
    return _solved(_normalized_mec, masses, positions, alpha, beta, solver)


def effort_shares(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
    solver: Solver = "auto",
) -> Float[Array, "*batch bins"]:
    """Each group's part of MEC, at the consensus point. The parts sum to 1.

    Entries at one position split their group's part by mass. At a consensus the one group has
    the part 1. A row without mass gives zeros.

    >>> print(f"{effort_shares([10, 90], alpha=1, beta=2)[0]:.2f}")
    0.90
    """
    return _solved(_effort_shares, masses, positions, alpha, beta, solver)


def effort(
    masses: Numbers,
    positions: Numbers | None = None,
    *,
    at: Numbers,
    alpha: Numbers = ALPHA,
    beta: Numbers = BETA,
) -> Float[Array, "*batch"]:
    """Σ mass^α |position - at|^β. `at` broadcasts against the batch, like α and β.

    >>> print(f"{effort([20, 30, 50], [0, 0.8, 1], at=0.8, alpha=1, beta=1):.1f}")
    26.0
    """
    data = distribution(masses, positions)
    numbers = {**parameters(data, alpha, beta), "at": as_array(at, "at", data.masses.dtype)}
    return in_input_dtype(run(_effort, data, numbers), masses, positions)


def _solved(
    kernel: Callable[[Method, Distribution, Array, Array], Result],
    masses: Numbers,
    positions: Numbers | None,
    alpha: Numbers,
    beta: Numbers,
    solver: Solver,
) -> Result:
    data = distribution(masses, positions)
    result = run(kernel, data, parameters(data, alpha, beta), choose(beta, solver))
    return in_input_dtype(result, masses, positions)


def _mec(method: Method, data: Distribution, alpha: Array, beta: Array) -> Array:
    best = optimum(data, alpha, beta, method)
    return per_row(best.units.effort(best.value()), data.masses)


def _consensus(method: Method, data: Distribution, alpha: Array, beta: Array) -> Consensus:
    best = optimum(data, alpha, beta, method)
    points = map(best.units.position, (best.point(), *best.interval()))
    return Consensus(*(per_row(a, data.masses) for a in (best.units.effort(best.value()), *points)))


def _normalized_mec(method: Method, data: Distribution, alpha: Array, beta: Array) -> Array:
    best = optimum(data, alpha, beta, method)
    return per_row(best.units.normalized(best.value()), data.masses)


def _effort_shares(method: Method, data: Distribution, alpha: Array, beta: Array) -> Array:
    best = optimum(data, alpha, beta, method)
    return restore(best.units.checked(best.effort_shares()))


def _effort(data: Distribution, alpha: Array, beta: Array, at: Array) -> Array:
    problem, units = standard_form(data, alpha, beta)
    finite = jnp.isfinite(at)
    value = total(once(Problem.efforts, problem, jnp.where(finite, at, 0) / units.length))
    return per_row(jnp.where(finite, units.effort(value), jnp.nan), data.masses)
