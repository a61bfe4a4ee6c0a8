"""Run small jobs of each kind on the user's own devices, and hold them against the CPU."""

import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jax.sharding import Mesh

from mecjax.datasets.all_histograms import corpus
from mecjax.datasets.expert_ratings import experts
from mecjax.devices.engine import Engine
from mecjax.devices.mesh import are_accelerators, mesh_from
from mecjax.fitting.gradient import FitOptions, fit_study
from mecjax.fitting.grid import search
from mecjax.fitting.study import rated
from mecjax.scoring.corpus import Corpus, scored_corpus
from mecjax.scoring.scorer import Scorer

# NumPy scores this many rows itself, whatever is installed.
_CHECKED_CORPUS = Corpus(agents=40, bins=5)

# An accelerator that is through one corpus in less than this time gets the next.
_TIMED_CORPORA = [Corpus(agents=100, bins=5), Corpus(agents=400, bins=5)]
_LEAST_TIMED_SECONDS = 0.02

_ALPHAS_OF_THE_GRID = np.linspace(1, 4, 31)
_BETAS_OF_THE_GRID = np.linspace(1, 3, 21)

# The fit must find these again, from ratings that are the scores under them.
_TRUE_EXPONENTS = np.array([2.5, 1.5])


class JobFinding(NamedTuple):
    """The largest difference from the CPU in one job's results, and what is allowed."""

    job: str
    difference: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.difference <= self.limit


def job_findings() -> Iterator[JobFinding]:
    """Yield one for the corpus, one for the grid and one for a fit."""
    yield JobFinding("corpus", _difference_in_the_corpus(), limit=1e-12)
    yield JobFinding("grid", _difference_in_the_grid(), limit=1e-12)
    yield JobFinding("fit", _difference_in_a_fit(), limit=1e-5)


def _difference_in_the_corpus() -> float:
    parts = scored_corpus(_CHECKED_CORPUS, Scorer(), _CHECKED_CORPUS.rows, with_counts=False)
    on_devices = np.concatenate([part.scores["mec"] for part in parts])
    on_numpy = Scorer()(corpus(_CHECKED_CORPUS.agents, _CHECKED_CORPUS.bins)).scores["mec"]
    return float(np.abs(on_devices - on_numpy).max())


def _difference_in_the_grid() -> float:
    study = rated(*experts(), None)
    on_devices = search(study, _ALPHAS_OF_THE_GRID, _BETAS_OF_THE_GRID, Engine(always_jax=True))
    on_numpy = search(study, _ALPHAS_OF_THE_GRID, _BETAS_OF_THE_GRID, Engine())
    return float(np.abs(on_devices.tau - on_numpy.tau).max())


def _difference_in_a_fit() -> float:
    counts, _ = experts()
    alpha, beta = _TRUE_EXPONENTS
    study = rated(counts, Scorer(alpha=alpha, beta=beta)(counts).scores["mec"], None)
    fits = [
        fit_study(study, "squared", FitOptions(init=(2, 2)), Engine(device))
        for device in (None, "cpu")
    ]
    on_devices, on_cpu = np.array([(fit.alpha, fit.beta) for fit in fits])
    return float(np.abs([on_devices - on_cpu, on_devices - _TRUE_EXPONENTS]).max())


def rates(mesh: Mesh) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield each device's name, and the rows of the corpus that it alone scores in a second."""
    for device in mesh.devices:
        alone = mesh_from([device])
        by_precision = {name: _rows_a_second(alone, name) for name in ("float32", "float64")}
        yield f"{device.device_kind} {device.id}", by_precision


def _rows_a_second(mesh: Mesh, precision: str) -> float:
    scorer = Scorer(precision=precision)
    for histograms in _TIMED_CORPORA:
        seconds = min(_seconds(histograms, scorer, mesh) for _ in range(2))  # the first compiles
        if seconds >= _LEAST_TIMED_SECONDS or not are_accelerators(mesh):
            break
    return histograms.rows / seconds


def _seconds(histograms: Corpus, scorer: Scorer, mesh: Mesh) -> float:
    start = time.perf_counter()
    deque(scored_corpus(histograms, scorer, mesh=mesh), maxlen=0)
    return time.perf_counter() - start
