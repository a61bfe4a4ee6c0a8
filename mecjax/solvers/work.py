"""What the kernels do for each bin. A back end prices that, to choose a layout."""

from mecjax.backends.costs import SEVERAL_PASSES, PairStep, Work
from mecjax.backends.values import AnyArray
from mecjax.solvers.data import Data
from mecjax.solvers.halley import fewest_steps
from mecjax.solvers.plan import Plan
from mecjax.solvers.sizes import lacks_sizes
from mecjax.solvers.spacing import Spacing, shares_positions


def work_of_optimum(plan: Plan, batch: Data[AnyArray]) -> Work:
    """Describe the longest chain of work in `optimum`."""
    if plan.route in ("wide", "bisection"):
        return SEVERAL_PASSES

    pair_steps = _steps_for_sizes(plan.spacing, batch)
    if pair_steps == ("table",):
        pair_steps = ()  # beside a solver, the sums from a table do not show
    if plan.spacing == "any":
        pair_steps = (*pair_steps, "sort")
    if plan.route != "near":
        return Work(1 if plan.alpha_is_two else 2, pair_steps)

    has_table = plan.spacing in ("even", "moderate") and batch.beta.size == 1
    halley_steps = fewest_steps(plan, batch.masses.dtype)
    return Work(pair_steps=pair_steps, searches=not has_table, halley_steps=halley_steps)


def work_of_effort(spacing: Spacing, batch: Data[AnyArray]) -> Work:
    """Describe the work in `effort`."""
    return Work(powers=2, pair_steps=_steps_for_sizes(spacing, batch))


def _steps_for_sizes(spacing: Spacing, batch: Data[AnyArray]) -> tuple[PairStep, ...]:
    if not lacks_sizes(spacing, batch):
        return ()
    if batch.radius is None:
        return ("equality",)
    if shares_positions(spacing, batch.masses.shape[-1]) and batch.radius.size == 1:
        return ("table",)
    return ("cosine",)
