"""The options of `score`, checked once and used for many batches."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from mecjax.backends import numpy as on_numpy
from mecjax.checks import batch_shape, check_exponent, check_radius
from mecjax.datasets.all_histograms import corpus_sample
from mecjax.defaults import ALPHA, BETA
from mecjax.measures.lookup import Named, parse
from mecjax.measures.table import Measure
from mecjax.scoring import engines
from mecjax.scoring.arrays import (
    CellError,
    check_mass_values,
    checked_positions,
    first,
    masses_as_array,
    numbers,
    without_base,
)
from mecjax.scoring.recipes import Recipe, Step, score_rows
from mecjax.scoring.threads import in_threads
from mecjax.solvers.plan import origin_for, plans_for, spacing_of

Arrays = dict[str, np.ndarray]

_ENTRIES_A_THREAD = 400_000


class Scored(NamedTuple):
    """Masses of shape (..., bins), and each row's scores by name."""

    masses: np.ndarray
    scores: Arrays

    def empty_rows(self) -> np.ndarray:
        """Return the flat indices of the rows that have no mass."""
        column = next(iter(self.scores.values()))
        if not np.isnan(column.min(initial=0)):
            return np.empty(0, int)
        rows = np.flatnonzero(np.isnan(column))
        has_mass = _flat(self.masses, column.shape)[rows].any(axis=1)
        return rows[~has_mass]

    def lost(self) -> Counter[str]:
        """Count, for each measure, the rows that have mass and yet no score."""
        empty = len(self.empty_rows())
        lost = Counter[str]()
        for name, values in self.scores.items():
            if np.isnan(values.min(initial=0)):
                lost[name] = int(np.isnan(values).sum()) - empty
        return +lost


def why_lost(name: str, precision: str) -> str:
    """What the rows hold that `Scored.lost` counts."""
    return "a consensus" if name == "bimodality" else f"masses too unequal for {precision}"


