"""How intervals are made, and the usual bootstrap's replicates of histograms.

Those are drawn by NumPy, each row or replicate from a generator of its own. So they depend on the
seed alone, and not on the device or on how the work is cut up.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from mecjax.backends.values import SameArray
from mecjax.defaults import REPLICATES
from mecjax.devices.threads import for_each_in_threads
from mecjax.notes import note
from mecjax.scoring.arrays import library_of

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
    resampling: str = "multinomial"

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
        """Return the random numbers of one row, or of one replicate."""
        return np.random.default_rng(np.random.SeedSequence(int(self.seed), spawn_key=[int(index)]))

    def percentiles(self, replicates: SameArray, axis: int = 0) -> SameArray:
        """Return the low and the high percentile along this axis, without the NaN."""
        xp = library_of(replicates)
        ordered = xp.sort(replicates, axis=axis, stable=False)
        count = xp.count_nonzero(~xp.isnan(ordered), axis=axis)
        last_index = xp.maximum(count - 1, 0).astype(float)
        quantiles = [(1 - self.level) / 2, (1 + self.level) / 2]
        places = xp.stack([quantile * last_index for quantile in quantiles], axis)
        below = xp.take_along_axis(ordered, xp.floor(places).astype(int), axis).astype(float)
        above = xp.take_along_axis(ordered, xp.ceil(places).astype(int), axis).astype(float)
        return below + (above - below) * (places % 1)


def bootstrap_for(
    ci: float | None, replicates: int, seed: int, resampling: str
) -> Bootstrap | None:
    """Check the options for intervals. Without a level there are none."""
    if resampling not in ("multinomial", "poisson"):
        raise ValueError(f"`resampling` must be 'multinomial' or 'poisson', got {resampling!r}")
    if ci is not None:
        return Bootstrap(ci, replicates, seed, resampling)
    if resampling == "poisson":
        note("`resampling` affects only intervals; add `ci=0.95` to get them.")
    return None


def resample_counts(counts: np.ndarray, ids: np.ndarray, bootstrap: Bootstrap) -> Iterator[Part]:
    """Draw multinomial replicates of (rows, bins) counts. A row's draws depend on its id."""
    rows, bins = counts.shape
    rows_at_once = max(1, ENTRIES_AT_ONCE // (bootstrap.replicates * bins))
    replicates_at_once = max(1, ENTRIES_AT_ONCE // bins)
    for start in range(0, rows, rows_at_once):
        some = slice(start, start + rows_at_once)
        generators = [bootstrap.generator(index) for index in ids[some]]
        for done in range(0, bootstrap.replicates, replicates_at_once):
            size = min(replicates_at_once, bootstrap.replicates - done)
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
