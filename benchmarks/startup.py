"""Whole processes with an empty compilation cache: how soon does the first answer come?"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import mecjax
from benchmarks.measure import duration, megabytes, python, timed_in_turn
from benchmarks.with_scipy import scipy_rows
from experiments.output import COLOURS, new_figure, print_table, save

cold = partial(python, warm=False)

_ROWS = "import numpy; rows = numpy.random.default_rng(0).integers(1, 99, ({}, 5)); "
_SCIPY_MOST = 10_000

# Each is a whole script, which imports only what it needs.
_SCRIPTS = {
    "mecjax": _ROWS + "import mecjax; mecjax.score(rows)",
    "numba": _ROWS + "from benchmarks.with_numba import numba_bisection as solve; "
    "solve(rows / rows.sum(1)[:, None], numpy.linspace(0, 1, 5), 2, 1.15)",
    "SciPy, row by row": _ROWS + "from benchmarks.with_scipy import scipy_rows as solve; "
    "solve(rows / rows.sum(1)[:, None], numpy.linspace(0, 1, 5), 2, 1.15)",
}


def startup() -> None:
    """Time small jobs beside the imports that they need."""
    rng, command = np.random.default_rng(0), ["-m", "mecjax"]
    numpy = "`import numpy`", cold(["-c", "import numpy"], 7).seconds
    imports = "its imports", cold(["-c", "import numpy, polars, typer, rich.table"], 7).seconds
    with tempfile.TemporaryDirectory() as folder:
        counts, people = Path(folder) / "counts.csv", Path(folder) / "people.csv"
        pl.DataFrame(rng.integers(1, 99, (1000, 5)), list("12345")).write_csv(counts)
        pl.DataFrame({"q": rng.integers(1, 6, 2000), "g": np.arange(2000) % 3}).write_csv(people)
        survey = ["survey", people, "--items", "q", "--scale", "1..5", "--by", "g", "--ci", 0.95]
        jobs = {
            "`mecjax.score`, 1,000 rows": (cold(["-c", _SCRIPTS["mecjax"].format(1000)], 7), numpy),
            "`mecjax score`, 1,000 rows": (cold([*command, "score", counts], 7), imports),
            "`mecjax survey --ci`, 2,000 people": (cold([*command, *survey], 7), imports),
        }
    rows = [
        [name, duration(ours.seconds), megabytes(ours.peak), other, f"{ours.seconds / seconds:.2f}"]
        for name, (ours, (other, seconds)) in jobs.items()
    ]
    one = partial(scipy_rows, x=np.linspace(0, 1, 5), alpha=2, beta=1.15)
    ours, scipy = timed_in_turn([mecjax.score, one], np.array([[0.12, 0.2, 0.4, 0.21, 0.07]]))
    ratio = f"{ours.seconds / scipy.seconds:.2f}"
    rows.append(["a later `score` of one row", duration(ours.seconds), "", "one SciPy call", ratio])
    print_table(["job", "time", "peak memory", "beside", "ratio"], rows)


def crossover() -> None:
    """A script that makes rows of five bins and scores them. SciPy stops at 10,000 rows."""
    sizes = [*(10**power for power in range(7)), 2 * 10**6, 3 * 10**6, 5 * 10**6, 10**7]
    figure, table = new_figure(5.5, 3.4), [[f"{size:,}", "", "", ""] for size in sizes]
    axes = figure.subplots()
    for column, (name, script) in enumerate(_SCRIPTS.items()):
        tried = [size for size in sizes if "SciPy" not in name or size <= _SCIPY_MOST]
        tried = [size for size in tried if name != "numba" or f"{size}"[0] == "1"]
        times = [cold(["-c", script.format(size)], 2 - (name == "numba")).seconds for size in tried]
        axes.loglog(tried, times, "o-", color=COLOURS[column], label=name)
        for size, seconds in zip(tried, times, strict=True):
            table[sizes.index(size)][column + 1] = duration(seconds)
    axes.set(xlabel="rows", ylabel="seconds for the whole process")
    axes.legend()
    print_table(["rows", *_SCRIPTS], table)
    save(figure, "crossover")
