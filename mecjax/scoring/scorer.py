"""The options of `score`, checked once and used for many batches."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mecjax.checks import batch_shape
from mecjax.defaults import ALPHA, BETA
from mecjax.devices.engine import Engine
from mecjax.devices.jax_arrays import has_jax_arrays
from mecjax.measures.table import Named, parse
from mecjax.scoring.arrays import as_rows, check_mass_values, checked_parameter
from mecjax.scoring.batches import CheckedRows, Scored, checked_batch, rows_without_mass
from mecjax.scoring.percentile import all_scores, among
from mecjax.scoring.recipes import Arrays, Recipe, Step, make_recipe, score_on_numpy, steps_for
from mecjax.solvers.method import origin_for


@dataclass(frozen=True)
class Scorer:
    """Scores batches of rows by the same measures and parameters.

    Attributes:
        ranks: If false, a ranked measure gives the score that it would rank.
        one_interval: Of the measures, only the first gets an interval.
    """

    measures: str | Iterable[str] = ("mec",)
    alpha: ArrayLike = ALPHA
    beta: ArrayLike = BETA
    precision: str = "float64"
    engine: Engine = field(default_factory=Engine)
    radius: ArrayLike = 0.0
    ranks: bool = True
    one_interval: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "measures", tuple(named.name for named in self.named))
        if self.precision not in ("float32", "float64"):
            raise ValueError(f"precision must be 'float32' or 'float64', got {self.precision!r}")
        _ = self.parameters  # a bad one is refused now
        if has_jax_arrays(self.alpha, self.beta, self.radius):
            object.__setattr__(self, "engine", replace(self.engine, always_jax=True))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Let a worker look the measures up itself. Copies of them would compile for every task."""
        return Scorer, tuple(getattr(self, each.name) for each in fields(self))

    @cached_property
    def named(self) -> list[Named]:
        """The measures, looked up."""
        return parse(self.measures)

    @cached_property
    def parameters(self) -> Arrays:
        """α, β and the radius, as checked arrays."""
        names = "alpha", "beta", "radius"
        return {name: checked_parameter(getattr(self, name), name) for name in names}

    @property
    def weighs_exact_groups(self) -> bool:
        """Whether some MEC has an α above 1, and no radius."""
        if self.parameters["radius"].any():
            return False
        for _, measure, own in self.named:
            if measure.from_mec and np.any(own.get("alpha", self.parameters["alpha"]) > 1):
                return True
        return False

    @cached_property
    def _steps_and_values(self) -> tuple[tuple[Step, ...], Arrays]:
        return steps_for(self.named, self.parameters)

    def __call__(self, masses: object, positions: object = None) -> Scored:
        """Check and score a batch. A row without mass gives NaN, and the caller tells of it."""
        given = checked_batch(masses, positions, [entry.measure for entry in self.named])
        _, values = self._steps_and_values
        inputs = {"masses": given.masses, "positions": given.positions}
        inputs |= {name: value[..., None] for name, value in values.items()}
        batch = batch_shape(**{name: array.shape[:-1] for name, array in inputs.items()})
        if math.prod(batch) == 0:
            check_mass_values(given.masses)
            no_scores = {name: np.empty(batch, self.precision) for name in self.measures}
            return Scored(given.masses, no_scores)

        rows, shared = {}, {}
        for name, array in inputs.items():
            if array.ndim == 1 and name != "masses":
                shared[name] = array[None]
            else:
                rows[name] = as_rows(array, batch)
        columns, origin = self._run(given.positions, rows, shared)
        empty = rows_without_mass(given.masses, rows["masses"], columns[0])

        scores = {}
        for entry, column in zip(self.named, columns, strict=True):
            if self.ranks:
                column = self.rank(entry.name, column, given.positions)
            column[empty] = np.nan
            column = column.reshape(batch)
            if entry.measure.located:
                column = _in_the_callers_units(column, given, origin)
            scores[entry.name] = column.astype(self.precision, copy=False)
        return Scored(given.masses, scores)

    def in_space(self, masses: np.ndarray, points: np.ndarray) -> Arrays:
        """Score (..., clouds, entries) masses at (clouds, entries, dimensions) points, on JAX.

        The measures are those of MEC. A consensus point has a last axis for its dimensions.
        """
        from mecjax.scoring.in_space import solve_in_space

        steps, values = self._steps_and_values
        radius = float(self.parameters["radius"])
        solved, scores = {}, {}
        for name, (measure, inputs) in zip(self.measures, steps, strict=True):
            alpha, beta = (float(values[key]) for key in inputs)
            if inputs not in solved:
                solved[inputs] = solve_in_space(masses, points, (alpha, beta, radius), self.engine)
            assert measure.result is not None
            scores[name] = solved[inputs][measure.result]
        return scores

    def uses_jax(self, rows: float, bins: int) -> bool:
        """Say whether a batch of this size runs on JAX."""
        pairwise = any(entry.measure.pairwise for entry in self.named)
        return self.engine.uses_jax(rows, bins, pairwise=pairwise)

    def for_job(self, rows: float) -> "Scorer":
        """Return the scorer for each batch of a job that has this many rows in all."""
        return replace(self, engine=self.engine.for_job(rows))

    def unranked(self) -> "Scorer":
        """Return a scorer that gives a ranked measure's underlying score."""
        return replace(self, ranks=not any(entry.measure.ranked for entry in self.named))

    def rank(self, name: str, scores: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Turn the scores of `unranked` into those of the measure of this name."""
        ranking = self.ranking(name, positions)
        return scores if ranking is None else among(ranking, scores)

    def ranking(self, name: str, positions: np.ndarray) -> np.ndarray | None:
        """Return the sorted scores among which the measure of this name ranks a row, if it does."""
        steps, values = self._steps_and_values
        measure, inputs = steps[list(self.measures).index(name)]
        if not measure.ranked:
            return None
        alpha, beta = (values[key] for key in inputs)
        return all_scores(positions, alpha, beta, self.parameters["radius"])

    def for_rows_on_devices(self, positions: np.ndarray) -> tuple[Recipe, Arrays]:
        """Return the recipe and the shared arrays with which a program scores rows that it makes.

        The positions are distinct, and in order from 0 to 1. All rows have the same parameters.
        """
        for entry in self.named:
            entry.measure.check_bins(len(positions))
        _, values = self._steps_and_values
        recipe, _ = self._recipe_on_jax(positions)
        shared = {name: value.reshape(1, 1) for name, value in values.items()}
        return recipe, shared | {"positions": positions[None]}

    def ragged(
        self,
        masses: np.ndarray,
        lengths: np.ndarray,
        score: Callable[["Scorer", np.ndarray], Scored],
    ) -> Scored:
        """Score (..., rows, bins) masses, of which each row has only its first `lengths`.

        `score` is called for the rows of each length, with a scorer that has their parameters.
        """
        batch = masses.shape[:-1]
        engine = replace(self.engine, always_jax=self.uses_jax(math.prod(batch), masses.shape[-1]))
        scores = {name: np.empty(batch, self.precision) for name in self.measures}
        for length in np.unique(lengths):
            rows = lengths == length
            alpha, beta, radius = (
                np.broadcast_to(value, batch)[..., rows] if value.ndim else value
                for value in self.parameters.values()
            )
            scorer = replace(self, alpha=alpha, beta=beta, radius=radius, engine=engine)
            for name, values in score(scorer, masses[..., rows, :length]).scores.items():
                scores[name][..., rows] = values
        return Scored(masses, scores)

    def _run(
        self, positions: np.ndarray, rows: Arrays, shared: Arrays
    ) -> tuple[list[np.ndarray], float]:
        """Return a column for each measure, and the origin that its positions are measured from."""
        if not self.uses_jax(*rows["masses"].shape):
            recipe = make_recipe(*self._steps_and_values, positions, "float64")
            return score_on_numpy(recipe, rows, shared), 0.0

        from mecjax.scoring.devices import score_on_jax

        recipe, origin = self._recipe_on_jax(positions)
        if origin:
            shared = shared | {"positions": positions[None] - origin}
        return score_on_jax(recipe, rows, shared, self.engine), origin

    def _recipe_on_jax(self, positions: np.ndarray) -> tuple[Recipe, float]:
        """Return a recipe in the precision asked for, if that will do, and its origin."""
        origin = self._origin_for_float32(positions)
        if origin is not None:
            narrow = make_recipe(*self._steps_and_values, positions - origin, "float32")
            if not any("large" in (known.alpha, known.beta) for _, known in narrow.solves):
                return narrow, origin
        return make_recipe(*self._steps_and_values, positions, "float64"), 0.0

    def _origin_for_float32(self, positions: np.ndarray) -> float | None:
        """Return the origin to measure from, if float32 was asked for and holds the positions."""
        if self.precision != "float32":
            return None
        origin = origin_for(positions, "float32")
        if origin and any(entry.measure.unit_interval for entry in self.named):
            return None
        return origin


def _in_the_callers_units(points: np.ndarray, given: CheckedRows, origin: float) -> np.ndarray:
    if origin:
        points = np.asarray(points + np.float64(origin))
    if given.base is not None:
        points = np.asarray(points + given.base)
    return points
