"""The options of `score`, checked once and used for many batches."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mecjax.checks import batch_shape
from mecjax.defaults import ALPHA, BETA
from mecjax.devices.engine import Engine
from mecjax.devices.jax_arrays import has_jax_arrays
from mecjax.measures.table import Named, parse
from mecjax.scoring.arrays import as_rows, check_mass_values, checked_parameter, masses_as_array
from mecjax.scoring.gaps import Gaps, Scored, gaps_on_the_host
from mecjax.scoring.percentile import all_scores
from mecjax.scoring.placement import Merger, Placement, placement_of
from mecjax.scoring.recipes import Arrays, Recipe, Step, make_recipe, steps_for
from mecjax.scoring.score_rows import Shared, score_on_numpy
from mecjax.scoring.units import AS_GIVEN, Units
from mecjax.solvers.spacing import origin_for


class Prepared(NamedTuple):
    """All that `score_rows` needs apart from the masses, which must first go through the `merger`.

    Attributes:
        varying: The inputs that differ from row to row, with their own last axis.
    """

    recipe: Recipe
    shared: Shared
    varying: Arrays
    merger: Merger | None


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
        for _, measure, given in self.named:
            if measure.from_mec and np.any(given.get("alpha", self.parameters["alpha"]) > 1):
                return True
        return False

    @cached_property
    def _steps_and_values(self) -> tuple[tuple[Step, ...], Arrays]:
        return steps_for(self.named, self.parameters)

    def __call__(self, masses: object, positions: object = None, units: Units = AS_GIVEN) -> Scored:
        """Check and score a batch. A row without mass gives NaN, and the caller tells of it."""
        given = masses_as_array(masses)
        placement = self.placement(positions, given.shape[-1])
        merged = given
        if placement.merger is not None:
            check_mass_values(given)  # now, while they are apart and in the caller's order
            merged = placement.merger.merged(given)

        _, values = self._steps_and_values
        shapes = {name: value.shape for name, value in values.items()}
        positions_shape = placement.positions.shape[:-1]
        batch = batch_shape(masses=merged.shape[:-1], positions=positions_shape, **shapes)
        if math.prod(batch) == 0:
            check_mass_values(given)
            return Scored.of(
                given, {name: np.empty(batch, self.precision) for name in self.measures}
            )

        columns, gaps = self._run(as_rows(merged, batch), batch, placement, units)
        if gaps.bad.any():
            check_mass_values(given)
        scores = [column.reshape(batch) for column in columns]
        return Scored(dict(zip(self.measures, scores, strict=True)), gaps)

    def placement(self, positions: object, bins: int) -> Placement:
        """Check the positions of that many bins against the measures."""
        return placement_of(positions, bins, [entry.measure for entry in self.named])

    def _prepared(self, placement: Placement, units: Units, *, on_jax: bool) -> Prepared:
        """Make the recipe and gather its inputs."""
        recipe, origin = self._recipe(placement.positions, on_jax=on_jax)
        positions = placement.positions - origin if origin else placement.positions
        units = units.from_origin(origin if placement.base is None else origin + placement.base)

        _, values = self._steps_and_values
        if any(entry.measure.located for entry in self.named):
            values = values | units._asdict()
        inputs = {"positions": positions}
        for name, value in values.items():
            inputs[name] = np.ravel(value) if np.size(value) == 1 else value[..., None]
        common = {name: array[None] for name, array in inputs.items() if array.ndim == 1}
        varying = {name: array for name, array in inputs.items() if array.ndim > 1}

        rankings = [
            self.ranking(name, placement.positions) if self.ranks else None
            for name in self.measures
        ]
        return Prepared(recipe, Shared(common, rankings), varying, placement.merger)

    def for_made_rows(self, placement: Placement, units: Units, *, on_jax: bool = True) -> Prepared:
        """Prepare to score rows that a program makes, all of which have the same parameters."""
        prepared = self._prepared(placement, units, on_jax=on_jax)
        if prepared.varying:
            raise ValueError(
                "`shrink` and `resampling='poisson'` take one alpha, beta and radius for all rows, "
                "and no arrays"
            )
        return prepared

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
        return replace(self, engine=replace(self.engine, rows=rows))

    def ranking(self, name: str, positions: np.ndarray) -> np.ndarray | None:
        """Return the sorted scores among which the measure of this name ranks a row, if it does."""
        steps, values = self._steps_and_values
        measure, inputs = steps[list(self.measures).index(name)]
        if not measure.ranked:
            return None
        alpha, beta = (values[key] for key in inputs)
        return all_scores(positions, alpha, beta, self.parameters["radius"])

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
        return Scored.of(masses, scores)

    def _run(
        self, masses: np.ndarray, batch: tuple[int, ...], placement: Placement, units: Units
    ) -> tuple[list[np.ndarray], Gaps]:
        """Return a column for each measure, for a batch whose masses have become (rows, bins)."""
        on_jax = self.uses_jax(*masses.shape)
        recipe, shared, varying, _ = self._prepared(placement, units, on_jax=on_jax)
        rows = {"masses": masses} | {name: as_rows(array, batch) for name, array in varying.items()}
        if on_jax:
            from mecjax.scoring.on_jax import score_on_jax

            return score_on_jax(recipe, rows, shared, self.engine)
        columns = score_on_numpy(recipe, rows, shared)
        return columns, gaps_on_the_host(masses, columns)

    def _recipe(self, positions: np.ndarray, *, on_jax: bool) -> tuple[Recipe, float]:
        """Return a recipe, and the origin from which it takes the positions.

        It works in float32 if that was asked for and will do. NumPy always works in float64.
        """
        recipe_for = partial(make_recipe, *self._steps_and_values, precision=self.precision)
        origin = self._origin_for_float32(positions) if on_jax else None
        if origin is not None:
            narrow = recipe_for(positions - origin, "float32")
            if not any("large" in (known.alpha, known.beta) for _, known in narrow.solves):
                return narrow, origin
        return recipe_for(positions, "float64"), 0.0

    def _origin_for_float32(self, positions: np.ndarray) -> float | None:
        """Return the origin to measure from, if float32 was asked for and holds the positions."""
        if self.precision != "float32":
            return None
        origin = origin_for(positions, "float32")
        if origin and any(entry.measure.unit_interval for entry in self.named):
            return None
        return origin
