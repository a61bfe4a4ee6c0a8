"""Whole jobs: their CPU time, the part of it on the host, and what crosses to a device."""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from typing import Any
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl

import mecjax
from benchmarks.measure import duration
from experiments.output import print_table
from mecjax.defaults import PAPER_MEASURES
from mecjax.devices import copies, runner, threads
from mecjax.devices.engine import Engine
from mecjax.fitting.tau_matrix import tau_matrix
from mecjax.pipeline.corpus import CorpusJob, corpus_scores
from mecjax.scoring import corpus as on_devices
from mecjax.scoring.scorer import Scorer

Job = Callable[[], object]

_ROUNDS = 5
_ITEMS = 4500
_SHRUNK_ITEMS = 100_000
_SCORED_ROWS = 2_000_000
_PAPERS, _LARGER = on_devices.Corpus(100, 5), on_devices.Corpus(160, 5)
_GRID = {"alphas": np.linspace(1, 4, 301), "betas": np.linspace(1, 3, 201)}
_CELLS = 301 * 201


def _cpu_seconds(*jobs: Job, rounds: int = _ROUNDS) -> list[float]:
    """Return each job's least CPU time. They take turns, and the first turn compiles."""

    def once(job: Job) -> float:
        start = time.process_time()
        jax.block_until_ready(job())
        return time.process_time() - start

    turns = [[once(job) for job in jobs] for _ in range(rounds + 1)]
    return np.min(turns[1:], axis=0).tolist()


def _corpus(corpus: on_devices.Corpus, precision: str) -> Job:
    scorer = Scorer(precision=precision)
    return lambda: list(CorpusJob(corpus, scorer).frames(0, lambda _: None))


def _grid(items: int) -> Job:
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.ones(5), items)
    ratings = mecjax.score(shares)["mec"] + rng.normal(0, 0.01, items)
    return partial(mecjax.grid_search, shares, ratings, **_GRID, device="cpu")


def _intervals(resampling: Any) -> Job:
    rng = np.random.default_rng(0)
    counts = rng.multinomial(300, rng.dirichlet(np.full(5, 3), _ITEMS))
    item, answer = np.indices(counts.shape).reshape(2, -1)
    table = pl.DataFrame({"item_id": item, "q": answer, "people": counts.ravel()})

    def job() -> object:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of the bias
            options: dict[str, Any] = {"by": "item_id", "count": "people", "measures": "mec"}
            options |= {"ci": 0.95, "device": "cpu", "resampling": resampling}
            return mecjax.survey(table, "q", scale="0..4", **options)

    return job


def _score() -> Job:
    counts = np.random.default_rng(0).integers(1, 100, (_SCORED_ROWS, 5), np.uint8)
    return partial(mecjax.score, counts, device="cpu")


def _shrink() -> Job:
    rng = np.random.default_rng(0)
    counts = rng.multinomial(300, rng.dirichlet(np.full(5, 3), _SHRUNK_ITEMS))
    return partial(mecjax.score, counts, shrink=True, device="cpu")


def _compare() -> object:
    return tau_matrix(corpus_scores(_PAPERS, Scorer(PAPER_MEASURES)), Engine(), lambda _: None)


def _ratios() -> Iterator[tuple[str, float, str, float]]:
    """Yield the work, its seconds, what it stands beside, and the seconds of that."""
    further_rows = _LARGER.rows - _PAPERS.rows
    for precision in ("float64", "float32"):
        with jax.enable_x64(True):
            rows = jnp.asarray(mecjax.datasets.corpus() / 100, precision)
            jobs = _corpus(_PAPERS, precision), _corpus(_LARGER, precision)
            small, large, bare = _cpu_seconds(*jobs, partial(mecjax.mec, rows))
        work = f"a million further rows of `mecjax corpus`, {precision}"
        yield work, 1e6 * (large - small) / further_rows, "`mec`", 1e6 * bare / _PAPERS.rows
    poisson, usual = _cpu_seconds(_intervals("poisson"), _intervals("multinomial"), rounds=3)
    yield f"`--ci --resampling poisson` on {_ITEMS:,} items", poisson, "the default", usual


