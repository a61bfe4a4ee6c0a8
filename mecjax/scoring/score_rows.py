"""Follow a recipe for a chunk of rows: from masses to finished scores, on either engine.

Every job's scores come from here, whether its rows were given or are made on a device.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from mecjax.backends import numpy
from mecjax.backends.base import Backend, Run
from mecjax.backends.costs import Work
from mecjax.backends.values import AnyArray, Bins, SameArray
from mecjax.devices.on_numpy import map_on_numpy
from mecjax.scoring.arrays import library_of
from mecjax.scoring.recipes import Arrays, Recipe
from mecjax.scoring.units import Units
from mecjax.solvers.data import Data
from mecjax.traceable.plan import solve_known

# A score that is lower by no more than this part of it, or this many ulps, is a tie.
_TIE_TOLERANCE = 1e-13
_TIE_ULPS = 8


class Shared(NamedTuple):
    """What all rows of a job have in common.

    Attributes:
        arrays: The inputs that are the same in each row, as one row each.
        rankings: For each step that gives a percentile, the sorted scores to rank among.
    """

    arrays: dict[str, np.ndarray]
    rankings: list[np.ndarray | None]


def score_rows(
    run: Run, recipe: Recipe, rows: Mapping[str, AnyArray], shared: Shared
) -> list[AnyArray]:
    """Return a column of scores for each step, on the engine that `run` belongs to.

    Between them, `rows` and `shared` have the masses, the positions and the steps' inputs, and for
    a measure that is a place the fields of `Units`. A row with a bad mass or without any gets NaN.
    """
    arrays = {**rows, **shared.arrays}
    columns = _kernel_columns(run, recipe, arrays)

    scores = []
    for step, column, ranking in zip(recipe.steps, columns, shared.rankings, strict=True):
        if ranking is not None:
            column = percentiles_among(ranking, column)  # type: ignore[type-var]
        if step.measure.located:
            units = Units(arrays["low"][:, 0], arrays["span"][:, 0])
            column = units.of(column.astype(float))
        scores.append(column.astype(recipe.precision, copy=False))
    return scores


def score_made_rows(run: Run, recipe: Recipe, masses: AnyArray, shared: Shared) -> list[AnyArray]:
    """Score (rows, copies, bins) masses that a program has drawn, into (rows, copies) arrays."""
    rows, copies, bins = masses.shape
    columns = score_rows(run, recipe, {"masses": masses.reshape(-1, bins)}, shared)
    return [column.reshape(rows, copies) for column in columns]


def score_on_numpy(recipe: Recipe, rows: Arrays, shared: Shared) -> list[np.ndarray]:
    """Return a column of scores for each step, for any number of rows."""
    score = partial(score_rows, numpy.run, recipe, shared=shared)
    bins = rows["masses"].shape[1]
    return map_on_numpy(score, rows, bins, [recipe.precision] * len(recipe.steps))


def percentiles_among(ranking: np.ndarray, scores: SameArray) -> SameArray:
    """Return for each score the percentage of the sorted `ranking` that is lower."""
    xp = library_of(scores)
    slack = max(_TIE_TOLERANCE, _TIE_ULPS * float(np.finfo(scores.dtype).eps))
    lower = xp.searchsorted(ranking, scores.astype(float) * (1 - slack)).astype(float)
    return xp.where(xp.isnan(scores), np.nan, 100 * lower / len(ranking))


def _kernel_columns(run: Run, recipe: Recipe, arrays: dict[str, AnyArray]) -> list[AnyArray]:
    """Run each step's kernel. Steps with the same α and β share one solve."""
    if recipe.dtype == "float32" and arrays["masses"].dtype == "float64":
        # The masses may lie beyond the range of float32.
        scaled = run(_over_the_largest, (), arrays["masses"], work=Work(powers=1))
        arrays = arrays | {"masses": scaled}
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
