"""What is known of a problem before it is solved, and which solver that calls for."""

from typing import Any, Literal, NamedTuple

import numpy as np

# What is known of the positions, from most to least:
#   "even" and "moderate": all rows share them, and their span is at most MOST_GAPS least gaps;
#   "increasing": they are in order and distinct;
#   "sorted": they are in order, and come with their sizes, as some may be equal;
#   "any": nothing.
Spacing = Literal["even", "moderate", "increasing", "sorted", "any"]
MOST_GAPS = 256

# Beyond this, float64 does not hold every whole number.
LARGEST_EXACT_INTEGER = 2**53

# "near" and "wide" are the tuned solver, with a fixed count of steps or one that follows β.
Route = Literal["median", "mean", "near", "wide", "bisection"]

# The name of a solver for the package's own use. Its caller vouches that β is above 1 and that both
# exponents suit the route "wide", so that no other route need be compiled.
VOUCHED = "_vouched"


def near_betas(spacing: Spacing) -> tuple[float, float]:
    """The range of β that needs the fewest steps."""
    return 1.045 if spacing == "even" else 1.149, 2.5


class Plan(NamedTuple):
    """All that compiled code knows in advance. `squared`: α is 2. `flat`: β may be 1."""

    spacing: Spacing
    route: Route
    squared: bool = False
    flat: bool = False


def spacing_of(positions: np.ndarray, dtype: Any = float) -> Spacing:
    """What a solver may assume of these positions, if it computes in that dtype."""
    if positions.ndim > 1 or not np.all(positions[1:] > positions[:-1]):
        return "any"
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.diff(positions.astype(float))
        if not gaps.sum() < np.inf:
            return "any"
        if gaps.size == 0 or np.ptp(gaps) <= 4 * np.finfo(dtype).eps * gaps.sum():
            return "even"
        return "moderate" if gaps.sum() <= MOST_GAPS * gaps.min() else "increasing"


def has_huge_integers(positions: np.ndarray) -> bool:
    """Say whether these are whole numbers of which float64 may round some."""
    if positions.dtype.kind not in "iu" or positions.size == 0:
        return False
    return max(-int(positions.min()), int(positions.max())) > LARGEST_EXACT_INTEGER


def origin_for(positions: np.ndarray, dtype: Any) -> float | None:
    """From where positions keep their gaps in a narrower dtype, if one place will do."""
    if has_huge_integers(positions):
        return None
    positions = positions.astype(float, copy=False)
    with np.errstate(over="ignore"):
        if np.array_equal(positions.astype(dtype), positions):
            return 0.0
    if spacing_of(positions) not in ("even", "moderate") or len(positions) - 1 > MOST_GAPS:
        return None
    span, limits = float(np.ptp(positions)), np.finfo(dtype)
    if not float(limits.tiny / limits.eps) < span < float(limits.max) / 4:
        return None
    return float(positions[0]) if np.abs(positions).min() > span else 0.0


def suits(plan: Plan, alpha: Any, beta: Any, dtype: Any) -> Any:
    """For each α and β, whether the plan is right. Bad exponents give NaN under any plan."""
    if plan.route == "bisection":
        return True
    # Beyond these, the other solvers' powers leave the dtype's range.
    most_alpha, most_beta = (4, 8) if np.finfo(dtype).bits == 32 else (20, 20)
    low, high = {
        "median": (1, 1),
        "mean": (2, 2),
        "near": near_betas(plan.spacing),
        "wide": (1, most_beta),
    }[plan.route]
    return ~((alpha > most_alpha) | ((beta < low) & (beta >= 1)) | (beta > high))


def plans_for(
    spacing: Spacing, alpha: Any, beta: Any, dtype: Any, solver: str = "auto"
) -> tuple[Plan, ...]:
    """The plans to choose from, fastest first. There is one, unless α or β is None: unknown."""
    if solver == VOUCHED:
        return (Plan(spacing, "wide"),)
    if solver not in ("auto", "bisection"):
        raise ValueError(f"solver must be 'auto' or 'bisection', got {solver!r}")
    squared = alpha is not None and bool(np.all(np.equal(alpha, 2)))
    flat = beta is None or bool(np.any(beta == 1))
    safe = Plan(spacing, "bisection", squared, flat)

    # An unknown exponent rules no route out.
    known_alpha = np.asarray(1 if alpha is None else alpha)
    known_beta = np.asarray(1.5 if beta is None else beta)
    plans = []
    for route in _routes(spacing, solver, beta_is_known=beta is not None):
        plan = safe._replace(route=route, flat=flat and route != "near")
        if np.all(suits(plan, known_alpha, known_beta, dtype)):
            plans.append(plan)

    if beta is None:
        return (*plans, safe)
    if alpha is None or not plans:
        return (*plans[:1], safe)
    return (plans[0],)


def _routes(spacing: Spacing, solver: str, *, beta_is_known: bool) -> list[Route]:
    """List the routes that may spare us bisection, fastest first."""
    if solver == "bisection":
        return ["median"] if beta_is_known else []
    if beta_is_known:
        return ["median", "mean", "near", "wide"]
    if spacing == "even":
        return ["near", "wide"]
    return ["wide"]  # on uneven bins "near" must loop too, and would gain nothing
