"""Names such as "esteban_ray(1.6)": a measure with its own parameters."""

import difflib
import re
from collections.abc import Iterable
from typing import NamedTuple

from mecjax.measures.table import MEASURES, Measure

_NAME = re.compile(r"\s*(\w+)\s*(?:\((.*)\))?\s*")


class Named(NamedTuple):
    """A measure as it was asked for. `values` holds only the parameters that the name gave."""

    name: str
    measure: Measure
    values: dict[str, float]


def parse(names: str | Iterable[str]) -> list[Named]:
    """Look names up. One string may list several, with commas between them."""
    listed = re.split(r",(?![^(]*\))", names) if isinstance(names, str) else names
    parsed = [_parse(name.strip()) for name in dict.fromkeys(map(str.strip, map(str, listed)))]
    if not parsed:
        raise ValueError(f"no measure was named. Choose from {', '.join(MEASURES)}.")
    return parsed


def _parse(name: str) -> Named:
    match = _NAME.fullmatch(name)
    if not match or match[1] not in MEASURES:
        close = difflib.get_close_matches(name.split("(")[0].lower(), MEASURES, 1)
        hint = f"Did you mean {close[0]}? " if close else ""
        raise ValueError(f"unknown measure {name!r}. {hint}Choose from {', '.join(MEASURES)}.")
    measure = MEASURES[match[1]]
    if not match[2]:
        return Named(name, measure, {})
    parameters = {parameter.name: parameter for parameter in measure.parameters}
    try:
        given = [text.rpartition("=") for text in match[2].split(",")]
        pairs = zip(given, parameters, strict=True)
        values = {key.strip() or default: float(value) for (key, _, value), default in pairs}
    except ValueError:
        values = {}
    if not values or values.keys() != parameters.keys():
        form = f"{measure.name}({', '.join(parameters)})" if parameters else measure.name
        raise ValueError(f"cannot read the measure {name!r}. Write it as {form}.")
    for key, value in values.items():
        try:
            parameters[key].check(value)
        except ValueError as error:
            raise ValueError(f"in {name}, {error}") from None
    return Named(name, measure, values)
