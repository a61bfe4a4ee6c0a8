"""Whole commands, each in a process of its own."""

import os
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import duration, megabytes, python
from experiments.output import print_table

_MECJAX = ["-m", "mecjax"]
_VIEWS = [
    *("Extremely Liberal", "Liberal", "Slightly Liberal", "Moderate, Middle of the Road"),
    *("Slightly Conservative", "Conservative", "Extremely Conservative"),
]


def _waves(respondents: int = 75_699) -> pl.DataFrame:
    """The General Social Survey's file if MECJAX_DATA holds it, or else one of its shape."""
    if (real := Path(os.environ.get("MECJAX_DATA", "")) / "gss_polviews.csv.gz").exists():
        return pl.read_csv(real, infer_schema=False)
    print("Simulated respondents stand in for the General Social Survey.\n")
    rng = np.random.default_rng(0)
    wave = rng.integers(0, 35, respondents)
    design = {
        "vpsu": rng.integers(1, 3, respondents),
        "vstrat": 70 * wave + rng.integers(0, 70, respondents),
    }
    answers = rng.choice(_VIEWS, respondents)
    return pl.DataFrame(
        {"year": 1990 + wave, "polviews": answers, "wtssps": rng.gamma(4, 0.25, respondents)}
        | design
    )


def surveys() -> None:
    """35 waves with 1,000 replicates."""
    options = [
        "--items",
        "polviews",
        "--scale",
        "|".join(_VIEWS),
        "--by",
        "year",
        "--weight",
        "wtssps",
    ]
    kinds = {"no intervals": [], "`--ci`": ["--ci", "0.95"]}
    kinds["`--ci --strata --psu`"] = ["--ci", "0.95", "--strata", "vstrat", "--psu", "vpsu"]
    with tempfile.TemporaryDirectory() as folder:
        table, files = _waves(), [Path(folder) / f"{copies}.csv" for copies in (1, 10)]
        table.write_csv(files[0])
        pl.concat([table] * 10).write_csv(files[1])
        times = {
            k: [python([*_MECJAX, "survey", f, *options, *v], 2).seconds for f in files]
            for k, v in kinds.items()
        }
    plain = times["no intervals"][0]
    rows = (
        [k, duration(a), f"{a / plain:.2f}", duration(b), f"{b / a:.1f}"]
        for k, (a, b) in times.items()
    )
    print_table(
        ["`mecjax survey`", f"{len(table):,} respondents", "ratio", "ten times as many", "growth"],
        rows,
    )


# The same columns in and out, with the results already at hand.
_COPY = """
import sys, polars as pl
pl.scan_parquet(sys.argv[1]).sink_parquet(sys.argv[2])
"""
_READ = """
import sys, polars as pl
pl.scan_parquet(sys.argv[1]).select(pl.exclude("id").sum()).collect(engine="streaming")
"""


def _write_counts(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    million = pl.LazyFrame({f"r{i}": rng.integers(0, 200, 10**6, np.uint8) for i in range(1, 6)})
    pl.concat([million] * (rows // 10**6)).with_row_index("id").sink_parquet(path)


def streaming() -> None:
    """Parquet to Parquet, in float64. It needs 6 GB in the temporary folder."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        counts, scores, copy = (
            Path(folder) / f"{name}.parquet" for name in ("counts", "scores", "copy")
        )
        for size in (10**7, 10**8):
            _write_counts(counts, size)
            whole = python([*_MECJAX, "score", counts, "-o", scores], warm=False)
            files = (
                python(["-c", _READ, counts]).seconds + python(["-c", _COPY, scores, copy]).seconds
            )
            parts = [duration(files), f"{whole.seconds / files:.2f}"]
            rows.append([f"{size:,}", duration(whole.seconds), megabytes(whole.peak), *parts])
    print_table(
        ["rows", "`mecjax score`", "peak memory", "files alone", "ratio"],
        rows,
    )
