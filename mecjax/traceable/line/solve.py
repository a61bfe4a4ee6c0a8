"""Carry out a plan in JAX. Where α or β is not known yet, the program chooses among its passes."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from mecjax.backends.costs import FINDING_SIZES, RARE
from mecjax.backends.jax import by_shape, joining_rows, run
from mecjax.backends.transforms import everywhere, largest_anywhere
from mecjax.solvers import halley
from mecjax.solvers.data import Data
from mecjax.solvers.results import ResultName
from mecjax.solvers.sizes import finite_sizes, sorted_with_sizes
from mecjax.solvers.spacing import Spacing
from mecjax.traceable.distribution import JaxData
from mecjax.traceable.plan import (
    AlphaClass,
    Known,
    Pass,
    Wanted,
    plan_for,
    run_pass,
    sizing_for,
    suits,
    with_medians,
    work_of_sizes,
)

Optimum = dict[ResultName, Array]

_Result = TypeVar("_Result")


def solve(known: Known, wanted: Wanted, batch: JaxData) -> Optimum:
    """Find the wanted results, with no derivatives."""
    return _solver(known, wanted)(lax.stop_gradient(batch))


@cache
def _solver(known: Known, wanted: Wanted) -> Callable[[JaxData], Optimum]:
    """Under `vmap`, the plan is made again for all the rows."""
    return jax.jit(joining_rows(partial(_plan_and_solve, known, wanted)))


def _plan_and_solve(known: Known, wanted: Wanted, batch: JaxData) -> Optimum:
    plan = plan_for(known, wanted, batch)
    best = by_first_suitable(plan.passes, batch, partial(_carry_out, wanted, batch))
    if plan.medians is None:
        return best
    add_medians = partial(with_medians, run, plan.medians, batch, best)
    if plan.medians.method.by_table:  # that takes less than a branch would
        return add_medians()
    return lax.cond(everywhere(batch.beta != 1), lambda: best, add_medians)


def by_first_suitable(
    passes: Sequence[Pass], batch: JaxData, work: Callable[[Pass], _Result]
) -> _Result:
    """Return `work(pass)`, for the first pass that suits all rows."""
    first, *others = passes
    if not others:
        return work(first)
    otherwise = partial(by_first_suitable, others, batch, work)
    return lax.cond(everywhere(suits(first, batch)), partial(work, first), otherwise)


def _carry_out(wanted: Wanted, batch: JaxData, step: Pass) -> Optimum:
    if step.in_rounds:
        return _in_rounds(step, wanted, batch)
    return run_pass(run, step, wanted, batch)


def _in_rounds(step: Pass, wanted: Wanted, batch: JaxData) -> Optimum:
    """Run the short kernel for a β near the default until each row's β has had its steps."""
    names = tuple(name for name in wanted if name != "highest")
    extra_steps = largest_anywhere(run(halley.extra_steps, (step.method,), batch.beta, work=RARE))
    steps_a_round = halley.fewest_steps(step.method, batch.masses.dtype)
    rounds = 1 + jnp.ceil(extra_steps / steps_a_round).astype("int32")

    def one_round(_: Array, earlier: Optimum) -> Optimum:
        return run_pass(run, step, names, batch, start=earlier["offset"])

    # Made from the data, the start of each row lies on that row's device.
    first, *others = (array[..., :1] for array in jax.tree.leaves(batch))
    no_start = jnp.full_like(sum(others, first), jnp.inf)
    best = lax.fori_loop(jnp.int32(0), rounds, one_round, dict.fromkeys(names, no_start))
    if "highest" in wanted:
        best["highest"] = best["anchor"]
    return best


def solve_for_derivatives(known: Known, wanted: Wanted, batch: JaxData) -> tuple[JaxData, Optimum]:
    """Find the wanted results and the consensus point, for the derivative rules.

    The batch comes back with its sizes, whose own derivatives then reach the rules. It may also
    come back sorted.
    """
    if sizing_for(known.spacing, batch, known.alpha) == "sort":
        entries = batch.masses, batch.positions, batch.radius
        masses, positions, sizes = run(sorted_with_sizes, (), *entries, work=FINDING_SIZES)
        batch = batch._replace(masses=masses, positions=positions, sizes=sizes)
        known = known._replace(spacing="sorted")
    else:
        batch = with_sizes(known, batch)

    wanted = (*wanted, "anchor", "offset")
    if known.beta_may_be_one:
        wanted = (*wanted, "highest")
    return batch, solve(known, wanted, batch)


def with_sizes(known: Known, batch: JaxData) -> JaxData:
    """Fill in the sizes, if those need an array of their own."""
    if sizing_for(known.spacing, batch, known.alpha) == "given":
        return batch
    entries = batch.masses, batch.positions, batch.radius
    return batch._replace(sizes=_sizer(known.spacing, known.alpha)(*entries))


def sizes_of(spacing: Spacing, masses: Array, positions: Array) -> Array:
    """Return the mass at each entry's position, for arrays of one rank."""
    return _sizer(spacing, "unknown")(masses, positions, None)


@cache
def _sizer(spacing: Spacing, alpha: AlphaClass) -> Callable[[Array, Array, Array | None], Array]:
    def sizes(masses: Array, positions: Array, radius: Array | None) -> Array:
        entries = Data(masses, positions, alpha=masses, beta=masses, radius=radius)
        sizing = sizing_for(spacing, entries, alpha)
        static = sizing, spacing
        return run(
            finite_sizes, static, masses, positions, radius, work=work_of_sizes(sizing, entries)
        )

    return jax.jit(by_shape(sizes))
