"""A rival measure as a traceable function."""

from numbers import Real

from jax import Array

from mecjax.backends.jax import compiled, run
from mecjax.measures.measure import Measure
from mecjax.traceable.alienation import esteban_ray
from mecjax.traceable.convex_costs import Alienation
from mecjax.traceable.distribution import Distribution, distribution
from mecjax.traceable.dtypes import Numbers, Parameters, as_parameter, in_input_dtype


def evaluate(
    rival: Measure,
    masses: Numbers,
    positions: Numbers | None,
    alienation: Alienation | None = None,
    **values: Numbers,
) -> Array:
    """Check what can be checked now, and score by the rival."""
    radius = 0 if rival.grouped else None
    needs_the_origin = rival.unit_interval or rival.located
    given = distribution(masses, positions, radius=radius, shift=not needs_the_origin)
    rival.check_bins(given.masses.shape[-1])
    parameters = {}
    for parameter in rival.parameters:
        value = values[parameter.name]
        if isinstance(value, Real):
            parameter.check(float(value))
        parameters[parameter.name] = as_parameter(value, parameter.name, given.masses.dtype)

    if alienation is None:
        scores = compiled(_scores, (rival,), given, parameters)
    else:
        arrays = given.arrays(parameters)
        good_alpha = rival.parameters[0].allows(arrays["alpha"])
        scores = esteban_ray(given.spacing, alienation, good_alpha, **arrays)
    return in_input_dtype(scores, masses, positions)


def _scores(rival: Measure, given: Distribution, parameters: Parameters) -> Array:
    arrays = given.arrays(parameters)
    values = [arrays[parameter.name] for parameter in rival.parameters]
    scores = rival.evaluate(run, given.spacing, arrays["masses"], arrays["positions"], *values)
    return scores[..., 0]