@dataclass
class _Meter:
    """Counts the CPU time inside compiled programs, their chunks, and the bytes that cross."""

    inside: float = 0
    chunks: int = 0
    up: int = 0
    down: int = 0

    def sending(self, send: Callable[..., Any], arrays: Any, *others: Any) -> Any:
        leaves = jax.tree.leaves(arrays)
        self.up += sum(leaf.nbytes for leaf in leaves if not isinstance(leaf, jax.Array))
        return send(arrays, *others)

    def running(self, program: Callable[..., Any], *arguments: Any) -> Any:
        start = time.process_time()
        results = jax.block_until_ready(program(*arguments))
        self.inside += time.process_time() - start
        return results

    def crossing(self, program: Callable[..., Any], *arguments: Any) -> Any:
        results = self.sending(lambda given: self.running(program, *given), arguments)
        self.chunks += 1
        self.down += sum(leaf.nbytes for leaf in jax.tree.leaves(results))
        return results


def _metered(job: Job) -> tuple[float, _Meter]:
    """Return a compiled job's CPU time. The host keeps to one thread, so that nothing overlaps."""
    job()
    meter = _Meter()
    sharded = runner.sharded
    sending = partial(meter.sending, copies.on_every_device)
    make_runs = partial(meter.running, on_devices._make_runs)
    with (
        patch.object(runner, "sharded", lambda *key: partial(meter.crossing, sharded(*key))),
        patch("mecjax.devices.rows.on_every_device", sending),
        patch.multiple(on_devices, on_every_device=sending, _make_runs=make_runs),
        patch.object(threads, "cores", lambda: 1),
    ):
        start = time.process_time()
        job()
        return time.process_time() - start, meter


def _all_metered(as_accelerator: str) -> dict[str, tuple[int, float, _Meter]]:
    """Return each job's rows, CPU time and meter. Compiled programs remember the setting."""
    os.environ["MECJAX_AS_ACCELERATOR"] = as_accelerator
    jobs = {
        "`corpus`, float64": (_LARGER.rows, _corpus(_LARGER, "float64")),
        "`corpus`, float32": (_LARGER.rows, _corpus(_LARGER, "float32")),
        "`score`, counts of one byte": (_SCORED_ROWS, _score()),
        "the grid on 200 histograms": (200 * _CELLS, _grid(200)),
        "`--ci`": (_ITEMS, _intervals("multinomial")),
        "`--ci --resampling poisson`": (_ITEMS, _intervals("poisson")),
        "`shrink`": (_SHRUNK_ITEMS, _shrink()),
        "`compare`": (_PAPERS.rows, _compare),
    }
    return {name: (rows, *_metered(job)) for name, (rows, job) in jobs.items()}


def _bytes(count: float) -> str:
    if count < 0.01:
        return "under 0.01"
    return f"{count:.2f}" if count < 1 else f"{count:,.0f}"


def _crossings() -> Iterator[list[str]]:
    """Run each job as a CPU does and as a GPU would, and yield its row of the table."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        on_a_cpu, as_a_gpu = pool.map(_all_metered, ["", "1"])
    for name, (rows, seconds, meter) in on_a_cpu.items():
        _, _, of_a_gpu = as_a_gpu[name]
        on_the_host = f"{1 - meter.inside / seconds:.0%}"
        each_way = _bytes(of_a_gpu.up / rows), _bytes(of_a_gpu.down / rows)
        yield [name, f"{rows:,}", duration(seconds), on_the_host, f"{of_a_gpu.chunks}", *each_way]


def jobs() -> None:
    """The CPU time of large jobs, and what would cross to a GPU and back."""
    rows = [
        [work, duration(own), beside, f"{own / other:.2f}"]
        for work, own, beside, other in _ratios()
    ]
    print_table(["work", "CPU time", "beside", "ratio"], rows)
    header = ["job", "rows", "CPU time", "on the host", "a GPU's chunks", "bytes a row up", "down"]
    print_table(header, list(_crossings()))
