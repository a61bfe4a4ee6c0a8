"""What a measure is: its formula, its parameters and its traits."""

import math
from collections.abc import Callable
from typing import NamedTuple

from mecjax.backends.base import Backend, Run
from mecjax.backends.costs import PairStep, Work
from mecjax.backends.values import AnyArray, Bins, Number, PyTree
from mecjax.measures.shares import shares_in_order
from mecjax.solvers.results import ResultName
from mecjax.solvers.spacing import Spacing

Formula = Callable[..., Number]


class Parameter(NamedTuple):
    """A measure's parameter.

    Attributes:
        allows: Flags the values in its range. It takes numbers and arrays alike.
        requirement: That range in words.
        fitted_within: The ends between which a fit to ratings may move it, if it does.
    """

    name: str
    default: float
    allows: Callable[[PyTree], PyTree]
    requirement: str
    fitted_within: tuple[float, float] | None = None

    def check(self, value: float) -> None:
        """Refuse a value outside the range."""
        if not self.allows(value):
            raise ValueError(f"{self.name} must be {self.requirement}, got {value:g}")


class Measure(NamedTuple):
    """A row of the table.

    Attributes:
        formula: For a rival, a function of `Shares` and of the parameters.
        result: For a measure that comes from MEC, the solver's result that it is.
        ranked: It is a percentile of that result, among all histograms.
        pairwise: It compares every two bins.
        ordinal: It uses only the order of the positions, which must differ.
        kinked: It has kinks that bend both ways, so its intervals can trust no bias.
        grouped: It depends on which entries share a position.
        unit_interval: Its positions must lie in [0, 1].
        located: It is a place on the scale, and no measure of polarization.
        takes_alienation: Its public function takes a cost of distances too.
    """

    name: str
    formula: Callable[..., Number] | None = None
    parameters: tuple[Parameter, ...] = ()
    result: ResultName | None = None
    ranked: bool = False
    pairwise: bool = False
    ordinal: bool = False
    kinked: bool = False
    grouped: bool = False
    unit_interval: bool = False
    located: bool = False
    takes_alienation: bool = False
    fewest_bins: int = 1
    most_bins: float = math.inf

    @property
    def from_mec(self) -> bool:
        """Whether it takes a solver."""
        return self.result is not None

    def evaluate(
        self, run: Run, spacing: Spacing, masses: AnyArray, positions: AnyArray, *values: AnyArray
    ) -> PyTree:
        """Score a batch by a rival, with these values of its parameters. NaN where undefined."""
        pair_steps: list[PairStep] = []
        if self.pairwise:
            pair_steps.append("gaussian")
        if spacing == "any":
            pair_steps.append("sort with masses")
        work = Work(powers=2, pair_steps=tuple(pair_steps))
        return run(_kernel, (self, spacing), masses, positions, *values, work=work)

    def defined_for(self, bins: int) -> bool:
        """Say whether the measure takes this many bins."""
        return self.fewest_bins <= bins <= self.most_bins

    def check_bins(self, bins: int) -> None:
        """Refuse a count of bins for which the measure is not defined."""
        if not self.defined_for(bins):
            bound = "exactly" if self.fewest_bins == self.most_bins else "at least"
            raise ValueError(f"{self.name} needs {bound} {self.fewest_bins} bins, got {bins}")


def measure(*parameters: Parameter, **traits: float) -> Callable[[Formula], Measure]:
    """Make a measure of a formula, under its name. The traits are fields of `Measure`."""

    def define(formula: Formula) -> Measure:
        return Measure(formula.__name__, formula, parameters, **traits)  # type: ignore[arg-type]

    return define


def _kernel(
    ops: Backend, rival: Measure, spacing: Spacing, masses: Bins, positions: Bins, *values: Number
) -> Number:
    shares, valid = shares_in_order(ops, spacing, masses, positions)
    if rival.ordinal and spacing == "any":
        valid = valid & shares.are_distinct()
    if rival.unit_interval:
        valid = valid & shares.are_in_unit_interval()

    safe_values = []
    for parameter, value in zip(rival.parameters, values, strict=True):
        is_allowed = parameter.allows(value)
        valid = valid & is_allowed
        safe_values.append(ops.where(is_allowed, value, parameter.default))
    assert rival.formula is not None
    return ops.where(valid, rival.formula(shares, *safe_values), math.nan)
