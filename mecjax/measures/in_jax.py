"""A row of the table as a JAX function."""

from numbers import Real
from typing import Any

from jax import Array

from mecjax.backends.jax import compiled, run
from mecjax.measures.table import Measure
from mecjax.traceable.alienation import esteban_ray
from mecjax.traceable.distribution import Distribution, distribution
from mecjax.traceable.dtypes import Numbers, as_parameter, in_input_dtype
from mecjax.traceable.line.functions import arrays_of


def call(row: Measure, masses: Numbers, positions: Numbers | None, named: dict[str, Any]) -> Array:
    """Check what can be checked now, and evaluate."""
    given = distribution(
        masses, positions, radius=0 if row.grouped else None, shift=not row.unit_interval
    )
    row.check_bins(given.masses.shape[-1])
    numbers = {}
    for parameter in row.parameters:
        value = named[parameter.name]
        if isinstance(value, Real):
            parameter.check(float(value))
        numbers[parameter.name] = as_parameter(value, parameter.name, given.masses.dtype)
    if named.get("alienation") is not None:
        arrays = arrays_of(given, numbers)
        allowed = row.parameters[0].allows(arrays["alpha"])
        result = esteban_ray(given.spacing, named["alienation"], allowed, **arrays)
        return in_input_dtype(result, masses, positions)
    return in_input_dtype(compiled(_evaluate, (row,), given, numbers), masses, positions)


def _evaluate(row: Measure, given: Distribution, numbers: dict[str, Array]) -> Array:
    arrays = arrays_of(given, numbers)
    values = (arrays[parameter.name] for parameter in row.parameters)
    return row.evaluate(run, given.spacing, arrays["masses"], arrays["positions"], *values)[..., 0]
