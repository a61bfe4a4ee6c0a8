"""The usual bootstrap, and the way from an estimate and its replicates to an interval.

A sample's score is biased, by about bins / n of its value for MEC, and each bootstrap replicate
adds that bias again. So both percentiles are moved back by twice the bias that the replicates show.

That fails near a kink, as between two nearly equal camps. There the replicates show a negative
bias that the estimate need not have, so the interval spans both the moved and the plain ends.

A percentile saturates, which hides the bias. So the moves are made on the score that it ranks.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from numbers import Integral
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mecjax.backends.values import SameArray
from mecjax.defaults import REPLICATES
from mecjax.devices.threads import for_each_in_threads
from mecjax.measures.table import SHARES_BETWEEN, Measure, parse
from mecjax.notes import counted, note
from mecjax.scoring.arrays import library_of
from mecjax.scoring.on_scales import score_on_scale
from mecjax.scoring.scorer import Scorer

# How intervals are made, and the usual bootstrap's replicates of histograms.
#
# Those are drawn by NumPy, each row or replicate from a generator of its own. So they depend on the
# seed alone, and not on the device or on how the work is cut up.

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


# From an estimate and its replicates to an interval.

Scores = dict[str, np.ndarray]

# On a kink the bias b grows with the noise, not its square, so the replicates lie √2 b from the
# truth. They show (√2 - 1) b of that.
_MOVE_ON_A_KINK = 2 + 2**0.5

# A standard error below this part of the estimate is only rounding.
_ROUNDING = 1e-12

# Student's t at 95% is wider than the normal by about this, over its degrees of freedom.
_T_EXCESS = 1.21


class Spread(NamedTuple):
    """What the replicates show of each row's score. The (low, high) `ends` allow for no bias."""

    ends: np.ndarray
    bias: np.ndarray
    error: np.ndarray


def replicate_scores(
    parts: Iterable[Part], shape: tuple[int, int], score: Callable[[np.ndarray, slice], Scores]
) -> Scores:
    """Return each measure's scores as (replicates, rows). `score` is told which rows it gets."""
    scores: Scores = defaultdict(lambda: np.empty(shape))
    for place, masses in parts:
        for name, values in score(masses, place[1]).items():
            scores[name][place] = values
    return scores


def largest_scores(scorer: Scorer, positions: np.ndarray) -> Scores:
    """Return the scores of two equal camps at the ends of the scale."""
    camps = np.zeros(len(positions), int)
    camps[[positions.argmin(), positions.argmax()]] = 1
    return score_on_scale(replace(scorer, precision="float64"), camps, positions).scores


def around_a_fit(
    plan: Bootstrap, fitted: np.ndarray, refitted: np.ndarray, stretch: float
) -> np.ndarray:
    """Return (low, high) for each fitted parameter, from the fits to bootstrap replicates."""
    below, above = plan.percentiles(refitted) - fitted
    reach = np.column_stack([np.minimum(below, 0), np.maximum(above, 0)])
    return fitted[:, None] + stretch * reach


def stretch_for(units: int, spent: int) -> float:
    """Return the factor by which percentiles lie too close, as Student's t has it.

    That is for a fit that has `spent` some degrees of freedom on few units.
    """
    if not spent:
        return 1
    freedom = max(units - spent, 2)
    return float((1 + spent / freedom) ** 0.5 * (1 + _T_EXCESS / freedom))


def bias_and_error(
    estimate: SameArray, drawn: SameArray, axis: int = 0
) -> tuple[SameArray, SameArray]:
    """Return the bias and standard error of the replicates along this axis, without NaN."""
    xp = library_of(drawn)
    count = xp.maximum((~xp.isnan(drawn)).sum(axis, dtype=float), 1)
    errors = xp.nan_to_num(drawn - estimate)
    bias = errors.sum(axis) / count
    mean_square = (errors**2).sum(axis) / count
    variance = xp.maximum(mean_square - bias**2, 0)
    return bias, xp.sqrt(variance)


def _measure(name: str) -> Measure:
    return SHARES_BETWEEN.get(name) or parse([name])[0].measure


def moves_for(name: str, bias: SameArray) -> SameArray:
    """Return what to add to the low and to the high percentile."""
    xp = library_of(bias)
    measure = _measure(name)
    if measure.located:  # a mean has no bias, and a consensus point jumps between groups
        return xp.zeros((2, len(bias)))
    if measure.kinked:
        move = -bias * _MOVE_ON_A_KINK
        return xp.stack([xp.minimum(move, 0), xp.maximum(move, 0)])
    move = -bias * 2
    return xp.stack([xp.minimum(move, 0), move])


def moved_differences(
    drawn: SameArray,
    moves: SameArray,
    baselines: np.ndarray,
    rank: Callable[[SameArray], SameArray],
) -> tuple[SameArray, SameArray]:
    """Return replicates of each row's difference from its baseline row, for each of its ends."""
    lowered = rank(drawn + moves[:1])
    raised = rank(drawn + moves[1:])
    # A difference is lowest where the baseline is highest.
    return lowered - raised[:, baselines], raised - lowered[:, baselines]


