"""Whole jobs on a GPU, beside the same machine's CPU."""

import tempfile
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import polars as pl

import mecjax
from benchmarks.measure import duration, python, timed
from mecjax.defaults import PAPER_MEASURES
from mecjax.devices.engine import Engine
from mecjax.fitting.tau_matrix import tau_matrix
from mecjax.intervals.bootstrap import Bootstrap
from mecjax.intervals.poisson import poisson_spreads
from mecjax.pipeline.corpus import corpus_scores
from mecjax.scoring.corpus import Corpus, scored_corpus
from mecjax.scoring.mixture import fit_mixture
from mecjax.scoring.posterior import posterior_means
from mecjax.scoring.scorer import Scorer
from mecjax.scoring.units import AS_GIVEN

# The CPU gets this part of the rows of the longest jobs, and its time is scaled up.
_PART_FOR_THE_CPU = 1 / 16


def _items(count: float) -> np.ndarray:
    generator = np.random.default_rng(0)
    return generator.poisson(300 * generator.dirichlet(np.ones(5), int(count) + 1)) + 1


def _score(rows: float, device: Any) -> Callable[[], object]:
    counts = np.random.default_rng(0).integers(1, 100, (int(rows), 5), np.uint8)
    return partial(mecjax.score, counts, device=device)


def _score_in_place(rows: float, device: Any) -> Callable[[], object]:
    with jax.default_device(device):
        masses = 1 + jax.random.uniform(jax.random.key(0), (int(rows), 5))
    return partial(mecjax.score, masses, precision="float32")


def _corpus(precision: str, rows: float, device: Any) -> Callable[[], object]:
    """Take the corpus of five bins whose count of rows is nearest to this."""
    corpora = [Corpus(agents, 5) for agents in range(1, 700)]
    nearest = min(corpora, key=lambda corpus: abs(corpus.rows - rows))
    scorer = Scorer(precision=precision, engine=Engine(device))
    return lambda: deque(scored_corpus(nearest, scorer), maxlen=0)


def _poisson(precision: str, items: float, device: Any) -> Callable[[], object]:
    counts = _items(items)
    scorer = Scorer(precision=precision, engine=Engine(device))
    scores = mecjax.score(counts)
    return partial(poisson_spreads, scorer, Bootstrap(), np.arange(5.0), counts, scores, False)


def _shrink(items: float, device: Any) -> Callable[[], object]:
    counts = _items(items)
    mixture = fit_mixture(counts[:2000])
    return partial(posterior_means, mixture, Scorer(engine=Engine(device)), counts, None, AS_GIVEN)


def _taus(rows: float, device: Any) -> Callable[[], object]:
    scores = corpus_scores(Corpus(100, 5), Scorer(PAPER_MEASURES))
    scores = {name: values[: int(rows)] for name, values in scores.items()}
    return lambda: tau_matrix(dict(scores), Engine(device), lambda _: None)


def job_rows(scale: float) -> Iterator[list[str]]:
    """Yield each job, its times once compiled on the GPU and on the CPU, and their ratio."""
    large_corpus = Corpus(600, 5).rows
    jobs: list[tuple[str, Callable[..., Any], float, float]] = [
        ("`score`, 2 million rows of uint8", _score, 2e6, 1),
        ("`score`, 50 million rows of uint8", _score, 5e7, 1),
        ("the same from a float32 array on the device", _score_in_place, 5e7, 1),
    ]
    for precision in ("float64", "float32"):
        name = f"the corpus of 600 agents, {precision}"
        jobs.append((name, partial(_corpus, precision), large_corpus, _PART_FOR_THE_CPU))
        name = f"Poisson intervals for a million items, {precision}"
        jobs.append((name, partial(_poisson, precision), 1e6, _PART_FOR_THE_CPU))
    jobs.append(("`shrink` on 200,000 items, after the mixture", _shrink, 2e5, 1))
    jobs.append(("the 36 τ of `compare`", _taus, Corpus(100, 5).rows, 1))

    for name, job, rows, part in jobs:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            on_the_gpu = timed(job(scale * rows, jax.default_backend())).seconds
            on_the_cpu = timed(job(scale * rows * part, "cpu")).seconds / part
        yield [name, duration(on_the_gpu), duration(on_the_cpu), f"{on_the_cpu / on_the_gpu:.1f}"]


def command_rows(scale: float) -> Iterator[list[str]]:
    """Yield each command, and its seconds on the GPU and the CPU: first runs, then later ones."""
    with tempfile.TemporaryDirectory() as folder:
        counts, scores = Path(folder, "counts.parquet"), Path(folder, "scores.parquet")
        rows = np.random.default_rng(0).integers(1, 100, (int(5e7 * scale), 5), np.int32)
        pl.DataFrame(rows, list("12345")).write_parquet(counts)
        commands: dict[str, list[object]] = {
            "`corpus`": ["corpus"],
            "`corpus --agents 400`": ["corpus", "--agents", round(400 * scale**0.25)],
            "`compare`": ["compare", "--agents", round(100 * scale**0.25)],
            "`fit`": ["fit"],
            "`score`, 50 million rows of Parquet": ["score", counts, "-o", scores],
        }
        for name, command in commands.items():
            devices = jax.default_backend(), "cpu"
            lines = [["-m", "mecjax", *command, "--device", device] for device in devices]
            first = [python(line, warm=False).seconds for line in lines]
            later = [python(line, repeats=2).seconds for line in lines]
            yield [name, *(f"{seconds:.1f} s" for seconds in first + later)]
