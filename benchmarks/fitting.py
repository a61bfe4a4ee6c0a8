"""The grid, and the time and memory of large fits."""

from functools import partial

import numpy as np

import mecjax
from benchmarks.measure import duration, megabytes, python, timed
from experiments.output import print_table

_STUDY = """
import mecjax, numpy
rng = numpy.random.default_rng(0)
masses = rng.dirichlet(numpy.ones(5), {histograms})
scores = mecjax.score(masses, beta=1.5)["mec"]
if {choices}:
    first, apart = rng.integers(1, {histograms}, (2, {choices}))
    pairs = numpy.column_stack([first, (first + apart) % {histograms}])
    right = rng.logistic(0, 0.25, {choices}) < -numpy.diff(numpy.log(scores[pairs]))[:, 0]
    fit = mecjax.fit_pairs(masses, numpy.where(right[:, None], pairs, pairs[:, ::-1]))
else:
    fit = mecjax.fit(masses, scores[:, None] + rng.normal(0, 0.01, ({histograms}, {raters})))
assert abs(fit.alpha - 2) < 0.3
"""


def fitting() -> None:
    """The grid from NumPy to NumPy, and large fits as whole processes."""
    search = partial(
        mecjax.grid_search, alphas=np.linspace(1, 4, 301), betas=np.linspace(1, 3, 201)
    )
    grid = timed(search, *mecjax.datasets.experts()).seconds
    rows = [["the 301 × 201 grid on the expert ratings", duration(grid), ""]]
    for raters, choices in ((10, 0), (50, 0), (0, 20_000), (0, 100_000)):
        done = python(["-c", _STUDY.format(histograms=2000, raters=raters, choices=choices)])
        name = f"2,000 histograms, {f'{raters} raters' if raters else f'{choices:,} choices'}"
        rows.append([name, duration(done.seconds), megabytes(done.peak)])
    print_table(["work", "time", "peak memory"], rows)
