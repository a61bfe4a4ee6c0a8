"""The table of all measures: what a formula gets, how it enters, and how a name is looked up."""

import difflib
import inspect
import math
import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, Protocol

from mecjax.backends.base import Backend, Run
from mecjax.backends.costs import PairStep, Work
from mecjax.backends.values import AnyArray, Bins, Number, PyTree
from mecjax.checks import is_valid_amount
from mecjax.defaults import ALPHA, BETA
from mecjax.solvers.method import Sizing, Spacing
from mecjax.solvers.optimum import ResultName
from mecjax.solvers.problem import heaviest_position
from mecjax.solvers.sizes import MOST_ENTRIES_IN_PAIRS, find_sizes

if TYPE_CHECKING:
    from jax import Array

    from mecjax.traceable.dtypes import Numbers


# What every measure starts from: shares, in the order of their positions.


class Shares(NamedTuple):
    """Shares `p` at increasing positions `x`, as the measures' formulas name them."""

    ops: Backend
    p: Bins
    x: Bins
    spacing: Spacing

    @property
    def bins(self) -> int:
        """The count of entries."""
        return self.ops.count(self.p)

    def of_groups(self) -> Bins:
        """Return the whole share at each entry's position."""
        if self.spacing == "any":
            are_few = self.ops.count(self.p) <= MOST_ENTRIES_IN_PAIRS
            sizing: Sizing = "pairs" if are_few else "windows"
            return find_sizes(self.ops, sizing, "sorted", self.p, self.x, radius=None)
        return self.p

    def from_mean(self) -> Bins:
        """Return x - mean. It is measured from the heaviest entry, so a consensus gives exact 0."""
        heaviest = self.ops.stop_gradient(heaviest_position(self.ops, self.p, self.x))
        from_heaviest = self.x - heaviest
        return from_heaviest - self.ops.total(self.p * from_heaviest)

    def gaps(self) -> Bins:
        """Return the distance from each position to the next, and 0 after the last."""
        following = self.ops.shifted(self.x, -1, math.inf)
        return self.ops.where(following < math.inf, following - self.x, 0)

    def sides(self) -> tuple[Bins, Bins]:
        """Return the share before each gap, and the share after it."""
        before = self.ops.running_total(self.p)
        from_here_on = self.ops.running_total(self.p, reverse=True)
        return before, self.ops.shifted(from_here_on, -1)

    def smaller_sides(self) -> Bins:
        """Return the smaller of the two shares beside each gap."""
        return self.ops.call("minimum", *self.sides())

    def are_distinct(self) -> Number:
        """Say whether no position is repeated."""
        return self.ops.all(self.ops.shifted(self.x, -1, math.inf) > self.x)

    def are_in_unit_interval(self) -> Number:
        """Say whether all positions lie in [0, 1]."""
        return self.ops.all((self.x >= 0) & (self.x <= 1))


def shares_in_order(
    ops: Backend, spacing: Spacing, masses: Bins, positions: Bins
) -> tuple[Shares, Number]:
    """Sort the masses and divide them by their total. Also say whether the row can be scored."""
    good_masses = is_valid_amount(masses)
    good_positions = abs(positions) < math.inf
    masses = ops.where(good_masses, masses, 0)
    positions = ops.where(good_positions, positions, 0)
    if spacing == "any":
        positions, masses = ops.sort(positions, masses)

    # The largest mass is divided out first, as the total may be beyond the dtype.
    largest = ops.stop_gradient(ops.largest(masses))
    per_largest = ops.keep(ops.divide(1, ops.clip(largest, ops.tiny, 1 / ops.tiny)))
    masses = masses * per_largest
    shares = ops.keep(ops.divide(masses, ops.where(largest > 0, ops.total(masses), 1)))
    valid = ops.all(good_masses) & ops.all(good_positions) & (largest > 0)
    return Shares(ops, shares, positions, spacing), valid


# The table itself. The decorator below adds each rival to it.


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


def _exponent(name: str, default: float) -> Parameter:
    def allows(value: float) -> bool:
        return 1 <= value < math.inf

    return Parameter(name, default, allows, "a finite number of at least 1")


_EXPONENTS = _exponent("alpha", ALPHA), _exponent("beta", BETA)

# The columns that `between` adds. `mec_between` has a kink wherever a group's point leaves a bin.
SHARES_BETWEEN = {
    "mec_between": Measure("mec_between", kinked=True),
    "variance_between": Measure("variance_between"),
}

MEASURES = {
    measure.name: measure
    for measure in (
        Measure("mec", parameters=_EXPONENTS, result="on_shares"),
        Measure("mec_normalized", parameters=_EXPONENTS, result="normalized_on_shares"),
        Measure("consensus", parameters=_EXPONENTS, result="point", located=True),
        Measure("mec_percentile", parameters=_EXPONENTS, result="on_shares", ranked=True),
    )
}


