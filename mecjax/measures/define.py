"""The decorator that turns a formula into a row of the table and a public function."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from mecjax.backends.values import Number
from mecjax.measures.table import MEASURES, Measure, Parameter

if TYPE_CHECKING:
    from jax import Array

    from mecjax.traceable.dtypes import Numbers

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
