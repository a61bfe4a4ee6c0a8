"""Score any number of distributions, by any measures, in bounded memory."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from mecjax.backends.blocks import rows_that_fit
from mecjax.backends.jax import run
from mecjax.defaults import ALPHA, BETA
from mecjax.measures.names import Named, parse
from mecjax.measures.table import EXPONENTS, Measure
from mecjax.scoring.checks import CellError, checked_masses, checked_positions, first, numbers
from mecjax.scoring.devices import entries_per_device, map_rows, mesh_of
from mecjax.scoring.recipes import Recipe, Step, score_rows
from mecjax.solvers.checks import batch_shape, check_exponent
from mecjax.solvers.plan import origin_for, plans_for, spacing_of


def score(
    masses: Any,
    positions: Any = None,
    *,
    measures: str | Iterable[str] = ("mec",),
    alpha: Any = ALPHA,
    beta: Any = BETA,
    precision: Literal["float32", "float64"] = "float64",
    device: Literal["cpu", "gpu"] | None = None,
) -> dict[str, np.ndarray]:
    """Check the input, and score the shares of each row on all local devices.

    Args:
        masses: A list, an array or a data frame of shape (..., bins).
        positions: As in `mec`. They are used as given, and `consensus` is in their units.
        measures: "mec", "mec_normalized", "consensus" or a name in `mecjax.measures`. A name may
            carry its own parameters, as in "mec(1,1)" or "esteban_ray(1.6)".
        alpha: For the three MEC measures, unless their names say otherwise.
        beta: Likewise.
        precision: Ranking needs "float64". "float32" is faster. Where it would not hold the
            positions, α or β, the work is done in float64 and only the result is rounded.
        device: By default, the best that JAX has.

    Returns:
        One array per name. A row without mass gives NaN and a warning.

    >>> score([[1, 0, 1], [0, 5, 0]], measures=["mec_normalized"])["mec_normalized"].round(6)
    array([1., 0.])
    """
    totals, scores = Scorer(measures, alpha, beta, precision, device)(masses, positions)
    if empty := np.count_nonzero(totals == 0):
        row = ", ".join(map(str, first(totals == 0))) or "0"
        message = f"{empty:,} all-zero row(s) score NaN; the first is row {row}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    for name, values in scores.items():
        if (lost := np.count_nonzero(np.isnan(values)) - empty) > 0:
            message = (
                f"{name} is NaN in {lost:,} row(s) whose masses are too unequal for {precision}"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
    return scores


class Scored(NamedTuple):
    """Each row's total mass, and its scores by name."""

    totals: np.ndarray
    scores: dict[str, np.ndarray]


