"""The Poisson bootstrap, whose replicates are drawn, scored and summed up on the devices.

Each bin's count is drawn by itself, from a Poisson distribution around the observed count. The seed
gives one normal number for each bin and replicate, which all rows share, and a draw is the Poisson
quantile at that number. So a row's replicates depend on the seed and on its counts alone. A
baseline has numbers of its own, as it must be independent of the rows that are compared with it.
"""

import math
from collections.abc import Sequence
from functools import cache, partial
from statistics import NormalDist
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from mecjax.backends.jax import run
from mecjax.backends.values import SameArray
from mecjax.devices.chunks import pace_for
from mecjax.devices.mesh import are_accelerators
from mecjax.devices.rows import map_rows
from mecjax.devices.runner import Program
from mecjax.intervals.bootstrap import Bootstrap
from mecjax.intervals.ends import Scores, Spread, bias_and_error, moves_for, sums_for_the_ends
from mecjax.scoring.recipes import Recipe
from mecjax.scoring.score_rows import Shared, percentiles_among, score_made_rows
from mecjax.scoring.scorer import Scorer
from mecjax.scoring.units import on_unit_interval, units_of

# Counts below this look their draws up in a table. From here on, an expansion around the normal
# distribution has each Poisson probability right to 1e-4.
_TABLED_COUNTS = 16

# No tabled count gives a larger draw, but for a chance of 1e-20.
_LARGEST_TABLED_DRAW = 64

# A row's replicates are held at once, and so is the table.
_MOST_DRAWS_A_ROW = 2**25

# A CPU hands back this many replicates' scores at a time, for NumPy to sort.
_SCORES_SORTED_AT_ONCE = 2**22


class Noise(NamedTuple):
    """Normal numbers as (replicates, bins), and the draws that they give for each small count."""

    normal: np.ndarray
    table: np.ndarray


class _Known(NamedTuple):
    """What is known when compiling. With a `level`, the devices find the percentiles too."""

    recipe: Recipe
    names: tuple[str, ...]
    level: float | None = None


class _Rows(NamedTuple):
    counts: np.ndarray
    estimates: np.ndarray

    def within(self, rows: slice) -> "_Rows":
        return _Rows(self.counts[rows], self.estimates[rows])


class _Shared(NamedTuple):
    """What every device holds. A difference is one of ranks if its measure has a ranking."""

    noise: Noise
    for_scores: Shared
    baseline: tuple[_Rows, Noise] | None = None
    rankings: Sequence[np.ndarray | None] = ()


class _Found(NamedTuple, Generic[SameArray]):
    """One measure's results for each row. `series` has replicates, or else their two percentiles.

    They are those of the score, and then those for the two ends of its difference from a baseline.
    """

    bias: SameArray
    error: SameArray
    series: list[SameArray]


def poisson_spreads(
    scorer: Scorer,
    bootstrap: Bootstrap,
    scale: np.ndarray,
    counts: np.ndarray,
    estimates: Scores,
    has_baseline: bool,
) -> tuple[dict[str, Spread], Scores]:
    """Return each measure's spread, and the ends of its differences from the last row."""
    if bootstrap.replicates * len(scale) > _MOST_DRAWS_A_ROW:
        raise ValueError(
            f"{bootstrap.replicates:,} replicates × {len(scale):,} bins is above the limit "
            f"of {_MOST_DRAWS_A_ROW:,} for `resampling='poisson'`. Use fewer `replicates`."
        )
    placement = scorer.placement(on_unit_interval(scale), len(scale))
    recipe, for_scores, _, merger = scorer.for_made_rows(placement, units_of(scale))
    if merger is not None:
        counts = merger.merged(counts)

    # Counts stay narrow until they arrive.
    narrow = counts.astype(np.min_scalar_type(int(counts.max())))
    rows = _Rows(narrow, np.column_stack([*estimates.values()]).astype(float))
    bins = counts.shape[1]
    shared = _Shared(noise_for(bootstrap, bins, side=0), for_scores)
    if has_baseline:
        baseline = rows.within(slice(-1, None)), noise_for(bootstrap, bins, side=1)
        rankings = [scorer.ranking(name, placement.positions) for name in estimates]
        shared = shared._replace(baseline=baseline, rankings=rankings)

    all_found = _on_devices(_Known(recipe, tuple(estimates)), bootstrap, rows, shared, scorer)
    spreads, differences = {}, {}
    for name, (bias, error, series) in zip(estimates, all_found, strict=True):
        spreads[name] = Spread(series[0].T, bias, error)
        if has_baseline:
            _, for_low, for_high = series
            differences[name] = np.array([for_low[:, 0], for_high[:, 1]])
    return spreads, differences


