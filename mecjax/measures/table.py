"""The table of all measures, and how a name such as "esteban_ray(1.6)" is looked up there."""

import difflib
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from mecjax.defaults import ALPHA, BETA
from mecjax.measures import rivals
from mecjax.measures.measure import Measure, Parameter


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
        *(rival for rival in vars(rivals).values() if isinstance(rival, Measure)),
    )
}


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
    """Make the error for a name that is no measure, and suggest the closest one."""
    stem = name.split("(")[0].lower()
    similar = difflib.get_close_matches(stem, MEASURES, 1)
    hint = f"Did you mean {similar[0]}? " if similar else ""
    return ValueError(f"unknown measure {name!r}. {hint}Choose from {', '.join(MEASURES)}.")
