"""Choose a solver: when tracing if α and β are plain, and else as the program runs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from jax import lax

from mecjax.backends.jax import everywhere, run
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
    """What the solver finds, with no derivatives."""
    data = lax.stop_gradient(data)
    return by_plan(plans, data, lambda plan: solve(run, plan, wanted, data))