# The decorator that turns a formula into a row of the table and a public function.

Formula = Callable[..., Number]


class MeasureFunction(Protocol):
    """The public form of a measure."""

    __name__: str

    def __call__(
        self, masses: "Numbers", positions: "Numbers | None" = None, **parameters: object
    ) -> "Array": ...


def measure(*parameters: Parameter, **traits: float) -> Callable[[Formula], MeasureFunction]:
    """Enter a formula in the table, and turn it into a function of masses and positions.

    The traits are fields of `Measure`.
    """

    def define(formula: Formula) -> MeasureFunction:
        rival = Measure(formula.__name__, formula, parameters, **traits)  # type: ignore[arg-type]
        MEASURES[rival.name] = rival
        function = _public_function(rival)
        for attribute in ("__name__", "__qualname__", "__module__", "__doc__"):
            setattr(function, attribute, getattr(formula, attribute))
        return function

    return define


def _public_function(rival: Measure) -> MeasureFunction:
    defaults: dict[str, object] = {each.name: each.default for each in rival.parameters}
    if rival.takes_alienation:
        defaults["alienation"] = None

    def function(masses: "Numbers", positions: "Numbers | None" = None, **given: object) -> "Array":
        from mecjax.measures.in_jax import evaluate  # the table itself needs no JAX

        for name in given:
            if name not in defaults:
                raise TypeError(f"{rival.name}() got an unexpected keyword argument {name!r}")
        return evaluate(rival, masses, positions, **(defaults | given))  # type: ignore[arg-type]

    # `help` shows the measure's own parameters in place of **given.
    masses, positions, _ = inspect.signature(function).parameters.values()
    keyword = inspect.Parameter.KEYWORD_ONLY
    own = [inspect.Parameter(name, keyword, default=value) for name, value in defaults.items()]
    signature = inspect.Signature([masses, positions, *own], return_annotation="Array")
    function.__dict__["__signature__"] = signature
    return function


# Look up names such as "esteban_ray(1.6)": a measure with its own parameters.

_NAME_AND_VALUES = re.compile(r"\s*(?P<name>\w+)\s*(?:\((?P<values>.*)\))?\s*")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^(]*\))")


class Named(NamedTuple):
    """A measure as it was asked for. `values` holds only the parameters that the name gave."""

    name: str
    measure: Measure
    values: dict[str, float]


def parse(names: str | Iterable[str]) -> list[Named]:
    """Look names up, each once. One string may list several, with commas between them."""
    distinct = names_in(names)
    if not distinct:
        raise ValueError(f"no measure was named. Choose from {', '.join(MEASURES)}.")
    return [_look_up(name) for name in distinct]


def names_in(names: str | Iterable[str]) -> list[str]:
    """List the distinct names, whether they are measures or not."""
    if isinstance(names, str):
        names = _COMMA_OUTSIDE_BRACKETS.split(names)
    return list(dict.fromkeys(str(name).strip() for name in names))


def _look_up(name: str) -> Named:
    match = _NAME_AND_VALUES.fullmatch(name)
    if not match or match["name"] not in MEASURES:
        raise _unknown(name)
    measure = MEASURES[match["name"]]
    if not match["values"]:
        return Named(name, measure, {})

    parameters = {parameter.name: parameter for parameter in measure.parameters}
    values = _read_values(match["values"], list(parameters))
    if values is None:
        form = f"{measure.name}({', '.join(parameters)})" if parameters else measure.name
        raise ValueError(f"cannot read the measure {name!r}. Write it as {form}.")
    for key, value in values.items():
        try:
            parameters[key].check(value)
        except ValueError as error:
            raise ValueError(f"in {name}, {error}") from None
    return Named(name, measure, values)


def _read_values(text: str, names: list[str]) -> dict[str, float] | None:
    """Read "2, 1.15" or "beta=1.15, alpha=2". Return None unless each name gets one number."""
    values = {}
    try:
        for piece, name_by_order in zip(text.split(","), names, strict=True):
            name, _, number = piece.rpartition("=")
            values[name.strip() or name_by_order] = float(number)
    except ValueError:
        return None
    return values if set(values) == set(names) else None


def _unknown(name: str) -> ValueError:
    stem = name.split("(")[0].lower()
    similar = difflib.get_close_matches(stem, MEASURES, 1)
    hint = f"Did you mean {similar[0]}? " if similar else ""
    return ValueError(f"unknown measure {name!r}. {hint}Choose from {', '.join(MEASURES)}.")
