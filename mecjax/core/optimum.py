"""One interface to all solvers, with derivatives attached to what they find."""

from numbers import Real
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mecjax.core import bisection, closed_forms, derivatives, tuned
from mecjax.core.arguments import Distribution, Numbers, Spacing
from mecjax.core.layout import total
from mecjax.core.problem import Problem, Solution, Units, standard_form

Solver = Literal["auto", "bisection"]


class Method(NamedTuple):
    """All that compiled code knows about β and the solver."""

    name: Literal["median", "mean", "tuned", "bisection"]
    beta_is_array: bool


def choose(beta: Numbers, solver: str = "auto") -> Method:
    """The fastest right method for this β."""
    if solver not in ("auto", "bisection"):
        raise ValueError(f"solver must be 'auto' or 'bisection', got {solver!r}")
    plain = float(beta) if isinstance(beta, Real) else None
    if plain == 1:
        return Method("median", False)
    if solver == "bisection":
        return Method("bisection", plain is None)
    return Method("mean" if plain == 2 else "tuned", plain is None)


class Optimum(NamedTuple):
    """A solved problem. Its methods are differentiable, in the problem's own units."""

    problem: Problem
    units: Units
    solution: Solution
    highest: Array
    method: Method

    def value(self) -> Array:
        """The least effort."""
        highest = self.highest if self.method.beta_is_array else None
        return derivatives.minimum(self.problem, self.solution, highest)

    def interval(self) -> tuple[Array, Array]:
        """The lowest and the highest consensus point."""
        offset = derivatives.optimal_offset(self.problem, self.solution)
        return (
            derivatives.following(self.problem, self.solution.anchor) + offset,
            derivatives.following(self.problem, self.highest) + offset,
        )

    def point(self) -> Array:
        """The middle of the interval."""
        low, high = self.interval()
        return (low + high) / 2

    def effort_shares(self) -> Array:
        """Each entry's part of the effort at the middle of the interval."""
        anchor = self.solution.anchor
        low, high = self.interval()
        to_middle = jnp.where(self.highest > anchor, (high - low) / 2, 0)
        offset = derivatives.optimal_offset(self.problem, self.solution) + to_middle
        efforts = derivatives.efforts(self.problem, anchor, offset)
        # At a consensus there is no effort to share, and the one group stands for all of it.
        efforts = jnp.where(total(efforts) > 0, efforts, lax.stop_gradient(self.problem.weights))
        # The derivative of a quotient squares the divisor, so bring it near 1 first.
        size = lax.stop_gradient(total(efforts))
        efforts = efforts / jnp.where(size > 0, size, 1)
        return efforts / jnp.where(size > 0, total(efforts), 1)


def optimum(data: Distribution, alpha: Array, beta: Array, method: Method) -> Optimum:
    """Solve every row."""
    problem, units = standard_form(data, alpha, beta)
    solution, highest = _solve(lax.stop_gradient(problem), data.spacing, method)
    return Optimum(problem, units, solution, highest, method)


def _solve(problem: Problem, spacing: Spacing, method: Method) -> tuple[Solution, Array]:
    if method.name == "median":
        return closed_forms.median(problem, spacing)
    if method.name == "mean":
        solution = closed_forms.mean(problem)
    elif method.name == "bisection":
        solution = bisection.solve(problem)
    else:
        solution = tuned.solve(problem, spacing)
    if not method.beta_is_array:
        return solution, solution.anchor

    # Where β turns out to be 1, the value is right already, but the interval is still unknown.
    def medians() -> tuple[Array, Array]:
        lowest, highest = closed_forms.median(problem, spacing)
        return lowest.anchor, highest

    flat = problem.beta == 1
    ends = lax.cond(jnp.any(flat), medians, lambda: (solution.anchor, solution.anchor))
    low, high = (jnp.where(flat, end, solution.anchor) for end in ends)
    return Solution(low, jnp.where(flat, 0, solution.offset), solution.value), high
