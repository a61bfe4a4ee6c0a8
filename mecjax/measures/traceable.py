"""A row of the table as a JAX function."""

from numbers import Real

from jax import Array

from mecjax.backends.jax import compiled, run
from mecjax.core.arguments import Numbers, as_parameter, in_input_dtype
from mecjax.core.distribution import Distribution, distribution
from mecjax.core.mec import arrays_of
from mecjax.measures.table import Measure


def call(row: Measure, masses: Numbers, positions: Numbers | None, /, **named: Numbers) -> Array:
    """Check what can be checked now, and evaluate."""
    if unknown := named.keys() - {parameter.name for parameter in row.parameters}:
        raise TypeError(f"{row.name}() got an unexpected keyword argument {unknown.pop()!r}")
    given = distribution(masses, positions, shift=not row.unit_interval)
    row.check_bins(given.masses.shape[-1])
    numbers = {}
    for parameter in row.parameters:
        value = named.get(parameter.name, parameter.default)
        if isinstance(value, Real):
            parameter.check(float(value))
        numbers[parameter.name] = as_parameter(value, parameter.name, given.masses.dtype)
    return in_input_dtype(compiled(_evaluate, (row,), given, numbers), masses, positions)


def _evaluate(row: Measure, given: Distribution, numbers: dict[str, Array]) -> Array:
    arrays = arrays_of(given, numbers)
    values = (arrays[parameter.name] for parameter in row.parameters)
    return row.evaluate(run, given.spacing, arrays["masses"], arrays["positions"], *values)[..., 0]
