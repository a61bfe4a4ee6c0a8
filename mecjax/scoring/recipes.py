"""A recipe is all that is known of a scoring job before its rows come. Both engines follow it."""

from typing import NamedTuple

import numpy as np

from mecjax.measures.measure import Measure
from mecjax.measures.table import Named
from mecjax.solvers.spacing import Spacing, spacing_of
from mecjax.traceable.plan import Known, known_of

Arrays = dict[str, np.ndarray]

# The names of the arrays that hold a measure's parameters.
Inputs = tuple[str, ...]


class Step(NamedTuple):
    """One measure, and where its parameters are."""

    measure: Measure
    inputs: Inputs


class Recipe(NamedTuple):
    """All that compiled code knows in advance. There is one solve for each α and β.

    Attributes:
        dtype: That of the work.
        precision: That of the scores, which may be narrower.
    """

    steps: tuple[Step, ...]
    solves: tuple[tuple[Inputs, Known], ...]
    spacing: Spacing
    dtype: str
    precision: str


def steps_for(measures: list[Named], parameters: Arrays) -> tuple[tuple[Step, ...], Arrays]:
    """Return a step for each measure, and the values of all their parameters by name.

    The values are inputs of the program, so a new one rarely compiles. Measures that have the same
    values share their names, and so one solve.
    """
    radius = parameters["radius"]
    values = {"radius": radius} if radius.ndim or radius else {}
    suffixes: dict[object, str] = {}
    steps = []
    for _, measure, own_values in measures:
        if measure.from_mec and not own_values:
            inputs = {"alpha": parameters["alpha"], "beta": parameters["beta"]}
        else:
            key = measure.parameters, *own_values.items()
            suffix = suffixes.setdefault(key, f"#{len(suffixes)}")
            inputs = {}
            for name, default, *_ in measure.parameters:
                inputs[name + suffix] = np.array(own_values.get(name, default))
        values |= inputs
        steps.append(Step(measure, tuple(inputs)))
    return tuple(steps), values


def make_recipe(
    steps: tuple[Step, ...], values: Arrays, positions: np.ndarray, dtype: str, precision: str
) -> Recipe:
    """Say what is known of each α and β."""
    spacing = spacing_of(positions.astype(dtype, copy=False), dtype)
    solves: list[tuple[Inputs, Known]] = []
    for alpha, beta in sorted({step.inputs for step in steps if step.measure.from_mec}):
        solves.append(((alpha, beta), known_of(spacing, values[alpha], values[beta], dtype)))
    return Recipe(steps, tuple(solves), spacing, dtype, precision)