@dataclass(frozen=True)
class Scorer:
    """Scores batches of rows by the same measures and parameters.

    Attributes:
        job_rows: The rows of the whole job, as far as they are known, if it comes in batches.
        always_jax: Run on JAX however small the job is.
        ranks: If false, a ranked measure gives the score that it would rank.
    """

    measures: str | Iterable[str] = ("mec",)
    alpha: Any = ALPHA
    beta: Any = BETA
    precision: str = "float64"
    device: str | None = None
    radius: Any = 0.0
    job_rows: float = field(default=0, compare=False)
    always_jax: bool = field(default=False, compare=False)
    ranks: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "measures", tuple(named.name for named in self.named))
        if self.precision not in ("float32", "float64"):
            raise ValueError(f"precision must be 'float32' or 'float64', got {self.precision!r}")
        engines.check_device(self.device)
        _ = self.parameters
        if engines.has_jax_arrays(self.alpha, self.beta, self.radius):
            object.__setattr__(self, "always_jax", True)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker looks the measures up itself. Copies of them would compile for every task."""
        return Scorer, tuple(getattr(self, each.name) for each in fields(self))

    @cached_property
    def named(self) -> list[Named]:
        return parse(self.measures)

    @cached_property
    def parameters(self) -> Arrays:
        """α, β and the radius."""
        arrays = {}
        for name, least in (("alpha", 1), ("beta", 1), ("radius", 0)):
            given = getattr(self, name)
            check = check_radius if name == "radius" else partial(check_exponent, name=name)
            if isinstance(given, int | float):
                check(given)
                arrays[name] = np.array(float(given))
                continue
            array = arrays[name] = numbers(given, name).astype(float)
            if (array < least).any():
                index = first(array < least)
                raise CellError(name, index, f"must be at least {least}, got {array[index]:g}")
            check(array.max(initial=1))
        return arrays

    def uses_jax(self, rows: float, bins: int) -> bool:
        """Say whether a batch of this size runs on JAX."""
        if self.always_jax or self.device is not None:
            return True
        pairwise = any(entry.measure.pairwise for entry in self.named)
        return engines.is_large(max(rows, self.job_rows), bins, pairwise=pairwise)

    def __call__(self, masses: Any, positions: Any = None) -> Scored:
        """Score without a warning for rows that have no mass."""
        masses = masses_as_array(masses)
        even = positions is None
        base = None
        if not any(entry.measure.unit_interval for entry in self.named):
            positions, base = without_base(positions)
        positions = checked_positions(positions, masses.shape[-1])
        masses, positions = (masses, positions) if even else _merged(masses, positions)
        for entry in self.named:
            _check_defined(entry.measure, positions)
        steps, values = self._steps
        inputs = {"masses": masses, "positions": positions}
        inputs |= {name: value[..., None] for name, value in values.items()}
        batch = batch_shape(**{name: array.shape[:-1] for name, array in inputs.items()})
        if (count := math.prod(batch)) == 0:
            check_mass_values(masses)
            return Scored(masses, {name: np.empty(batch, self.precision) for name in self.measures})

        shared = {k: v[None] for k, v in inputs.items() if v.ndim == 1 and k != "masses"}
        rows = {k: _flat(v, batch) for k, v in inputs.items() if k not in shared}
        recipe, origin = _recipe(steps, values, positions, "float64"), 0.0
        if self.uses_jax(count, masses.shape[-1]):
            from mecjax.scoring.devices import map_kernels

            recipe, origin = self._narrowed(positions) or (recipe, 0.0)
            shared |= {"positions": positions[None] - origin} if origin else {}
            scores = map_kernels(score_rows, recipe, rows, shared, self.device)
        else:
            scores = _with_numpy(recipe, rows, shared)

        empty = _rows_without_mass(masses, rows["masses"], scores[0])
        by_name = {}
        for (name, measure, _), column in zip(self.named, scores, strict=True):
            if measure.ranked and self.ranks:
                column = self.rank(name, column, positions)
            column[empty] = np.nan
            column = column + np.float64(origin) if origin and measure.field == "point" else column
            column = column.reshape(batch)
            if base is not None and measure.field == "point":
                column = np.asarray(column + base)
            by_name[name] = column.astype(self.precision, copy=False)
        return Scored(masses, by_name)

    def unranked(self) -> "Scorer":
        return replace(self, ranks=not any(entry.measure.ranked for entry in self.named))

    def rank(self, name: str, scores: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """From the scores of `unranked` to those of the measure `name`."""
        steps, values = self._steps
        measure, inputs = steps[list(self.measures).index(name)]
        if not measure.ranked:
            return scores
        own = [values[key] for key in inputs] + [self.parameters["radius"]]
        return _percentiles(scores, np.unique(positions) if positions.ndim == 1 else positions, own)

    def ragged(
        self,
        masses: np.ndarray,
        lengths: np.ndarray,
        score: Callable[["Scorer", np.ndarray], Scored],
    ) -> Scored:
        """For masses of shape (..., rows, bins), of which each row has its first `lengths`."""
        shape = masses.shape[:-1]
        on_jax = self.uses_jax(math.prod(shape), masses.shape[-1])
        whole = Scored(masses, {n: np.empty(shape, self.precision) for n in self.measures})
        for length in np.unique(lengths):
            rows = lengths == length
            own: dict[str, Any] = {
                name: value if value.ndim == 0 else np.broadcast_to(value, shape)[..., rows]
                for name, value in self.parameters.items()
            }
            part = score(replace(self, always_jax=on_jax, **own), masses[..., rows, :length])
            for name, values in part.scores.items():
                whole.scores[name][..., rows] = values
        return whole

    @cached_property
    def _steps(self) -> tuple[tuple[Step, ...], Arrays]:
        """The measures, and their parameters. Those are inputs, so a new value rarely compiles."""
        steps, radius = [], self.parameters["radius"]
        values = {"radius": radius} if radius.ndim or radius else {}
        slots: dict[Any, str] = {}
        for _, measure, own in self.named:
            if measure.from_mec and not own:
                given = {name: self.parameters[name] for name in ("alpha", "beta")}
            else:
                defaults = {p.name: p.default for p in measure.parameters}
                slot = slots.setdefault((measure.parameters, *own.items()), f"#{len(slots)}")
                given = {key + slot: np.array(value) for key, value in (defaults | own).items()}
            values |= given
            steps.append(Step(measure, tuple(given)))
        return tuple(steps), values

    def _narrowed(self, positions: np.ndarray) -> tuple[Recipe, float] | None:
        """The recipe and the positions' origin in float32, if that was asked for and will do."""
        steps, values = self._steps
        origin = origin_for(positions, "float32") if self.precision == "float32" else None
        if origin is None or (origin and any(step.measure.unit_interval for step in steps)):
            return None
        recipe = _recipe(steps, values, positions - origin, "float32")
        return None if any(p.route == "bisection" for _, p in recipe.plans) else (recipe, origin)