def _on_devices(
    known: _Known, bootstrap: Bootstrap, rows: _Rows, shared: _Shared, scorer: Scorer
) -> list[_Found[np.ndarray]]:
    """Work out each measure's results, with percentiles for their series."""
    mesh = scorer.engine.mesh()
    pace = pace_for(mesh, len(rows.counts), shared.noise.normal.size, made_there=True)
    if are_accelerators(mesh):
        program = Program(_resample, (known._replace(level=bootstrap.level),))
        return map_rows(program, rows, shared, mesh, pace)

    program = Program(_resample, (known,))
    step = max(1, _SCORES_SORTED_AT_ONCE // (bootstrap.replicates * len(known.names)))
    parts = []
    for start in range(0, len(rows.counts), step):
        by_measure = map_rows(program, rows.within(slice(start, start + step)), shared, mesh, pace)
        parts.append([_with_percentiles(bootstrap, found) for found in by_measure])
    return jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)


def noise_for(bootstrap: Bootstrap, bins: int, side: int) -> Noise:
    """Draw the numbers that all rows on one side of a comparison share."""
    normal = bootstrap.generator(side).standard_normal((bootstrap.replicates, bins))
    # All rows would share a chance error in these two moments, so there is none.
    normal = (normal - normal.mean(axis=0)) / normal.std(axis=0)
    table = np.zeros((_TABLED_COUNTS, *normal.shape), np.uint8)
    for count in range(1, _TABLED_COUNTS):
        table[count] = _thresholds(count).searchsorted(normal)
    return Noise(normal, table)


@cache
def _thresholds(count: int) -> np.ndarray:
    """Return the normal numbers above which a draw for this count exceeds 0, 1, 2 and so on."""
    draws = range(_LARGEST_TABLED_DRAW + 1)
    chances = [math.exp(-count) * count**draw / math.factorial(draw) for draw in draws]

    # Summed from the far end, the small chances of the upper tail keep their digits.
    chances_of_at_least = np.cumsum(chances[::-1])[::-1]
    chances_of_more = chances_of_at_least[1:]
    quantiles = [NormalDist().inv_cdf(chance) for chance in chances_of_more]
    return -np.array(quantiles)  # from the lower tail to the upper


def draw(counts: Float[Array, "rows bins"], noise: Noise) -> Float[Array, "rows replicates bins"]:
    """Return the Poisson quantiles for these counts at the normal numbers."""
    counts = counts[:, None]
    z = noise.normal[None]
    # This is Giles's expansion, from "Approximation of the Inverse Poisson CDF" (2016).
    root = jnp.sqrt(counts)
    skew = 1 / 3 + z**2 / 6
    next_term = -(z / 36 + z**3 / 72) * (1 / jnp.maximum(root, 1))
    drawn = jnp.maximum(jnp.floor(counts + root * z + skew + next_term), 0)

    lines = jnp.minimum(counts, _TABLED_COUNTS - 1).astype(np.int32)
    looked_up = jnp.take_along_axis(noise.table, lines, axis=0, mode="clip")
    return jnp.where(counts < _TABLED_COUNTS, looked_up.astype(float), drawn)


def _resample(known: _Known, rows: _Rows, shared: _Shared) -> list[_Found[Array]]:
    """Draw, score and sum up one device's rows. A baseline is one more row, after them."""
    count = len(rows.counts)
    masses = draw(jnp.asarray(rows.counts, float), shared.noise)
    estimates = jnp.asarray(rows.estimates)
    if shared.baseline is not None:
        baseline, its_noise = shared.baseline
        masses = jnp.concatenate([masses, draw(jnp.asarray(baseline.counts, float), its_noise)])
        estimates = jnp.concatenate([estimates, baseline.estimates])
    masses = masses.astype(known.recipe.dtype)
    by_measure = score_made_rows(run, known.recipe, masses, shared.for_scores)
    # Or a GPU would fuse the solver into a sum, and write it out a dozen times.
    by_measure = lax.optimization_barrier(by_measure)

    # The replicates stay on the last axis, along which a GPU sorts fastest.
    all_found = []
    for index, (name, scores) in enumerate(zip(known.names, by_measure, strict=True)):
        drawn = jnp.asarray(scores, float)
        bias, error = bias_and_error(estimates[:, index, None], drawn, axis=1)
        series = [jnp.asarray(scores)]  # in float32, they sort in a fraction of the time
        if shared.baseline is not None:
            ranking = shared.rankings[index]
            rank = jnp.asarray if ranking is None else partial(percentiles_among, ranking)
            for_ends = sums_for_the_ends(_less_the_last, drawn.T, moves_for(name, bias), rank)
            series += [differences.T for differences in for_ends]
        found = _Found(bias, error, series)
        if known.level is not None:
            found = _with_percentiles(Bootstrap(known.level), found)
        all_found.append(jax.tree.map(lambda array: array[:count], found))
    return all_found


def _with_percentiles(bootstrap: Bootstrap, found: _Found[SameArray]) -> _Found[SameArray]:
    return found._replace(series=[bootstrap.percentiles(each, axis=1) for each in found.series])


def _less_the_last(added: Array, subtracted: Array) -> Array:
    """Take each row less the baseline, which is the last row."""
    return added - subtracted[:, -1:]
