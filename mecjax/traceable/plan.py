"""Choose how a batch is solved, from what is known of it when the program is made.

`plan_for` is the one place where that is decided, for JAX and for NumPy. It weighs compiling
against running: a small call gets one small solver, and a large one gets the fastest kernels. The
table in tests/traceable/plans.md shows its choices. This module imports no JAX.
"""

from typing import Literal, NamedTuple, TypeVar

import numpy as np

from mecjax.backends.base import Run
from mecjax.backends.costs import (
    FEW_BINS,
    FINDING_SIZES,
    MOST_ENTRIES_WITHOUT_A_SORT,
    RARE,
    SEVERAL_PASSES,
    Layout,
    PairStep,
    Size,
    Work,
    layout_for,
    size_of,
)
from mecjax.backends.values import AnyArray
from mecjax.checks import Dtype
from mecjax.solvers.data import Data
from mecjax.solvers.halley import fewest_steps
from mecjax.solvers.method import Method, Route, Sizing, near_betas
from mecjax.solvers.optimum import optimum
from mecjax.solvers.results import ResultName
from mecjax.solvers.sizes import MOST_ENTRIES_IN_PAIRS
from mecjax.solvers.spacing import Spacing, shares_positions

Solver = Literal["auto", "bisection"]
Wanted = tuple[ResultName, ...]

# An array of either engine. Results are of the kind that the batch is.
_Array = TypeVar("_Array", bound=AnyArray)

# A program serves a whole class of exponents, so that a new value seldom compiles. The class
# "unknown" is that of a JAX array, whose values only the running program sees.
AlphaClass = Literal["one", "two", "moderate", "large", "unknown"]
BetaClass = Literal["one", "two", "near", "moderate", "large", "unknown"]

# Beyond these, by the dtype's bits, powers leave its range. Only bisection adds logarithms instead.
_MOST_ALPHA = {32: 4, 64: 20}
_MOST_BETA = {32: 8, 64: 20}

_ROUTE_FOR_BETA: dict[BetaClass, Route] = {
    "one": "median",
    "two": "mean",
    "near": "near",
    "moderate": "wide",
    "large": "bisection",
    "unknown": "wide",
}

# Up to this many masses, bisection runs about as fast as a choice among routes does, and compiles
# in under half the time: `python -m benchmarks compiling`.
MOST_MASSES_FOR_ONE_SOLVER = 160

# A small call compares all pairs of this many entries sooner than it sorts them.
MOST_ENTRIES_IN_ONE_MATRIX = 100

_POINTS: Wanted = ("anchor", "offset", "highest", "point")
_PAIR_STEPS: dict[Sizing, PairStep] = {"table": "table", "pairs": "equality"}


class Known(NamedTuple):
    """What a call's arguments tell apart from their shapes. Programs are compiled for each."""

    spacing: Spacing
    alpha: AlphaClass
    beta: BetaClass
    beta_may_be_one: bool
    solver: Solver = "auto"


class Pass(NamedTuple):
    """One run of the solver's kernel over the batch, or several `in_rounds` until β is served."""

    method: Method
    layout: Layout
    in_rounds: bool = False


class Plan(NamedTuple):
    """A complete way to solve a batch.

    Attributes:
        passes: Fastest first. The program takes the first that `suits` all rows.
        medians: A further pass for rows with β = 1, where other routes find one point of many.
    """

    passes: tuple[Pass, ...]
    medians: Pass | None


def known_of(
    spacing: Spacing, alpha: object, beta: object, dtype: Dtype, solver: str = "auto"
) -> Known:
    """Class the exponents. A NumPy array holds their values, or the ends of their range."""
    if solver not in ("auto", "bisection"):
        raise ValueError(f"solver must be 'auto' or 'bisection', got {solver!r}")
    beta_may_be_one = not isinstance(beta, np.ndarray) or bool(np.any(beta == 1))
    classes = _class_of_alpha(alpha, dtype), _class_of_beta(beta, spacing, dtype)
    return Known(spacing, *classes, beta_may_be_one, solver)  # type: ignore[arg-type]