def large_bias(name: str, estimate: np.ndarray, spread: Spread) -> np.ndarray:
    """Return each row's bias in standard errors where it is over a half, and else 0."""
    in_errors = np.zeros(len(estimate))
    if _measure(name).located:
        return in_errors
    _, bias, error = spread
    is_large = (np.abs(bias) > error / 2) & (error > _ROUNDING * np.abs(estimate))
    in_errors[is_large] = np.abs(bias[is_large]) / error[is_large]
    return in_errors


@dataclass
class BiasWatch:
    """Keeps count of the estimates whose bias is large."""

    rows: Counter[str] = field(default_factory=Counter)
    worst: float = 0.0

    def add(self, name: str, biases: np.ndarray) -> None:
        """Take in a result of `large_bias`."""
        self.rows += Counter({name: int(np.count_nonzero(biases))})
        self.worst = max(self.worst, biases.max(initial=0))

    def warning(self, noun: str) -> str | None:
        """Say what there is to say of the bias, if anything. `noun` is what to call a row."""
        if not self.rows:
            return None
        kinked = ", ".join(name for name in self.rows if _measure(name).kinked)
        doubt = f" For {kinked} it may allow too little." if kinked else ""
        return (
            f"in {counted(max(self.rows.values()), noun)}, the bias of {', '.join(self.rows)} is "
            f"over half its standard error, and up to {self.worst:.1f} times it. The interval "
            f"allows for that, so the estimate may lie outside it.{doubt} More people or fewer "
            "bins shrink the bias."
        )


@dataclass
class Intervals:
    """Makes intervals from replicates.

    With a `variance_factor`, the replicates come from the survey's own weights.
    """

    plan: Bootstrap
    variance_factor: float | None = None

    def spread(self, estimate: np.ndarray, drawn: np.ndarray) -> Spread:
        """Sum up the replicates of each row."""
        return Spread(self._plain(estimate, drawn), *bias_and_error(estimate, drawn))

    def around(self, name: str, estimate: np.ndarray, spread: Spread, largest: float) -> np.ndarray:
        """Return (low, high) for each row's score."""
        if _measure(name).located:
            return spread.ends
        if self.variance_factor is not None:
            return np.clip(spread.ends, 0, 1 if name in SHARES_BETWEEN else np.inf)
        moved = spread.ends + moves_for(name, spread.bias)
        if name == "mec_between":
            # Two groups of two camps each may tip opposite ways by chance, and most replicates do
            # too. Those that tip further show how far chance reaches.
            moved[0] = np.minimum(moved[0], 2 * estimate - spread.ends[1])
        # With a wide radius a score can exceed that of two camps, so the sample has a say too.
        highest_seen = np.fmax(estimate, spread.ends[1])
        return np.clip(moved, 0, np.fmax(largest, highest_seen))

    def around_difference(
        self,
        name: str,
        estimate: np.ndarray,
        drawn: np.ndarray,
        baselines: np.ndarray,
        rank: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """Return (low, high) for each row's score less its baseline row's, both after `rank`."""
        ranked = rank(estimate)
        moves = self._moves(name, estimate, drawn)
        for_low, for_high = moved_differences(drawn, moves, baselines, rank)
        # A difference from itself is 0, or NaN in a replicate that has no score.
        own = baselines == np.arange(len(baselines))
        for_low[:, own] = for_high[:, own] = 0 * drawn[:, own]
        return self._outer_ends(ranked - ranked[baselines], for_low, for_high)

    def around_sums(
        self,
        name: str,
        estimate: np.ndarray,
        drawn: np.ndarray,
        factors: np.ndarray,
        starts: np.ndarray,
        rank: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """Return (low, high) for Σ factor · score, over the run of rows from each of the `starts`.

        A replicate in which a row has no score takes the estimate for it.
        """
        low_move, high_move = self._moves(name, estimate, drawn)
        filled = np.where(np.isnan(drawn), estimate, drawn)
        lowered, raised = rank(filled + low_move), rank(filled + high_move)

        def total(scores: np.ndarray) -> np.ndarray:
            return np.add.reduceat(np.where(factors != 0, factors * scores, 0), starts, axis=-1)

        # A sum is lowest where the rows that count against it are highest.
        for_low = total(np.where(factors > 0, lowered, raised))
        for_high = total(np.where(factors > 0, raised, lowered))
        return self._outer_ends(total(rank(estimate)), for_low, for_high)

    def _moves(self, name: str, estimate: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        if self.variance_factor is not None:
            return np.zeros((2, len(estimate)))
        bias, _ = bias_and_error(estimate, drawn)
        return moves_for(name, bias)

    def _outer_ends(
        self, estimate: np.ndarray, for_low: np.ndarray, for_high: np.ndarray
    ) -> np.ndarray:
        low, _ = self._plain(estimate, for_low)
        _, high = self._plain(estimate, for_high)
        return np.array([low, high])

    def _plain(self, estimate: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """Return the ends without any allowance for bias."""
        if self.variance_factor is None:
            return self.plan.percentiles(drawn)
        z = NormalDist().inv_cdf((1 + self.plan.level) / 2)
        squares = np.nansum((drawn - estimate) ** 2, axis=0)
        margin = z * np.sqrt(self.variance_factor * squares)
        has_no_replicate = np.isnan(drawn).all(0)
        return np.where(has_no_replicate, np.nan, [estimate - margin, estimate + margin])
