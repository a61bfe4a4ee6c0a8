"""How often the 95% interval holds the true score, and whether its width is honest."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from scipy.stats import beta

import mecjax
from experiments.output import print_table

BINS = (5, 11, 101)
SIZES = (100, 500, 2000)
CAMPS = {"camps of 52 and 48": 0.52, "camps of 60 and 40": 0.6}
SHAPES = ("bell", "U-shaped", "heaped", *CAMPS)
SAMPLES = 1000


def population(shape: str, bins: int) -> np.ndarray:
    """Shares. A heaped population prefers round answers, the rounder the more."""
    edges, points = np.linspace(0, 1, bins + 1), np.arange(bins) * 100 / (bins - 1)
    if left := CAMPS.get(shape):
        return np.diff(left * beta.cdf(edges, 2, 18) + (1 - left) * beta.cdf(edges, 18, 2))
    shares = np.diff(beta.cdf(edges, *((0.5, 0.5) if shape == "U-shaped" else (2, 2))))
    if shape == "heaped":
        shares *= 1 + 5 * (points % 5 == 0) + 10 * (points % 10 == 0) + 20 * (points % 50 == 0)
    return shares / shares.sum()


def _survey(table: pl.DataFrame, bins: int, measure: str, **options: Any) -> pl.DataFrame:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of the bias
        scale = f"0..{bins - 1}"
        options.setdefault("by", "g")
        return mecjax.survey(table, "q", scale=scale, ci=0.95, measures=measure, **options)


def _counted(counts: np.ndarray) -> pl.DataFrame:
    group, answer = np.nonzero(counts)
    return pl.DataFrame({"g": group, "q": answer, "people": counts[group, answer]})


def _judged(result: pl.DataFrame, column: str, truth: float) -> tuple[float, float]:
    """The coverage, and the mean width over that of the estimates' own middle 95%."""
    estimate, low, high = (result[column + end].to_numpy() for end in ("", "_low", "_high"))
    covered = (low - 1e-12 <= truth) & (truth <= high + 1e-12)
    spread = np.ptp(np.quantile(estimate, [0.025, 0.975]))
    return covered.mean(), (high - low).mean() / spread


def survey_of_counts(counts: np.ndarray, measure: str = "mec", **options: Any) -> pl.DataFrame:
    """Score each row of counts as a group of a survey, with its 95% interval."""
    return _survey(_counted(counts), counts.shape[1], measure, count="people", **options)


def true_score(shares: np.ndarray, measure: str) -> float:
    """Return the population's own score."""
    value = float(mecjax.score(shares, measures=[measure])[measure])
    return value * (len(shares) - 1) if measure == "consensus" else value


def simple(
    shape: str, bins: int, size: int, measure: str = "mec", samples: int = SAMPLES, **options: Any
) -> tuple[float, float]:
    """Simple random samples."""
    shares = population(shape, bins)
    counts = np.random.default_rng([bins, size]).multinomial(size, shares, samples)
    return _judged(
        survey_of_counts(counts, measure, **options), measure, true_score(shares, measure)
    )


def weighted(bins: int, samples: int = SAMPLES) -> tuple[float, float]:
    """500 people, of whom the upper half is drawn twice as readily and weighs half as much."""
    shares, readiness = population("bell", bins), 1 + (np.arange(bins) > bins / 2)
    chances = shares * readiness / (shares @ readiness)
    table = _counted(np.random.default_rng(bins).multinomial(500, chances, samples))
    table = table.with_columns(w=1 / readiness[table["q"]])
    result = _survey(table, bins, "mec", count="people", weight="w")
    return _judged(result, "mec", true_score(shares, "mec"))


