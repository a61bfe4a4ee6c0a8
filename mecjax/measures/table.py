"""The one table that names all measures. The `measure` decorator adds a row to it."""

import inspect
import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from mecjax.core.arguments import Distribution, Numbers, as_array, distribution, in_input_dtype
from mecjax.core.execution import run
from mecjax.core.layout import per_row
from mecjax.core.optimum import Optimum
from mecjax.defaults import ALPHA, BETA
from mecjax.measures.shares import shares_in_order


class Parameter(NamedTuple):
    """A measure's parameter. `allows` takes numbers and arrays alike."""

    name: str
    default: float
    allows: Callable[[Any], Any]
    requirement: str

    def check(self, value: float) -> None:
        """Refuse a value outside the range."""
        if not self.allows(value):
            raise ValueError(f"{self.name} must be {self.requirement}, got {value:g}")


class Measure(NamedTuple):
    """A row of the table.

    The kernel takes `Shares` and the parameters, or an `Optimum` if the measure is `from_mec`.
    An `ordinal` measure uses only the order of the positions, which must differ.
    """

    name: str
    kernel: Callable[..., Array]
    parameters: tuple[Parameter, ...] = ()
    from_mec: bool = False
    ordinal: bool = False
    unit_interval: bool = False
    fewest_bins: int = 1
    most_bins: float = math.inf

    def defined_for(self, bins: int) -> bool:
        """Whether the measure takes this many bins."""
        return self.fewest_bins <= bins <= self.most_bins

    def check_bins(self, bins: int) -> None:
        """Refuse a count of bins for which the measure is not defined."""
        if not self.defined_for(bins):
            bound = "exactly" if self.fewest_bins == self.most_bins else "at least"
            raise ValueError(f"{self.name} needs {bound} {self.fewest_bins} bins, got {bins}")


def _on_shares(best: Optimum) -> Array:
    return best.units.on_shares(best.value())


def _normalized(best: Optimum) -> Array:
    return best.units.normalized(best.value())


def _point(best: Optimum) -> Array:
    return best.units.position(best.point())


EXPONENTS = tuple(
    Parameter(name, default, lambda v: (v >= 1) & (v < math.inf), "a finite number of at least 1")
    for name, default in (("alpha", ALPHA), ("beta", BETA))
)

MEASURES = {
    name: Measure(name, kernel, EXPONENTS, from_mec=True)
    for name, kernel in {
        "mec": _on_shares,
        "mec_normalized": _normalized,
        "consensus": _point,
    }.items()
}


class MeasureFunction(Protocol):
    """The public form of a measure."""

    def __call__(
        self, masses: Numbers, positions: Numbers | None = None, **parameters: Numbers
    ) -> Array: ...


def measure(
    *parameters: Parameter, **traits: Any
) -> Callable[[Callable[..., Array]], MeasureFunction]:
    """Enter a kernel in the table, and turn it into a function of masses and positions."""

    def enter(kernel: Callable[..., Array]) -> MeasureFunction:
        row = MEASURES[kernel.__name__] = Measure(kernel.__name__, kernel, parameters, **traits)

        def function(masses: Numbers, positions: Numbers | None = None, **given: Numbers) -> Array:
            data = distribution(masses, positions)
            row.check_bins(data.masses.shape[-1])
            result = run(evaluate, data, _values(row, given, data), row)
            return in_input_dtype(result, masses, positions)

        for attribute in ("__name__", "__qualname__", "__module__", "__doc__"):
            setattr(function, attribute, getattr(kernel, attribute))
        function.__dict__["__signature__"] = _signature(function, parameters)
        return function

    return enter


def _signature(function: MeasureFunction, parameters: tuple[Parameter, ...]) -> inspect.Signature:
    *common, _ = inspect.signature(function).parameters.values()
    keyword = inspect.Parameter.KEYWORD_ONLY
    own = [inspect.Parameter(p.name, keyword, default=p.default) for p in parameters]
    return inspect.Signature([*common, *own], return_annotation=Array)


def _values(row: Measure, given: dict[str, Numbers], data: Distribution) -> dict[str, Array]:
    if unknown := given.keys() - {parameter.name for parameter in row.parameters}:
        raise TypeError(f"{row.name}() got an unexpected keyword argument {unknown.pop()!r}")
    values = {}
    for parameter in row.parameters:
        value = given.get(parameter.name, parameter.default)
        if isinstance(value, Real):
            parameter.check(float(value))
        values[parameter.name] = as_array(value, parameter.name, data.masses.dtype)
    return values


def evaluate(row: Measure, data: Distribution, *values: Array) -> Array:
    """A measure that is not `from_mec`, on arranged arrays, with NaN where it is not defined."""
    shares = shares_in_order(data)
    valid = shares.valid
    if row.ordinal:
        valid &= shares.distinct()
    if row.unit_interval:
        valid &= shares.in_unit_interval()
    safe = []
    for parameter, value in zip(row.parameters, values, strict=True):
        valid &= parameter.allows(value)
        safe.append(jnp.where(parameter.allows(value), value, parameter.default))
    return per_row(jnp.where(valid, row.kernel(shares, *safe), jnp.nan), data.masses)
