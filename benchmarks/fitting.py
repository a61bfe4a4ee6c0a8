"""The grid, and the time and memory of large fits."""

from functools import partial

import numpy as np

import mecjax
from benchmarks.measure import Process, duration, megabytes, python, timed
from experiments.output import print_table

_COMMAND = """
import mecjax
import runpy, sys
sys.argv[1:] = ["fit"]
runpy.run_module(mecjax.__name__, run_name="__main__")
"""

_STUDY = """
import mecjax
import numpy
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


FIT_SCRIPTS = {
    "`mecjax fit`": _COMMAND,
    "2,000 histograms, 50 raters": _STUDY.format(histograms=2000, raters=50, choices=0),
    "2,000 histograms, 100,000 choices": _STUDY.format(histograms=2000, raters=0, choices=100_000),
}


def _row(work: str, process: Process) -> list[str]:
    return [work, duration(process.seconds), duration(process.cpu_seconds), megabytes(process.peak)]


def fitting() -> None:
    """Time fits as whole processes, and one grid search."""
    rows = [_row(name, python(["-c", script], warm=False)) for name, script in FIT_SCRIPTS.items()]
    rows.append(_row("`mecjax fit`, with a filled cache", python(["-c", _COMMAND], 2)))

    search = partial(
        mecjax.grid_search, alphas=np.linspace(1, 4, 301), betas=np.linspace(1, 3, 201)
    )
    seconds = timed(search, *mecjax.datasets.experts()).seconds
    rows.append(["the 301 × 201 grid on the expert ratings", duration(seconds), "", ""])
    print_table(["work", "time", "CPU time", "peak memory"], rows)