def _class_of_alpha(alpha: object, dtype: Dtype) -> AlphaClass:
    if not isinstance(alpha, np.ndarray):
        return "unknown"
    if np.all(alpha == 2):
        return "two"
    if np.all(alpha == 1):
        return "one"
    return "large" if np.any(alpha > _MOST_ALPHA[np.finfo(dtype).bits]) else "moderate"


def _class_of_beta(beta: object, spacing: Spacing, dtype: Dtype) -> BetaClass:
    if not isinstance(beta, np.ndarray):
        return "unknown"
    narrowest_first: tuple[BetaClass, ...] = ("one", "two", "near", "moderate")
    for kind in narrowest_first:
        if np.all(_takes_beta(_ROUTE_FOR_BETA[kind], spacing, beta, dtype)):
            return kind
    return "large"


def _takes_beta(route: Route, spacing: Spacing, beta: AnyArray, dtype: Dtype) -> AnyArray:
    """Say for each β whether a fast route is right. A bad β gives NaN by any route."""
    betas_of_route = {
        "median": (1, 1),
        "mean": (2, 2),
        "near": near_betas(spacing),
        "wide": (1, _MOST_BETA[np.finfo(dtype).bits]),
    }
    lowest, highest = betas_of_route[route]
    is_too_low = (beta < lowest) & (beta >= 1)
    return ~(is_too_low | (beta > highest))


def suits(step: Pass, batch: Data[AnyArray]) -> AnyArray:
    """Say for each α and β whether a pass is right, unless it is the last and serves for any."""
    dtype = batch.masses.dtype
    route = "wide" if step.in_rounds else step.method.route
    alpha_is_too_large = batch.alpha > _MOST_ALPHA[np.finfo(dtype).bits]
    return ~alpha_is_too_large & _takes_beta(route, step.method.spacing, batch.beta, dtype)


def plan_for(known: Known, wanted: Wanted, batch: Data[AnyArray]) -> Plan:
    """Choose the routes, the sizes' source and the layouts. Of the batch, only shapes count."""
    size = size_of(batch)
    routes = _routes(known, wanted, size)
    sizing = sizing_for(known.spacing, batch, known.alpha)
    if sizing == "sort" and batch.radius is None and size.bins <= MOST_ENTRIES_WITHOUT_A_SORT:
        sizing = "pairs or sort"
    shares_powers = shares_positions(known.spacing, size.bins) and batch.beta.size == 1
    fits_one_matrix = size.is_small and size.bins <= MOST_ENTRIES_IN_ONE_MATRIX
    has_few_even_bins = known.spacing == "even" and size.bins <= FEW_BINS
    # A few agents' histogram counts too, so that a model's step is without loops.
    has_a_table = shares_positions(known.spacing, size.bins)
    relates_entries = not has_a_table or (size.is_small and batch.radius is not None)

    def pass_for(route: Route) -> Pass:
        is_a_branch = len(routes) > 1
        # Where the offset is stored anyway, the short kernel can run again and again. That is as
        # fast as it is for a β near the default, and serves for any β.
        in_rounds = is_a_branch and route == "wide" and has_few_even_bins and "offset" in wanted
        own_route = "near" if in_rounds else route
        by_table = fits_one_matrix if route == "median" else shares_powers
        method = Method(known.spacing, own_route, sizing, by_table, known.alpha == "two")
        work = RARE if is_a_branch and route == "bisection" else _work_of(method, batch)
        # Written out, the 55 steps of bisection in float64 take three times as long to compile.
        is_long = route == "bisection" and (is_a_branch or size.dtype == "float64")
        is_fixed = known.beta != "unknown" and not is_long
        work = work._replace(relates_entries=relates_entries, is_fixed=is_fixed)
        return Pass(method, layout_for(work, size), in_rounds)

    wants_a_point = any(name in _POINTS for name in wanted)
    lacks_medians = known.beta_may_be_one and wants_a_point and routes != ["median"]
    return Plan(tuple(map(pass_for, routes)), pass_for("median") if lacks_medians else None)


