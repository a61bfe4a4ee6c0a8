"""The kernels that score one chunk of rows by several measures."""

from typing import Any, NamedTuple

from mecjax.backends.base import Backend, Bins, Run
from mecjax.measures.table import Measure
from mecjax.solvers.optimum import solve
from mecjax.solvers.plan import Plan, Spacing
from mecjax.solvers.problem import Data


class Step(NamedTuple):
    """One measure. `inputs` names the arrays that hold its parameters."""

    measure: Measure
    inputs: tuple[str, ...]


class Recipe(NamedTuple):
    """All that compiled code knows in advance. There is one plan for each α and β."""

    steps: tuple[Step, ...]
    plans: tuple[tuple[tuple[str, ...], Plan], ...]
    spacing: Spacing
    dtype: str


def score_rows(run: Run, recipe: Recipe, rows: dict[str, Any], shared: dict[str, Any]) -> list[Any]:
    """Score the rows by each measure. Measures of one α and β share one solve.

    A row with a bad mass scores NaN, and one without mass scores NaN or 0.
    """
    inputs = rows | shared
    masses = inputs.pop("masses")
    if recipe.dtype == "float32" and masses.dtype == "float64":
        masses = run(_over_largest, (), masses)  # they may lie beyond the range of float32
    inputs = {name: array.astype(recipe.dtype, copy=False) for name, array in inputs.items()}
    given = masses.astype(recipe.dtype, copy=False), inputs["positions"]

    solved = {}
    for names, plan in recipe.plans:
        fields = {step.measure.field for step in recipe.steps if step.inputs == names}
        data = Data(*given, inputs[names[0]], inputs[names[1]], inputs.get("radius"))
        solved[names] = solve(run, plan, tuple(sorted(filter(None, fields))), data)

    def scores(measure: Measure, names: tuple[str, ...]) -> Any:
        if measure.field:
            return getattr(solved[names], measure.field)
        return measure.evaluate(run, recipe.spacing, *given, *(inputs[name] for name in names))

    return [scores(*step)[:, 0] for step in recipe.steps]


def _over_largest(ops: Backend, masses: Bins) -> Bins:
    largest = ops.largest(masses)
    return ops.divide(masses, ops.where(largest > 0, largest, 1))
