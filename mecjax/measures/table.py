"""The one table that names all measures. The `measure` decorator adds a row to it."""

import inspect
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from mecjax.backends.base import Backend, Bins, Number, Run
from mecjax.defaults import ALPHA, BETA
from mecjax.measures.shares import shares_in_order
from mecjax.solvers.plan import Spacing

if TYPE_CHECKING:
    from jax import Array

    from mecjax.traceable.dtypes import Numbers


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

    The kernel takes `Shares` and the parameters. A measure that comes from MEC has none, and names
    a `field` of the solver's `Optimum` instead. An `ordinal` measure uses only the order of the
    positions, which must differ. A `pairwise` one compares every two bins. A `ranked` one is a
    percentile among all histograms. A `kinked` one has kinks that bend both up and down, so its
    intervals cannot trust a bias of either sign. A `grouped` one depends on which entries share a
    position.
    """

    name: str
    kernel: Callable[..., Number] | None
    parameters: tuple[Parameter, ...] = ()
    field: str | None = None
    ranked: bool = False
    pairwise: bool = False
    ordinal: bool = False
    kinked: bool = False
    grouped: bool = False
    unit_interval: bool = False
    fewest_bins: int = 1
    most_bins: float = math.inf

    @property
    def from_mec(self) -> bool:
        """Whether it takes a solver."""
        return self.field is not None

    def evaluate(self, run: Run, spacing: Spacing, masses: Any, *others: Any) -> Any:
        """For arrays of masses, positions and the parameters. NaN where it is not defined."""
        passes = 2 + masses.shape[-1] * (self.pairwise / 2 + (spacing == "any") / 3)
        return run(_evaluate, (self, spacing), masses, *others, passes=passes)

    def defined_for(self, bins: int) -> bool:
        """Whether the measure takes this many bins."""
        return self.fewest_bins <= bins <= self.most_bins

    def check_bins(self, bins: int) -> None:
        """Refuse a count of bins for which the measure is not defined."""
        if not self.defined_for(bins):
            bound = "exactly" if self.fewest_bins == self.most_bins else "at least"
            raise ValueError(f"{self.name} needs {bound} {self.fewest_bins} bins, got {bins}")


def _evaluate(
    ops: Backend, row: Measure, spacing: Spacing, masses: Bins, positions: Bins, *values: Number
) -> Number:
    shares, valid = shares_in_order(ops, spacing, masses, positions)
    if row.ordinal and spacing == "any":
        valid = valid & shares.distinct()
    if row.unit_interval:
        valid = valid & shares.in_unit_interval()
    safe = []
    for parameter, value in zip(row.parameters, values, strict=True):
        valid = valid & parameter.allows(value)
        safe.append(ops.where(parameter.allows(value), value, parameter.default))
    assert row.kernel is not None
    return ops.where(valid, row.kernel(shares, *safe), math.nan)


EXPONENTS = tuple(
    Parameter(name, default, lambda v: (v >= 1) & (v < math.inf), "a finite number of at least 1")
    for name, default in (("alpha", ALPHA), ("beta", BETA))
)

MEASURES = {
    name: Measure(name, None, EXPONENTS, field)
    for name, field in {
        "mec": "on_shares",
        "mec_normalized": "normalized",
        "consensus": "point",
    }.items()
} | {"mec_percentile": Measure("mec_percentile", None, EXPONENTS, "on_shares", ranked=True)}


class MeasureFunction(Protocol):
    """The public form of a measure."""

    def __call__(
        self, masses: "Numbers", positions: "Numbers | None" = None, **parameters: Any
    ) -> "Array": ...


def measure(
    *parameters: Parameter, alienation: bool = False, **traits: Any
) -> Callable[[Callable[..., Number]], MeasureFunction]:
    """Enter a kernel in the table, and turn it into a function of masses and positions.

    With `alienation`, that function takes one too.
    """

    def enter(kernel: Callable[..., Number]) -> MeasureFunction:
        row = MEASURES[kernel.__name__] = Measure(kernel.__name__, kernel, parameters, **traits)

        defaults: dict[str, Any] = {p.name: p.default for p in parameters}
        defaults |= {"alienation": None} if alienation else {}

        def function(
            masses: "Numbers", positions: "Numbers | None" = None, **given: Any
        ) -> "Array":
            from mecjax.measures.in_jax import call  # the table itself needs no JAX

            if unknown := given.keys() - defaults.keys():
                raise TypeError(
                    f"{row.name}() got an unexpected keyword argument {unknown.pop()!r}"
                )
            return call(row, masses, positions, defaults | given)

        for attribute in ("__name__", "__qualname__", "__module__", "__doc__"):
            setattr(function, attribute, getattr(kernel, attribute))
        function.__dict__["__signature__"] = _signature(function, defaults)
        return function

    return enter


def _signature(function: MeasureFunction, defaults: dict[str, Any]) -> inspect.Signature:
    *common, _ = inspect.signature(function).parameters.values()
    keyword = inspect.Parameter.KEYWORD_ONLY
    own = [inspect.Parameter(name, keyword, default=value) for name, value in defaults.items()]
    return inspect.Signature([*common, *own], return_annotation="Array")
