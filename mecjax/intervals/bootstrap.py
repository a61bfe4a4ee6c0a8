"""Bootstrap replicates of histograms.

They are drawn by NumPy, each row or replicate from a generator of its own. So they depend on the
seed alone, and not on the device or on how the work is cut up.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np

from mecjax.defaults import REPLICATES
from mecjax.scoring.threads import for_each_in_threads

FEWEST_REPLICATES = 20
MOST_REPLICATES = 1_000_000

ENTRIES_AT_ONCE = 2_000_000

# Handing out one row at a time would cost a tenth as much as drawing it.
_ROWS_A_THREAD = 32

# Some replicates of some rows, and their masses as (replicates, rows, bins).
Part = tuple[tuple[slice, slice], np.ndarray]


@dataclass(frozen=True)
class Bootstrap:
    """How to make intervals."""

    level: float = 0.95
    replicates: int = REPLICATES
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.level < 1:
            raise ValueError(f"ci must lie between 0 and 1, such as 0.95, got {self.level:g}")
        whole = isinstance(self.replicates, Integral)
        if not whole or not FEWEST_REPLICATES <= self.replicates <= MOST_REPLICATES:
            raise ValueError(
                f"replicates must be a whole number from {FEWEST_REPLICATES} to "
                f"{MOST_REPLICATES:,}, got {self.replicates}"
            )
        if not isinstance(self.seed, Integral) or not 0 <= self.seed < 2**63:
            raise ValueError(f"seed must be a whole number from 0 to 2^63 - 1, got {self.seed}")

    def generator(self, index: int) -> np.random.Generator:
        """The random numbers of one row, or of one replicate."""
        return np.random.default_rng(np.random.SeedSequence(int(self.seed), spawn_key=[int(index)]))

    def percentiles(self, replicates: np.ndarray) -> np.ndarray:
        """(low, high) along the first axis. Replicates that are NaN are left out."""
        ordered = np.sort(replicates, axis=0)
        last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=0) - 1, 0)
        places = np.multiply.outer([(1 - self.level) / 2, (1 + self.level) / 2], last)
        below, above = (
            np.take_along_axis(ordered, f(places).astype(int), 0) for f in (np.floor, np.ceil)
        )
        return below + (above - below) * (places % 1)


def resample_counts(counts: np.ndarray, ids: np.ndarray, plan: Bootstrap) -> Iterator[Part]:
    """Draw multinomial replicates of (rows, bins) counts. A row's draws depend on its id."""
    rows, bins = counts.shape
    rows_at_once = max(1, ENTRIES_AT_ONCE // (plan.replicates * bins))
    replicates_at_once = max(1, ENTRIES_AT_ONCE // bins)
    for start in range(0, rows, rows_at_once):
        some = slice(start, start + rows_at_once)
        generators = [plan.generator(index) for index in ids[some]]
        for done in range(0, plan.replicates, replicates_at_once):
            size = min(replicates_at_once, plan.replicates - done)
            yield (slice(done, done + size), some), _draw(generators, counts[some], size)


def _draw(generators: list[np.random.Generator], counts: np.ndarray, size: int) -> np.ndarray:
    """Return `size` replicates as (replicates, rows, bins), each row's from its own generator."""
    drawn = np.zeros((len(counts), size, counts.shape[1]))

    def fill(first_row: int) -> None:
        for row in range(len(counts))[first_row : first_row + _ROWS_A_THREAD]:
            filled = np.flatnonzero(counts[row])
            if len(filled) == 0:
                continue
            people = counts[row].sum(dtype=float)
            shares = counts[row, filled] / people
            drawn[row][:, filled] = generators[row].multinomial(int(people), shares, size)

    for_each_in_threads(fill, range(0, len(counts), _ROWS_A_THREAD))
    return drawn.swapaxes(0, 1)


class Design(NamedTuple):
    """Each unit's stratum, in increasing order, and how many like units it stands for."""

    strata: np.ndarray
    people: np.ndarray


def unit_factors(design: Design, plan: Bootstrap, replicates: range) -> Iterator[np.ndarray]:
    """Rao and Wu's bootstrap: for each replicate, the factor on each unit's weight.

    In a stratum of n units it draws n - 1 with replacement, and scales them by n / (n - 1).
    """
    strata, people = design
    sizes, units = np.bincount(strata, people), np.bincount(strata)
    draws, starts = np.maximum(sizes - 1, 1).astype(np.int64), units.cumsum() - units
    scale = (sizes / draws)[strata] / np.maximum(people, 1)
    if (people == 1).all():
        start, size = np.repeat(starts, draws), np.repeat(sizes, draws)
        for rng in map(plan.generator, replicates):
            drawn = start + (rng.random(len(size)) * size).astype(np.int64)
            yield np.bincount(drawn, minlength=len(strata)) * scale
        return
    # The last cell takes what rounding leaves, so a stratum's units end its row.
    places = strata, np.arange(len(strata)) - (starts + units)[strata]
    chances = np.zeros((len(sizes), units.max()))
    chances[places] = people / np.maximum(sizes, 1)[strata]
    for rng in map(plan.generator, replicates):
        yield rng.multinomial(draws, chances)[places] * scale
