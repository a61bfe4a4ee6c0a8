"""Notice single agents who are scored as if they were the bins of a histogram."""

import numpy as np

from mecjax.devices.jax_arrays import is_jax_array
from mecjax.notes import warn
from mecjax.scoring.arrays import numbers
from mecjax.scoring.scorer import Scorer
from mecjax.solvers.spacing import MOST_GAPS, spacing_of

# Fewer equal masses than this may well be a small example.
_FEWEST_AGENTS = 20

# Agents are on their own if they have this many positions for each one of them.
_POSITIONS_AN_AGENT = 0.9


def warn_of_single_agents(scorer: Scorer, masses: np.ndarray, positions: object) -> None:
    """Warn if α would weigh groups, and the first row plainly has none."""
    if positions is None or masses.size == 0 or masses.shape[-1] < _FEWEST_AGENTS:
        return
    if not scorer.weighs_exact_groups:
        return
    places = positions if is_jax_array(positions) else numbers(positions, "positions")
    first_masses = _first_row(masses)
    first_places = _first_row(places) if places.size else places
    if len(first_places) == len(first_masses) and _are_single_agents(first_masses, first_places):
        warn(
            "each entry is a single agent at a position of its own. With α above 1, agents who "
            "form no groups score nearly 0 however they are divided. Give a radius, such as a "
            "quarter of the scale's length, or use mecjax.polarization."
        )


def _first_row(array: np.ndarray) -> np.ndarray:
    return np.asarray(array[(0,) * (array.ndim - 1)])


def _are_single_agents(masses: np.ndarray, positions: np.ndarray) -> bool:
    occupied = masses > 0
    masses, positions = masses[occupied], positions[occupied]
    if len(masses) < _FEWEST_AGENTS:
        return False
    distinct = np.unique(positions)
    if len(distinct) < _POSITIONS_AN_AGENT * len(masses):
        return False
    are_equal = np.ptp(masses) == 0
    if spacing_of(distinct, "float32") == "even":  # it may be a flat histogram
        return bool(are_equal and (masses[0] == 1 or len(masses) > MOST_GAPS + 1))
    return bool(are_equal)
