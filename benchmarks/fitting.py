"""The grid, and the time and memory of large fits."""

from functools import partial

import numpy as np

import mecjax
from benchmarks.earlier import COMMIT, as_earlier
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


def _row(work: str, ours: Process, theirs: Process) -> list[str]:
    ratio = ours.cpu_seconds / theirs.cpu_seconds
    times = duration(ours.seconds), duration(ours.cpu_seconds)
    return [work, *times, megabytes(ours.peak), f"{ratio:.2f}"]


def fitting() -> None:
    """Time fits as whole processes, beside an earlier commit's CPU time, and one grid search."""
    earlier_command = python(["-c", as_earlier(_COMMAND)], warm=False)
    rows = [
        _row("`mecjax fit`", python(["-c", _COMMAND], warm=False), earlier_command),
        _row("the same, with a filled cache", python(["-c", _COMMAND], 2), earlier_command),
    ]
    for name, raters, choices in (("50 raters", 50, 0), ("100,000 choices", 0, 100_000)):
        script = _STUDY.format(histograms=2000, raters=raters, choices=choices)
        ours = python(["-c", script], warm=False)
        theirs = python(["-c", as_earlier(script)], warm=False)
        rows.append(_row(f"2,000 histograms, {name}", ours, theirs))

    search = partial(
        mecjax.grid_search, alphas=np.linspace(1, 4, 301), betas=np.linspace(1, 3, 201)
    )
    seconds = timed(search, *mecjax.datasets.experts()).seconds
    rows.append(["the 301 × 201 grid on the expert ratings", duration(seconds), "", "", ""])
    print_table(["work", "time", "CPU time", "peak memory", f"CPU time ÷ {COMMIT}"], rows)
