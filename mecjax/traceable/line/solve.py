"""Choose a solver and run it: while tracing if α and β are plain, and else as the program runs."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mecjax.backends.base import Run
from mecjax.backends.costs import FEW_BINS, SEVERAL_PASSES
from mecjax.backends.jax import run, run_rarely
from mecjax.backends.transforms import everywhere, largest_anywhere
from mecjax.solvers import halley
from mecjax.solvers.optimum import optimum
from mecjax.solvers.plan import Plan, plans_for, suits
from mecjax.solvers.results import ResultName
from mecjax.solvers.sizes import MOST_ENTRIES_IN_PAIRS, finite_sizes, lacks_sizes, sorted_with_sizes
from mecjax.solvers.spacing import Spacing
from mecjax.solvers.work import work_of_optimum
from mecjax.traceable.distribution import Batch
from mecjax.traceable.dtypes import Parameters

# Fastest first. The first that suits every row is taken.
Plans = tuple[Plan, ...]

Wanted = tuple[ResultName, ...]
Optimum = dict[ResultName, Array]

_Result = TypeVar("_Result")


def choose_plans(spacing: Spacing, parameters: Parameters, solver: str = "auto") -> Plans:
    """List the plans that the exponents leave open. Plain ones leave just one."""
    alpha, beta = parameters["alpha"], parameters["beta"]
    known_alpha = alpha if isinstance(alpha, np.ndarray) else None
    known_beta = beta if isinstance(beta, np.ndarray) else None
    return plans_for(spacing, known_alpha, known_beta, alpha.dtype, solver)


def solve(plans: Plans, wanted: Wanted, batch: Batch) -> Optimum:
    """Find the wanted results, with no derivatives."""
    batch = lax.stop_gradient(batch)
    if len(plans) == 1:
        return _run_plan(run, plans[0], wanted, batch)
    solve_by = partial(_solve_in_a_branch, wanted, batch)
    if plans[0].route == "median":
        return by_first_suitable(plans, batch, solve_by)

    # All of several plans get compiled. So they share one search for the medians at β = 1.
    needs_medians = plans[-1].beta_may_be_one and "anchor" in wanted
    plans = tuple(plan._replace(beta_may_be_one=False) for plan in plans)
    if "offset" in wanted and [plan.route for plan in plans] == ["near", "wide", "bisection"]:
        plans = plans[1:]  # where the offset is stored anyway, "wide" is as fast as "near"
    best = by_first_suitable(plans, batch, solve_by)
    if not needs_medians:
        return best
    with_medians = partial(_with_medians, plans[0], batch, best)
    return lax.cond(everywhere(batch.beta != 1), lambda: best, with_medians)


def solve_for_derivatives(plans: Plans, wanted: Wanted, batch: Batch) -> tuple[Batch, Optimum]:
    """Find the wanted results and the consensus point, for the derivative rules.

    The batch comes back with its sizes, whose own derivatives then reach the rules. It may also
    come back sorted.
    """
    if needs_sorting(plans, batch):
        entries = batch.masses, batch.positions, batch.radius
        masses, positions, sizes = run(sorted_with_sizes, (), *entries, work=SEVERAL_PASSES)
        batch = batch._replace(masses=masses, positions=positions, sizes=sizes)
        plans = tuple(plan._replace(spacing="sorted") for plan in plans)
    else:
        batch = with_sizes(plans[0].spacing, batch)

    wanted = (*wanted, "anchor", "offset")
    if any(plan.beta_may_be_one for plan in plans):
        wanted = (*wanted, "highest")
    return batch, solve(plans, wanted, batch)


def needs_sorting(plans: Plans, batch: Batch) -> bool:
    """Say whether the sizes are to be found by sorting the entries."""
    are_many = batch.masses.shape[-1] > MOST_ENTRIES_IN_PAIRS
    return are_many and plans[0].spacing == "any" and batch.sizes is None


def with_sizes(spacing: Spacing, batch: Batch) -> Batch:
    """Fill in the sizes, if those need an array of their own."""
    if not lacks_sizes(spacing, batch):
        return batch
    return batch._replace(sizes=sizes_of(spacing, batch.masses, batch.positions, batch.radius))


def sizes_of(
    spacing: Spacing, masses: Array, positions: Array, radius: Array | None = None
) -> Array:
    """Return the mass that each entry identifies with, for arrays of one rank."""
    if spacing != "any" and radius is None:
        return masses
    return run(finite_sizes, (spacing,), masses, positions, radius, work=SEVERAL_PASSES)


def by_first_suitable(plans: Plans, batch: Batch, work: Callable[[Plan], _Result]) -> _Result:
    """Return `work(plan)`, for the first plan that suits all rows."""
    first, others = plans[0], plans[1:]
    if not others:
        return work(first)
    is_suitable = everywhere(suits(first, batch.alpha, batch.beta, batch.masses.dtype))
    otherwise = partial(by_first_suitable, others, batch, work)
    return lax.cond(is_suitable, partial(work, first), otherwise)


def _run_plan(
    runner: Run, plan: Plan, wanted: Wanted, batch: Batch, start: Array | None = None
) -> Optimum:
    return runner(optimum, (plan, wanted), batch, start, work=work_of_optimum(plan, batch))


def _solve_in_a_branch(wanted: Wanted, batch: Batch, plan: Plan) -> Optimum:
    """Solve by one of several plans, in the way that adds least to the program."""
    if plan.route == "bisection":
        return _run_plan(run_rarely, plan, wanted, batch)
    has_few_even_bins = plan.spacing == "even" and batch.masses.shape[-1] <= FEW_BINS
    if plan.route == "wide" and has_few_even_bins and "offset" in wanted:
        return _solve_in_rounds(plan._replace(route="near"), wanted, batch)
    return _run_plan(run, plan, wanted, batch)


def _solve_in_rounds(near: Plan, wanted: Wanted, batch: Batch) -> Optimum:
    """Run the short kernel for a β near the default until each row's β has had its steps."""
    names = tuple(name for name in wanted if name != "highest")
    extra_steps = largest_anywhere(run_rarely(halley.extra_steps, (near,), batch.beta))
    steps_a_round = halley.fewest_steps(near, batch.masses.dtype)
    rounds = 1 + jnp.ceil(extra_steps / steps_a_round).astype("int32")

    def one_round(_: Array, earlier: Optimum) -> Optimum:
        return _run_plan(run, near, names, batch, start=earlier["offset"])

    # Made from the data, this NaN for each row lies on that row's device.
    first, *others = (array[..., :1] for array in jax.tree.leaves(batch))
    unknown = jnp.full_like(sum(others, first), jnp.nan)
    best = lax.fori_loop(jnp.int32(0), rounds, one_round, dict.fromkeys(names, unknown))
    if "highest" in wanted:
        best["highest"] = best["anchor"]
    return best


def _with_medians(plan: Plan, batch: Batch, best: Optimum) -> Optimum:
    """Put in the interval of medians where β is 1, of which other solvers find one point."""
    medians = _run_plan(run, plan._replace(route="median"), ("anchor", "highest"), batch)
    medians["offset"] = 0 * medians["anchor"]  # NaN for a row without a consensus point
    beta_is_one = batch.beta == 1
    return best | {name: jnp.where(beta_is_one, medians[name], best[name]) for name in medians}
