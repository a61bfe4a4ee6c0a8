"""The grid beside the corpus, and the memory of a large fit."""

from functools import partial

import numpy as np

import mecjax
from benchmarks.measure import duration, megabytes, python, timed
from experiments.output import print_table

_LARGE_FIT = """
import mecjax, numpy
rng = numpy.random.default_rng(0)
masses = rng.dirichlet(numpy.ones(5), 10_000)
mecjax.fit(masses, mecjax.score(masses)["mec"] + rng.normal(0, 0.01, 10_000))
"""


def fitting() -> None:
    """Both the grid and the corpus are in float64, from NumPy to NumPy."""
    search = partial(
        mecjax.grid_search, alphas=np.linspace(1, 4, 301), betas=np.linspace(1, 3, 201)
    )
    grid = timed(search, *mecjax.datasets.experts()).seconds
    corpus = timed(mecjax.score, mecjax.datasets.corpus()).seconds
    large = python(["-c", _LARGE_FIT])
    rows = [
        [
            "the 301 × 201 grid on the expert ratings",
            duration(grid),
            f"{grid / corpus:.2f} of the corpus's time",
        ],
        [
            "`fit` on 10,000 histograms, whole process",
            duration(large.seconds),
            f"peak {megabytes(large.peak)}",
        ],
    ]
    print_table(["work", "time", ""], rows)