def _recipe(steps: tuple[Step, ...], values: Arrays, positions: np.ndarray, dtype: str) -> Recipe:
    spacing = spacing_of(positions.astype(dtype, copy=False), dtype)
    solved = {step.inputs for step in steps if step.measure.from_mec}
    plans = [(k, plans_for(spacing, values[k[0]], values[k[1]], dtype)[0]) for k in solved]
    return Recipe(steps, tuple(sorted(plans)), spacing, dtype)


def _with_numpy(recipe: Recipe, rows: Arrays, shared: Arrays) -> list[np.ndarray]:
    count, bins = rows["masses"].shape
    size = max(1, _ENTRIES_A_THREAD // bins)
    scores = [np.empty(count) for _ in recipe.steps]

    def work(start: int) -> None:
        some = slice(start, start + size)
        chunk = {name: array[some] for name, array in rows.items()}
        parts = score_rows(on_numpy.run, recipe, chunk, shared)
        for whole, part in zip(scores, parts, strict=True):
            whole[some] = part

    for _ in in_threads(work, range(0, count, size)):
        pass
    return scores


def _rows_without_mass(masses: np.ndarray, rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Find the empty ones among `rows`, which are the masses as a table, and refuse bad masses.

    Only a row that scored NaN or 0 can be either. So good input is not read a second time.
    """
    if scores.min() > 0:
        return np.empty(0, int)
    suspects = np.flatnonzero((scores == 0) | np.isnan(scores))
    suspect_masses = rows[suspects]
    if not np.all((suspect_masses >= 0) & (suspect_masses < np.inf)):
        check_mass_values(masses)
    # XLA takes a subnormal number for 0.
    least_mass = np.finfo(rows.dtype).tiny if rows.dtype.kind == "f" else 1
    return suspects[suspect_masses.max(axis=1) < least_mass]


def _percentiles(scores: np.ndarray, positions: np.ndarray, parameters: list[Any]) -> np.ndarray:
    if positions.ndim > 1 or any(np.ndim(value) for value in parameters):
        raise ValueError("mec_percentile needs the same positions, α, β and radius for all rows")
    others = _corpus_scores(tuple(positions), *map(float, parameters))
    slack = max(1e-13, 8 * float(np.finfo(scores.dtype).eps))  # a tie is not lower
    lower = np.searchsorted(others, scores.astype(float) * (1 - slack))
    return np.where(np.isnan(scores), np.nan, 100 * lower / len(others))


@lru_cache(maxsize=16)
def _corpus_scores(positions: tuple[float, ...], alpha: float, beta: float, radius: float) -> Any:
    scorer = Scorer("mec", alpha, beta, radius=radius)
    parts = [scorer(part, positions).scores["mec"] for part in corpus_sample(100, len(positions))]
    return np.sort(np.concatenate(parts))


def _flat(array: np.ndarray, batch: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(array, (*batch, array.shape[-1])).reshape(-1, array.shape[-1])


def _merged(masses: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort shared positions and merge their repeats here, once, and not in every chunk."""
    if positions.ndim > 1 or spacing_of(positions) != "any":
        return masses, positions
    check_mass_values(masses)  # now, while they are apart and in the caller's order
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
