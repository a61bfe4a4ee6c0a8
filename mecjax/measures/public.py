"""From a row of the table to a public function of masses and positions."""

import inspect
from typing import TYPE_CHECKING, Protocol

from mecjax.measures.measure import Measure

if TYPE_CHECKING:
    from jax import Array

    from mecjax.traceable.dtypes import Numbers


class MeasureFunction(Protocol):
    """The public form of a measure."""

    __name__: str

    def __call__(
        self, masses: "Numbers", positions: "Numbers | None" = None, **parameters: object
    ) -> "Array": ...


def public_function(rival: Measure) -> MeasureFunction:
    """Make the traceable function of a rival, with the name and the docstring of its formula."""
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
    keywords = [inspect.Parameter(name, keyword, default=value) for name, value in defaults.items()]
    signature = inspect.Signature([masses, positions, *keywords], return_annotation="Array")
    function.__dict__["__signature__"] = signature
    function.__name__ = function.__qualname__ = rival.name
    function.__module__, function.__doc__ = "mecjax.measures", rival.formula.__doc__
    return function
