"""A recipe is all that is known of a scoring job before its rows come. Both engines follow it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mecjax.backends.base import Backend, Run
from mecjax.backends.costs import Work
from mecjax.backends.numpy import run
from mecjax.backends.values import AnyArray, Bins
from mecjax.devices.threads import for_each_in_threads
from mecjax.measures.table import Measure, Named
from mecjax.solvers.method import Spacing, spacing_of
from mecjax.solvers.problem import Data
from mecjax.traceable.plan import Known, known_of, solve_known

Arrays = dict[str, np.ndarray]

# The names of the arrays that hold a measure's parameters.
Inputs = tuple[str, ...]


class Step(NamedTuple):
    """One measure, and where its parameters are."""

    measure: Measure
    inputs: Inputs


class Recipe(NamedTuple):
    """All that compiled code knows in advance. There is one solve for each α and β."""

    steps: tuple[Step, ...]
    solves: tuple[tuple[Inputs, Known], ...]
    spacing: Spacing
    dtype: str


def steps_for(measures: list[Named], parameters: Arrays) -> tuple[tuple[Step, ...], Arrays]:
    """Return a step for each measure, and the values of all their parameters by name.

    The values are inputs of the program, so a new one rarely compiles. Measures that have the same
    values share their names, and so one solve.
    """
    radius = parameters["radius"]
    values = {"radius": radius} if radius.ndim or radius else {}
    suffixes: dict[object, str] = {}
    steps = []
    for _, measure, own_values in measures:
        if measure.from_mec and not own_values:
            inputs = {"alpha": parameters["alpha"], "beta": parameters["beta"]}
        else:
            key = measure.parameters, *own_values.items()
            suffix = suffixes.setdefault(key, f"#{len(suffixes)}")
            inputs = {}
            for name, default, *_ in measure.parameters:
                inputs[name + suffix] = np.array(own_values.get(name, default))
        values |= inputs
        steps.append(Step(measure, tuple(inputs)))
    return tuple(steps), values


def make_recipe(
    steps: tuple[Step, ...], values: Arrays, positions: np.ndarray, dtype: str
) -> Recipe:
    """Say what is known of each α and β."""
    spacing = spacing_of(positions.astype(dtype, copy=False), dtype)
    solves: list[tuple[Inputs, Known]] = []
    for alpha, beta in sorted({step.inputs for step in steps if step.measure.from_mec}):
        solves.append(((alpha, beta), known_of(spacing, values[alpha], values[beta], dtype)))
    return Recipe(steps, tuple(solves), spacing, dtype)


def score_rows(
    run: Run, recipe: Recipe, rows: Mapping[str, AnyArray], shared: Mapping[str, AnyArray]
) -> list[AnyArray]:
    """Score a chunk of rows by each measure, on the engine that `run` belongs to.

    A row with a bad mass scores NaN, and one without mass scores NaN or 0.
    """
    arrays = {**rows, **shared}
    if recipe.dtype == "float32" and arrays["masses"].dtype == "float64":
        # The masses may lie beyond the range of float32.
        arrays["masses"] = run(_over_the_largest, (), arrays["masses"], work=Work(powers=1))
    arrays = {name: array.astype(recipe.dtype, copy=False) for name, array in arrays.items()}
    masses, positions = arrays["masses"], arrays["positions"]

    solved = {}
    for inputs, known in recipe.solves:
        alpha, beta = inputs
        batch = Data(masses, positions, arrays[alpha], arrays[beta], arrays.get("radius"))
        results = {step.measure.result for step in recipe.steps if step.inputs == inputs}
        wanted = tuple(sorted(filter(None, results)))
        solved[inputs] = solve_known(run, known, wanted, batch)

    columns = []
    for measure, inputs in recipe.steps:
        if measure.result is not None:
            scores = solved[inputs][measure.result]
        else:
            values = [arrays[name] for name in inputs]
            scores = measure.evaluate(run, recipe.spacing, masses, positions, *values)
        columns.append(scores[:, 0])
    return columns


def _over_the_largest(ops: Backend, masses: Bins) -> Bins:
    return ops.divide(masses, ops.positive_or_one(ops.largest(masses)))


# Several of the back end's blocks, so that handing out a task costs little beside it.
_ENTRIES_A_TASK = 400_000


def score_on_numpy(recipe: Recipe, rows: Arrays, shared: Arrays) -> list[np.ndarray]:
    """Return a column of scores for each step of the recipe."""
    count, bins = rows["masses"].shape
    chunk_rows = max(1, _ENTRIES_A_TASK // bins)
    columns = [np.empty(count) for _ in recipe.steps]

    def score_chunk(start: int) -> None:
        chunk = slice(start, start + chunk_rows)
        own_rows = {name: array[chunk] for name, array in rows.items()}
        for column, scores in zip(columns, score_rows(run, recipe, own_rows, shared), strict=True):
            column[chunk] = scores

    for_each_in_threads(score_chunk, range(0, count, chunk_rows))
    return columns