def clustered(bins: int, samples: int = SAMPLES) -> tuple[float, float]:
    """20 strata of 3 units. A unit's 15 people draw from shares of their own, around the truth."""
    shares, rng = population("bell", bins), np.random.default_rng(bins)
    table = _counted(rng.multinomial(15, rng.dirichlet(15 * shares, 60 * samples)))
    table = table.with_columns(unit="g", stratum=pl.col("g") // 3, g=pl.col("g") // 60)
    result = _survey(table, bins, "mec", count="people", strata="stratum", psu="unit")
    return _judged(result, "mec", true_score(shares, "mec"))


def difference(
    bins: int,
    samples: int = SAMPLES,
    shape: str = "bell",
    sizes: tuple[int, int] = (2000, 200),
    **options: Any,
) -> tuple[float, float]:
    """Between two samples from one population."""
    shares, rng = population(shape, bins), np.random.default_rng(bins)
    table = _long(rng.multinomial(sizes, shares, (samples, 2)), "g", "side", "q")
    options |= {"by": ["g", "side"], "count": "people", "baseline": "side=0"}
    result = _survey(table, bins, "mec", **options)
    return _judged(result.filter(side=1), "mec_diff", 0)


# Each group's shares of five answers. The groups are equally large.
GROUPS = {
    "two that are alike": [[10, 20, 40, 20, 10]] * 2,
    "two alike, each in two camps": [[45, 3, 4, 3, 45]] * 2,
    "ten that are alike": [[10, 20, 40, 20, 10]] * 10,
    "two that lean apart": [[15, 25, 35, 15, 10], [10, 15, 35, 25, 15]],
    "two far apart": [[60, 20, 10, 6, 4], [4, 6, 10, 20, 60]],
}
SHARES = ("mec_between", "variance_between")

# The people in each of ten waves.
GROWING = np.geomspace(100, 2000, 10).astype(int)


def _long(counts: np.ndarray, *names: str) -> pl.DataFrame:
    """A row for each count above 0, with its index along each axis."""
    indices = np.nonzero(counts)
    return pl.DataFrame(dict(zip(names, indices, strict=True)) | {"people": counts[indices]})


def between(groups: str, size: int, samples: int = SAMPLES) -> list[tuple[float, float]]:
    """The two shares between groups, in simple random samples."""
    cells = np.array([GROUPS[groups]])
    options = {"count": "people", "between": "part"}
    truth = _survey(_long(cells, "g", "part", "q"), 5, "mec", **options)
    drawn = np.random.default_rng(size).multinomial(size, cells.ravel() / cells.sum(), samples)
    result = _survey(
        _long(drawn.reshape(-1, *cells.shape[1:]), "g", "part", "q"), 5, "mec", **options
    )
    return [_judged(result, name, truth[name][0]) for name in SHARES]


def trend(shape: str, bins: int, samples: int = SAMPLES) -> tuple[float, float]:
    """Waves that grow while the population stays as it is."""
    rng = np.random.default_rng(bins)
    counts = rng.multinomial(GROWING, population(shape, bins), (samples, len(GROWING)))
    result = _survey(_long(counts, "g", "wave", "q"), bins, "mec", count="people", trend="wave")
    return _judged(result, "mec_trend", 0)


def trend_between(groups: str, samples: int = SAMPLES) -> list[tuple[float, float]]:
    """The same, for the shares between groups."""
    cells = np.array(GROUPS[groups])
    shape = samples, len(GROWING)
    drawn = np.random.default_rng(0).multinomial(GROWING, cells.ravel() / cells.sum(), shape)
    table = _long(drawn.reshape(*shape, *cells.shape), "g", "wave", "part", "q")
    result = _survey(table, 5, "mec", count="people", trend="wave", between="part")
    return [_judged(result, f"{name}_trend", 0) for name in SHARES]


def of_shares(samples: int) -> None:
    """Each cell has the coverage of `mec_between` and of `variance_between`."""
    rows = []
    for groups in GROUPS:
        cells = [
            *(between(groups, size, samples) for size in (100, 800)),
            trend_between(groups, samples),
        ]
        rows.append(
            [groups, *(" / ".join(f"{covered:.1%}" for covered, _ in own) for own in cells)]
        )
    print_table(["groups", "100 people", "800 people", "trend, 100 to 2,000"], rows)


def _cell(result: tuple[float, float]) -> str:
    return f"{result[0]:.1%} ({result[1]:.2f})"


def main(measure: str, samples: int, resampling: str) -> None:
    """Each cell has the coverage, and in brackets the width."""
    scales = (5,) if measure == "koudenburg" else BINS
    of_one = partial(simple, measure=measure, samples=samples, resampling=resampling)
    rows = [
        [shape, f"{size:,}", *(_cell(of_one(shape, bins, size)) for bins in scales)]
        for shape, size in product(SHAPES, SIZES)
    ]
    of_two = partial(difference, resampling=resampling)
    designs: dict[tuple[str, str], Callable[[int, int], tuple[float, float]]] = {}
    if resampling == "multinomial":
        designs = {("bell, weighted", "500"): weighted, ("bell, clustered", "900"): clustered}
        for shape in ("bell", "camps of 52 and 48"):
            designs[f"{shape}, trend", "100 to 2,000"] = partial(trend, shape)
    designs["bell, difference", "200 and 2,000"] = of_two
    camps = partial(of_two, shape="camps of 60 and 40", sizes=(100, 100))
    designs["60 and 40, difference", "100 and 100"] = camps
    for labels, design in designs.items() if measure == "mec" else ():
        rows.append([*labels, *(_cell(design(k, samples)) for k in BINS)])
    print_table(["population", "people", *(f"{bins} bins" for bins in scales)], rows)
    if measure == "mec" and resampling == "multinomial":
        of_shares(samples // 2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("measure", nargs="?", default="mec")
    parser.add_argument("--samples", type=int, default=SAMPLES)
    parser.add_argument("--resampling", default="multinomial")
    main(**vars(parser.parse_args()))
