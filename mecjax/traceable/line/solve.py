"""Choose a solver: when tracing if α and β are plain, and else as the program runs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mecjax.backends.base import FEW_BINS
from mecjax.backends.jax import everywhere, largest_anywhere, run, run_rarely
from mecjax.solvers import halley
from mecjax.solvers.optimum import Optimum, solve
from mecjax.solvers.plan import Plan, Spacing, plans_for, suits
from mecjax.solvers.problem import Data

Plans = tuple[Plan, ...]


def choose(spacing: Spacing, alpha: Any, beta: Any, solver: str = "auto") -> Plans:
    """For the results of `as_exponent`."""
    a, b = (value if isinstance(value, np.ndarray) else None for value in (alpha, beta))
    return plans_for(spacing, a, b, alpha.dtype, solver)


def by_plan(plans: Plans, data: Data, work: Callable[[Plan], Any]) -> Any:
    """`work(plan)`, for the first plan that suits all rows."""
    first, *others = plans
    if not others:
        return work(first)
    suited = everywhere(suits(first, data.alpha, data.beta, data.masses.dtype))
    return lax.cond(suited, partial(work, first), partial(by_plan, tuple(others), data, work))


def found(plans: Plans, wanted: tuple[str, ...], data: Data) -> Optimum:
    """Find the wanted fields of the optimum, with no derivatives."""
    data = lax.stop_gradient(data)
    if len(plans) == 1:
        return solve(run, plans[0], wanted, data)
    if plans[0].route == "median":
        return by_plan(plans, data, partial(_solve_branch, wanted, data))

    # All of several plans get compiled. So they share one search for the medians at β = 1.
    may_be_flat = plans[-1].flat
    plans = tuple(plan._replace(flat=False) for plan in plans)
    if "offset" in wanted and [plan.route for plan in plans] == ["near", "wide", "bisection"]:
        plans = plans[1:]  # where the offset is stored anyway, "wide" is as fast as "near"
    general = by_plan(plans, data, partial(_solve_branch, wanted, data))
    if not may_be_flat or "anchor" not in wanted:
        return general
    with_medians = partial(_with_medians, plans[0], data, general)
    return lax.cond(everywhere(data.beta != 1), lambda: general, with_medians)


def _solve_branch(wanted: tuple[str, ...], data: Data, plan: Plan) -> Optimum:
    """Solve by one of several plans, in the way that adds least to the program."""
    if plan.route == "bisection":
        return solve(run_rarely, plan, wanted, data)
    few_even_bins = plan.spacing == "even" and data.masses.shape[-1] <= FEW_BINS
    if plan.route == "wide" and few_even_bins and "offset" in wanted:
        return _solve_in_rounds(plan._replace(route="near"), wanted, data)
    return solve(run, plan, wanted, data)


def _solve_in_rounds(near: Plan, wanted: tuple[str, ...], data: Data) -> Optimum:
    """Run the short kernel for a β near the default until each row's β has had its steps."""
    fields = tuple(name for name in wanted if name != "highest")
    extra_steps = largest_anywhere(run_rarely(halley.extra_steps, (near,), data.beta))
    steps_a_round = halley.fewest_steps(near, data.masses.dtype)
    rounds = 1 + jnp.ceil(extra_steps / steps_a_round).astype("int32")

    def one_round(_: Array, earlier: Optimum) -> Optimum:
        return solve(run, near, fields, data, earlier.offset)

    # NaN for each row, which lies on that row's device.
    first_entries = [array[..., :1] for array in jax.tree.leaves(data)]
    unknown = jnp.full_like(sum(first_entries[1:], first_entries[0]), jnp.nan)
    blank = Optimum(**dict.fromkeys(fields, unknown))
    best = lax.fori_loop(jnp.int32(0), rounds, one_round, blank)
    return best._replace(highest=best.anchor) if "highest" in wanted else best


def _with_medians(plan: Plan, data: Data, general: Optimum) -> Optimum:
    """Put in the interval of medians where β is 1, of which other solvers find one point."""
    median = solve(run, plan._replace(route="median"), ("anchor", "highest"), data)
    flat = data.beta == 1
    no_offset = 0 * median.anchor  # NaN for a row without a consensus point
    return general._replace(
        anchor=jnp.where(flat, median.anchor, general.anchor),
        offset=jnp.where(flat, no_offset, general.offset),
        highest=jnp.where(flat, median.highest, general.highest),
    )