def _routes(known: Known, wanted: Wanted, size: Size) -> list[Route]:
    """List the routes to compile, fastest first."""
    fast = _ROUTE_FOR_BETA[known.beta]
    is_ruled_out = known.solver == "bisection" and fast != "median"
    if is_ruled_out or fast == "bisection" or known.alpha == "large":
        return ["bisection"]
    if "unknown" not in (known.alpha, known.beta):
        return [fast]
    if size.rows * size.bins <= MOST_MASSES_FOR_ONE_SOLVER:
        return ["bisection"]
    # On uneven bins "near" must loop too, and with the offset it gains nothing on "wide".
    if known.beta == "unknown" and known.spacing == "even" and "offset" not in wanted:
        return ["near", "wide", "bisection"]
    return [fast, "bisection"]


def sizing_for(spacing: Spacing, batch: Data[AnyArray], alpha: AlphaClass = "unknown") -> Sizing:
    """Choose where the sizes come from."""
    size = size_of(batch)
    if batch.sizes is not None or (spacing != "any" and batch.radius is None):
        return "given"
    if alpha == "one":
        return "masses"
    if shares_positions(spacing, size.bins) and batch.radius is not None and batch.radius.size == 1:
        return "table"
    if size.bins <= (MOST_ENTRIES_IN_ONE_MATRIX if size.is_small else MOST_ENTRIES_IN_PAIRS):
        return "pairs"
    return "sort" if spacing == "any" else "windows"


def work_of_sizes(sizing: Sizing, batch: Data[AnyArray]) -> Work:
    """Describe a kernel that only finds the sizes. Some are without loops in any layout."""
    is_one_matrix = sizing == "pairs" and size_of(batch).is_small
    return SEVERAL_PASSES if is_one_matrix or sizing in ("masses", "table") else FINDING_SIZES


def keeps_many_arrays(known: Known, batch: Data[AnyArray]) -> bool:
    """Say whether a derivative would sort the entries, if `vmap` were to bring more rows."""
    are_many = batch.masses.shape[-1] > MOST_ENTRIES_IN_PAIRS
    finds_sizes = sizing_for(known.spacing, batch, known.alpha) in ("pairs", "sort")
    return are_many and finds_sizes and known.spacing == "any"


def _work_of(method: Method, batch: Data[AnyArray]) -> Work:
    """Describe the longest chain of work in a solver's kernel."""
    if method.route in ("wide", "bisection"):
        return SEVERAL_PASSES
    # Beside a solver, the sums from a table do not show.
    pair_steps = () if method.sizing == "table" else steps_for_sizes(method.sizing, batch)
    if method.spacing == "any":
        pair_steps = (*pair_steps, "sort")
    if method.route != "near":
        return Work(1 if method.alpha_is_two else 2, pair_steps)
    halley_steps = fewest_steps(method, batch.masses.dtype)
    return Work(pair_steps=pair_steps, searches=not method.by_table, halley_steps=halley_steps)


def steps_for_sizes(sizing: Sizing, batch: Data[AnyArray]) -> tuple[PairStep, ...]:
    """Name what finding the sizes does for each pair of a few entries."""
    if sizing == "pairs" and batch.radius is not None:
        return ("cosine",)
    return (_PAIR_STEPS[sizing],) if sizing in _PAIR_STEPS else ()


def solve_known(
    run: Run, known: Known, wanted: Wanted, batch: Data[_Array]
) -> dict[ResultName, _Array]:
    """Plan and solve a batch whose exponents are of known classes, on either engine."""
    (step,), medians = plan_for(known, wanted, batch)
    best = run_pass(run, step, wanted, batch)
    return best if medians is None else with_medians(run, medians, batch, best)


def run_pass(
    run: Run, step: Pass, wanted: Wanted, batch: Data[_Array], start: _Array | None = None
) -> dict[ResultName, _Array]:
    """Run the solver's kernel once, on the engine that `run` belongs to."""
    return run(optimum, (step.method, wanted), batch, start, work=step.layout)


def with_medians(
    run: Run, medians: Pass, batch: Data[_Array], best: dict[ResultName, _Array]
) -> dict[ResultName, _Array]:
    """Put in the whole interval of medians where β is 1."""
    found = run_pass(run, medians, tuple(name for name in _POINTS if name in best), batch)
    xp = batch.masses.__array_namespace__()
    is_one = xp.equal(batch.beta, 1)
    return best | {name: xp.where(is_one, found[name], best[name]) for name in found}
