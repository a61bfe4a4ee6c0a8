"""Choose a solver, from what is known of the positions, α and β."""

from typing import Literal, NamedTuple

import numpy as np

from mecjax.backends.values import AnyArray
from mecjax.checks import Dtype
from mecjax.solvers.spacing import Spacing

# "near" and "wide" are Halley's method: with a fixed count of steps for a β near the default, and
# with a count that follows β.
Route = Literal["median", "mean", "near", "wide", "bisection"]

# The name of a solver for the package's own use. Its caller vouches that β is above 1 and that both
# exponents suit the route "wide", so that no other route need be compiled.
VOUCHED = "_vouched"

# Between these β the fewest steps reach the promised accuracy: `python -m benchmarks accuracy`.
_LOWEST_NEAR_BETA_ON_EVEN_BINS = 1.045
_LOWEST_NEAR_BETA = 1.149
_HIGHEST_NEAR_BETA = 2.5

# Beyond these, by the dtype's bits, powers leave its range. Only bisection adds logarithms instead.
_MOST_ALPHA = {32: 4, 64: 20}
_MOST_BETA = {32: 8, 64: 20}

# These stand in for an exponent that is not known yet, as they rule no route out.
_ANY_ALPHA = np.asarray(1)
_ANY_BETA = np.asarray(1.5)


class Plan(NamedTuple):
    """All that compiled code knows in advance."""

    spacing: Spacing
    route: Route
    alpha_is_two: bool = False
    beta_may_be_one: bool = False


def near_betas(spacing: Spacing) -> tuple[float, float]:
    """Return the range of β that needs the fewest steps."""
    lowest = _LOWEST_NEAR_BETA_ON_EVEN_BINS if spacing == "even" else _LOWEST_NEAR_BETA
    return lowest, _HIGHEST_NEAR_BETA


def suits(plan: Plan, alpha: AnyArray, beta: AnyArray, dtype: Dtype) -> AnyArray:
    """Say for each α and β whether a plan is right. Bad exponents give NaN under any plan."""
    if plan.route == "bisection":
        return np.asarray(True)
    bits = np.finfo(dtype).bits
    betas_of_route = {
        "median": (1, 1),
        "mean": (2, 2),
        "near": near_betas(plan.spacing),
        "wide": (1, _MOST_BETA[bits]),
    }
    lowest, highest = betas_of_route[plan.route]
    beta_is_too_low = (beta < lowest) & (beta >= 1)
    return ~((alpha > _MOST_ALPHA[bits]) | beta_is_too_low | (beta > highest))


def plans_for(
    spacing: Spacing,
    alpha: np.ndarray | None,
    beta: np.ndarray | None,
    dtype: Dtype,
    solver: str = "auto",
) -> tuple[Plan, ...]:
    """List the plans to choose from, fastest first.

    There is just one, unless α or β is None, which means that it is known only at run time.
    """
    if solver == VOUCHED:
        return (Plan(spacing, "wide"),)
    if solver not in ("auto", "bisection"):
        raise ValueError(f"solver must be 'auto' or 'bisection', got {solver!r}")
    alpha_is_two = alpha is not None and bool(np.all(alpha == 2))
    beta_may_be_one = beta is None or bool(np.any(beta == 1))
    safe = Plan(spacing, "bisection", alpha_is_two, beta_may_be_one)

    known_alpha = _ANY_ALPHA if alpha is None else alpha
    known_beta = _ANY_BETA if beta is None else beta
    fast = []
    for route in _fast_routes(spacing, solver, beta_is_known=beta is not None):
        plan = Plan(spacing, route, alpha_is_two, beta_may_be_one and route != "near")
        if np.all(suits(plan, known_alpha, known_beta, dtype)):
            fast.append(plan)

    if beta is None:
        return (*fast, safe)
    if alpha is None or not fast:
        return (*fast[:1], safe)
    return (fast[0],)


def _fast_routes(spacing: Spacing, solver: str, *, beta_is_known: bool) -> list[Route]:
    """List the routes that may spare us bisection, fastest first."""
    if solver == "bisection":
        return ["median"] if beta_is_known else []
    if beta_is_known:
        return ["median", "mean", "near", "wide"]
    if spacing == "even":
        return ["near", "wide"]
    return ["wide"]  # on uneven bins "near" must loop too, and would gain nothing
