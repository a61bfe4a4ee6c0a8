"""How often a trend or a share between groups has an interval without 0, where nothing differs."""

import warnings
from collections.abc import Callable

import numpy as np
import polars as pl

import mecjax
from experiments.output import print_table

SERIES = 400

POPULATIONS = {
    "bell": [6, 26, 36, 26, 6],
    "loved, 10 points": [1, 1, 1, 2, 5, 10, 20, 26, 20, 14],
    "two camps": [45, 3, 4, 3, 45],
    "three camps": [33, 0, 0, 34, 0, 0, 33],
    "90 to 10": [10, 0, 0, 0, 90],
    "97 to 3": [2, 0, 0, 1, 97],
}

Sizes = Callable[[np.random.Generator], np.ndarray]


def fixed(*sizes: int) -> Sizes:
    return lambda _: np.tile(sizes, (SERIES, 1))


def uneven(median: float, count: int) -> Sizes:
    return lambda rng: np.ceil(rng.lognormal(np.log(median), 0.7, (SERIES, count))).astype(int)


WAVES = {
    "1, 200, 200": fixed(1, 200, 200),
    "40 and 1,000": fixed(40, 1000),
    "12, from 40 to 800": fixed(*np.geomspace(40, 800, 12).astype(int)),
    "4 around 80": uneven(80, 4),
}
GROUPS = {
    "2 around 3": uneven(3, 2),
    "10 and 10": fixed(10, 10),
    "10 and 300": fixed(10, 300),
    "1, 2, 50, 50": fixed(1, 2, 50, 50),
    "12 around 20": uneven(20, 12),
}


def cell(option: str, sizes: Sizes, population: list[int]) -> str:
    """Give the false alarms among the intervals that are printed, and how many of all those are."""
    rng = np.random.default_rng(len(population))
    counts = rng.multinomial(sizes(rng), np.divide(population, sum(population)))
    series, part, answer = np.indices(counts.shape).reshape(3, -1)
    table = pl.DataFrame({"series": series, "part": part, "q": answer, "people": counts.ravel()})
    result = mecjax.survey(
        table,
        "q",
        scale=f"0..{len(population) - 1}",
        by="series",
        count="people",
        measures="mec",
        ci=0.95,
        replicates=400,
        trend="part" if option == "trend" else None,
        between="part" if option == "between" else None,
    )
    columns = ["mec_trend"] if option == "trend" else ["mec_between", "variance_between"]
    misses = [(pl.col(f"{name}_low") > 1e-9) | (pl.col(f"{name}_high") < 0) for name in columns]
    alarms = result.select(pl.any_horizontal(misses)).to_series().drop_nulls().to_numpy()
    return f"{alarms.mean():.0%} of {len(alarms)}" if len(alarms) else "none printed"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for option, noun, designs in (("trend", "waves", WAVES), ("between", "groups", GROUPS)):
        rows = [
            [name, *(cell(option, sizes, population) for population in POPULATIONS.values())]
            for name, sizes in designs.items()
        ]
        print_table([f"people in the {noun}", *POPULATIONS], rows)
