"""Rating logs: `mecjax survey` beside Polars' variance by item, as whole processes."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import Process, duration, megabytes, python
from experiments.output import print_table

_VARIANCE = """
import sys, polars as pl
by_film = pl.scan_parquet(sys.argv[1]).group_by("film").agg(pl.len(), pl.col("stars").var())
by_film.collect().write_parquet(sys.argv[2])
"""

# Ratings and items.
_LOGS = ((10_000_000, 1_000_000), (10_000_000, 100_000), (40_000_000, 100_000))
_RATINGS_AT_ONCE = 5_000_000


def write_log(path: Path, ratings: int, items: int) -> None:
    """Write a shuffled log with text ids. An item's popularity falls with its rank, as Zipf's."""
    rng = np.random.default_rng(0)
    names = pl.Series([f"film-{number:08x}" for number in rng.permutation(items)])
    popularity = 1 / (np.arange(items) + 100)
    steps = rng.dirichlet([1, 1, 2, 3, 3], items).cumsum(axis=1)[:, :-1]

    parts = []
    for start in range(0, ratings, _RATINGS_AT_ONCE):
        item = rng.choice(items, _RATINGS_AT_ONCE, p=popularity / popularity.sum())
        if start == 0:
            item[:items] = np.arange(items)
            rng.shuffle(item)
        stars = 1 + (rng.random((len(item), 1)) > steps[item]).sum(axis=1)
        parts.append(pl.DataFrame({"film": names[item], "stars": stars.astype(np.int8)}))
    pl.concat(parts).write_parquet(path)


def _cells(ours: Process, beside: Process) -> list[str]:
    ratio = ours.cpu_seconds / beside.cpu_seconds
    return [duration(ours.cpu_seconds), f"{ratio:.2f}"]


def logs() -> None:
    """Time logs from Parquet to Parquet, with an empty compilation cache."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        log, result = Path(folder, "log.parquet"), Path(folder, "result.parquet")
        survey = ["-m", "mecjax", "survey", log, "--items", "stars", "--by", "film"]
        survey += ["--scale", "1..5", "-o", result]
        for ratings, items in _LOGS:
            write_log(log, ratings, items)
            variance = python(["-c", _VARIANCE, log, result], 3)
            plain = python(survey, 3, warm=False)
            with_intervals = python([*survey, "--ci", 0.95], warm=False)
            sizes = f"{ratings:,}", f"{items:,}", megabytes(plain.peak)
            rows.append([*sizes, *_cells(plain, variance), *_cells(with_intervals, plain)])
    header = ["ratings", "items", "peak memory", "CPU time", "÷ Polars", "with `--ci`", "÷ without"]
    print_table(header, rows)
