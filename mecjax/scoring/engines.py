"""Whether a job runs on JAX or on NumPy, and the recipe that either of them follows.

JAX is several times as fast, but takes seconds to load and to compile. So a small job runs on
NumPy. The choice depends on the call, on the size of its input and on what is installed. It never
depends on earlier calls, so the same call always gives the same bits.
"""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache, wraps
from pathlib import Path
from typing import NamedTuple, ParamSpec, TypeGuard, TypeVar

import numpy as np

from mecjax.backends.base import Backend, Run
from mecjax.backends.costs import Work
from mecjax.backends.numpy import run
from mecjax.backends.values import AnyArray, Bins
from mecjax.defaults import cores, is_accelerator
from mecjax.measures.table import Measure, Named
from mecjax.solvers.method import Spacing, spacing_of
from mecjax.solvers.problem import Data
from mecjax.traceable.plan import Known, known_of, solve_known

# Whether a job runs on JAX or on NumPy.

# From this many masses on, a whole process ends sooner on JAX: `python -m benchmarks crossover`.
MOST_MASSES_ON_NUMPY = 25_000_000

# With an accelerator, the kernel's own time drops out. This size is reasoned, not measured.
MOST_MASSES_BESIDE_AN_ACCELERATOR = 5_000_000

# A measure that compares all pairs of this many bins takes NumPy as long as MEC does.
_PAIRWISE_BINS_PER_MEC = 10

# The name of the namespace package, and of the entry points, in which JAX finds plug-ins for GPUs.
_PLUGINS = "jax_plugins"

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def on_the_host(
    traceable: str,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Mark a host function. If JAX traces it, its error names what to use instead."""

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @wraps(function)
        def explained(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
            try:
                return function(*args, **kwargs)
            except Exception as error:
                # Only a call that has failed pays for the search through its arguments.
                if not _comes_from_tracing(error, (args, kwargs)):
                    raise
                raise ValueError(
                    f"mecjax.{function.__name__} works on the host, so it cannot run under jit, "
                    f"grad or vmap. There, use {traceable}."
                ) from None

        return explained

    return decorate


def _comes_from_tracing(error: Exception, arguments: object) -> bool:
    """Say whether an argument is traced, or a value that was made from them."""
    jax = sys.modules.get("jax")
    if jax is None:
        return False
    if isinstance(error, jax.errors.JAXTypeError):
        return True
    if isinstance(arguments, dict):
        arguments = list(arguments.values())
    if isinstance(arguments, list | tuple):
        return any(_comes_from_tracing(error, argument) for argument in arguments)
    return isinstance(arguments, jax.core.Tracer)


def check_device(device: str | None) -> None:
    """Refuse a name that is no kind of device, without importing JAX."""
    if device not in (None, "cpu", "gpu"):
        raise ValueError(f"device must be 'cpu' or 'gpu', got {device!r}")


def is_jax_array(value: object) -> TypeGuard[np.ndarray]:
    """Say whether this is a JAX array. Code that asks treats it as it would one of NumPy's."""
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(value, jax.Array)


def has_jax_arrays(*arguments: object) -> bool:
    """Say whether any argument is a JAX array, or a list of rows that holds one."""
    jax = sys.modules.get("jax")
    if jax is None:
        return False
    for argument in arguments:
        candidates = argument if isinstance(argument, list | tuple) else [argument]
        kinds = set(map(type, candidates))
        if any(issubclass(kind, jax.Array) for kind in kinds):
            return True
    return False


def is_large(rows: float, bins: int, *, pairwise: bool = False) -> bool:
    """Say whether a job is worth compiling for. A `pairwise` one compares every two bins."""
    masses = rows * bins
    if pairwise:
        masses *= max(1, bins / _PAIRWISE_BINS_PER_MEC)
    if masses > MOST_MASSES_ON_NUMPY:
        return True
    if masses <= MOST_MASSES_BESIDE_AN_ACCELERATOR:
        return False
    return is_accelerator("gpu" if has_accelerator_plugin() else "cpu")


@cache
def has_accelerator_plugin() -> bool:
    """Look for an accelerator's plug-in where JAX would, without importing either."""
    from importlib import metadata

    if metadata.entry_points(group=_PLUGINS):
        return True
    # An uninstalled plug-in can leave its empty folder behind.
    folders = [Path(folder, _PLUGINS) for folder in sys.path]
    return any(os.path.isdir(folder) and any(folder.rglob("*.py")) for folder in folders)


# Work on all cores.

_Item = TypeVar("_Item")


def in_threads(
    work: Callable[[_Item], _Result], items: Iterable[_Item], most: int = 16
) -> Iterator[_Result]:
    """Do as `map` does, in threads. An error or Ctrl-C cancels what has not begun."""
    items = list(items)
    if len(items) < 2:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(min(cores(), most))
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)


def for_each_in_threads(work: Callable[[_Item], None], items: Iterable[_Item]) -> None:
    """Do the work for each item, and wait for all of it."""
    for _ in in_threads(work, items):
        pass


# A recipe is all that is known of a scoring job before its rows come. Both engines follow it.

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


# Follow a recipe on NumPy, on all cores.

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
