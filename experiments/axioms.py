"""Search for counterexamples to Esteban and Ray's axioms 2 and 3, and central-split monotonicity.

Each property says that a change raises polarization strictly. Finding no counterexample among
random cases proves nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import mecjax
from experiments.output import print_table

MEASURES = [
    *("mec(2,1.15)", "mec(1,1)", "mec(1,2)", "mec(2,2)", "esteban_ray(0.8)", "esteban_ray(1.6)"),
    *("emd", "tastle_wierman", "bipol", "reynal_querol"),
]
CASES = 200_000

# The cases are coarse, so a true rise is far above this, and rounding is far below.
_LEAST_RISE = 1e-13


class Change(NamedTuple):
    """Pairs of (masses, positions), of five entries each."""

    before: tuple[np.ndarray, np.ndarray]
    after: tuple[np.ndarray, np.ndarray]


def _entries(
    masses: list[np.ndarray], hundredths: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    padding = [np.zeros_like(masses[0])] * (5 - len(masses))
    return np.column_stack(masses + padding), np.column_stack(hundredths + padding) / 100


def axiom_2(rng: np.random.Generator, cases: int) -> Change:
    """The middle group moves towards the nearer and smaller of the outer two."""
    q, r = rng.integers(1, 100, (2, cases))
    p, y = rng.integers(r + 1, 101), rng.integers(10, 101, cases)
    x = rng.integers(y // 2 + 1, y - 1)
    moved = rng.integers(x + 1, y)
    return Change(_entries([p, q, r], [0 * x, x, y]), _entries([p, q, r], [0 * x, moved, y]))


def _symmetric(rng: np.random.Generator, cases: int) -> list[np.ndarray]:
    p, q = rng.integers(1, 101, cases), rng.integers(3, 101, cases)
    return [p, q, rng.integers(1, (q + 1) // 2), rng.integers(5, 51, cases)]


def axiom_3(rng: np.random.Generator, cases: int) -> Change:
    """Mass leaves the middle for the two ends."""
    p, q, moved, x = _symmetric(rng, cases)
    places = [0 * x, x, 2 * x]
    return Change(
        _entries([p, q, p], places), _entries([p + moved, q - 2 * moved, p + moved], places)
    )


def central_split(rng: np.random.Generator, cases: int) -> Change:
    """Mass leaves the middle for two places at equal distance from it."""
    p, q, moved, x = _symmetric(rng, cases)
    z = rng.integers(1, x + 1)
    after = _entries([p, moved, q - 2 * moved, moved, p], [0 * x, x - z, x, x + z, 2 * x])
    return Change(_entries([p, q, p], [0 * x, x, 2 * x]), after)


PROPERTIES: dict[str, Callable[[np.random.Generator, int], Change]] = {
    "axiom 2": axiom_2,
    "axiom 3": axiom_3,
    "central split": central_split,
}


def counterexamples(change: Change, measures: list[str]) -> dict[str, tuple[str, str]]:
    """For each measure that fails: "falls" or "stays level", and the worst case in words."""
    before, after = (mecjax.score(*side, measures=measures) for side in change)
    found = {}
    for name in measures:
        rises = after[name] - before[name]
        if rises[worst := rises.argmin()] < _LEAST_RISE:
            sides = (_described(masses[worst], positions[worst]) for masses, positions in change)
            words = f"{' → '.join(sides)}: {before[name][worst]:.6f} → {after[name][worst]:.6f}"
            found[name] = ("falls" if rises[worst] < -_LEAST_RISE else "stays level", words)
    return found


def _described(masses: np.ndarray, positions: np.ndarray) -> str:
    return f"{tuple(masses[masses > 0].tolist())} at {tuple(positions[masses > 0].tolist())}"


def main() -> None:
    """Print the measure × property table, and each counterexample."""
    rng = np.random.default_rng(0)
    found = {
        name: counterexamples(cases(rng, CASES), MEASURES) for name, cases in PROPERTIES.items()
    }
    rows = ([m, *(f[m][0] if m in f else "none found" for f in found.values())] for m in MEASURES)
    print_table([f"{CASES:,} cases each", *found], rows)
    for name, failures in found.items():
        for measure, (_, words) in failures.items():
            print(f"{measure}, {name}: {words}")


if __name__ == "__main__":
    main()