@dataclass(frozen=True)
class Scorer:
    """The options of `score`, checked once and used for many batches."""

    measures: str | Iterable[str] = ("mec",)
    alpha: Any = ALPHA
    beta: Any = BETA
    precision: str = "float64"
    device: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "measures", tuple(named.name for named in parse(self.measures)))
        if self.precision not in ("float32", "float64"):
            raise ValueError(f"precision must be 'float32' or 'float64', got {self.precision!r}")
        self._exponents()

    def _exponents(self) -> dict[str, np.ndarray]:
        arrays = {}
        for parameter, given in zip(EXPONENTS, (self.alpha, self.beta), strict=True):
            if isinstance(given, int | float):
                parameter.check(given)
            array = arrays[parameter.name] = numbers(given, parameter.name).astype(float)
            if (array < 1).any():
                index = first(array < 1)
                raise CellError(parameter.name, index, f"must be at least 1, got {array[index]:g}")
            check_exponent(array.max(initial=1), parameter.name)
        return arrays

    def __call__(self, masses: Any, positions: Any = None) -> Scored:
        """Score without a warning for rows that have no mass."""
        masses = checked_masses(masses)
        masses, positions = _merged(masses, checked_positions(positions, masses.shape[-1]))
        named = parse(self.measures)
        for entry in named:
            _check_defined(entry.measure, positions)
        recipe, origin, values = self._recipe(named, positions)
        inputs = {"masses": masses, "positions": positions - origin if origin else positions}
        inputs |= {name: value[..., None] for name, value in values.items()}
        batch = batch_shape(**{name: array.shape[:-1] for name, array in inputs.items()})
        if math.prod(batch) == 0:
            return Scored(np.empty(batch), {n.name: np.empty(batch, self.precision) for n in named})

        shared = {k: v[None] for k, v in inputs.items() if v.ndim == 1 and k != "masses"}
        rows = {k: _flat(v, batch) for k, v in inputs.items() if k not in shared}
        mesh = mesh_of(self.device)
        totals, scores = map_rows(
            score_rows,
            (run, recipe),
            rows,
            shared,
            mesh=mesh,
            rows_per_device=rows_that_fit(entries_per_device(mesh), masses.shape[-1]),
        )
        by_name, empty = {}, np.flatnonzero(totals == 0)
        for (name, measure, _), column in zip(named, scores, strict=True):
            column[empty] = np.nan
            column = column + np.float64(origin) if origin and measure.field == "point" else column
            by_name[name] = column.astype(self.precision, copy=False).reshape(batch)
        return Scored(totals.reshape(batch), by_name)

    def _recipe(
        self, named: list[Named], positions: np.ndarray
    ) -> tuple[Recipe, float, dict[str, np.ndarray]]:
        """What to compile, the positions' origin, and the parameters, which are inputs."""
        exponents = self._exponents()
        steps = []
        values: dict[str, np.ndarray] = {}
        slots: dict[Any, str] = {}
        for _, measure, own in named:
            if measure.from_mec and not own:
                given = exponents
            else:
                defaults = {p.name: p.default for p in measure.parameters}
                slot = slots.setdefault((measure.parameters, *own.items()), f"#{len(slots)}")
                given = {key + slot: np.array(value) for key, value in (defaults | own).items()}
            values |= given
            steps.append(Step(measure, tuple(given)))

        def recipe(dtype: str, origin: float) -> Recipe:
            spacing = spacing_of((positions - origin).astype(dtype), dtype)
            solved = {step.inputs for step in steps if step.measure.from_mec}
            plans = [(k, plans_for(spacing, values[k[0]], values[k[1]], dtype)[0]) for k in solved]
            return Recipe(tuple(steps), tuple(sorted(plans)), spacing, dtype)

        origin = origin_for(positions, self.precision)
        if origin is not None and not (origin and any(s.measure.unit_interval for s in steps)):
            chosen = recipe(self.precision, origin)
            if all(plan.route != "bisection" for _, plan in chosen.plans):
                return chosen, origin, values
        return recipe("float64", 0), 0, values


def _flat(array: np.ndarray, batch: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(array, (*batch, array.shape[-1])).reshape(-1, array.shape[-1])


def _merged(masses: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort shared positions and merge their repeats here, once, and not in every chunk."""
    if positions.ndim > 1 or spacing_of(positions) != "any":
        return masses, positions
    order = positions.argsort()
    distinct, starts = np.unique(positions[order], return_index=True)
    if len(distinct) == len(positions):
        return masses[..., order], distinct
    return np.add.reduceat(masses[..., order], starts, axis=-1, dtype=float), distinct


def _check_defined(measure: Measure, positions: np.ndarray) -> None:
    measure.check_bins(positions.shape[-1])
    if measure.unit_interval and (outside := (positions < 0) | (positions > 1)).any():
        raise CellError("positions", first(outside), f"{measure.name} needs positions in [0, 1]")
    if measure.ordinal and (repeated := np.diff(np.sort(positions)) == 0).any():
        row = first(repeated)[:-1]
        raise ValueError(f"positions, row {row}: {measure.name} needs positions that all differ")
