"""Which jobs run on JAX. Each one that does says so in a note."""

import logging
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax.devices import engine
from mecjax.devices.engine import Engine
from mecjax.devices.mesh import has_accelerator_plugin
from mecjax.histograms.bins import Bins
from mecjax.measures.table import MEASURES
from mecjax.pipeline.self_check.hard_rows import hard_rows
from mecjax.pipeline.stream import Job, scored_frames
from mecjax.tables.source import Batch, Source

ON_JAX = "Running on JAX, on "
ROWS = np.random.default_rng(0).integers(1, 99, (20, 5))
COUNTS, RATINGS = mecjax.datasets.experts()


@pytest.fixture
def runs_on_jax(caplog):
    caplog.set_level(logging.INFO, "mecjax")

    def check(call):
        caplog.clear()
        call()
        return ON_JAX in caplog.text

    return check


@pytest.fixture
def plugin_folder(tmp_path, monkeypatch):
    """A folder on the path, in which no plug-in is installed yet."""
    monkeypatch.setattr(sys, "path", [str(tmp_path)])
    has_accelerator_plugin.cache_clear()
    yield tmp_path
    has_accelerator_plugin.cache_clear()


@pytest.mark.parametrize(
    "call",
    [
        lambda: mecjax.score(ROWS, device="cpu"),
        lambda: mecjax.score(jnp.asarray(ROWS)),
        lambda: mecjax.score(list(jnp.asarray(ROWS))),
        lambda: mecjax.score(ROWS, jnp.linspace(0, 1, 5)),
        lambda: mecjax.score(ROWS, beta=jnp.float32(1.15)),
        lambda: mecjax.grid_search(COUNTS, RATINGS, alphas=2, betas=1.15, device="cpu"),
        lambda: mecjax.grid_search(COUNTS, jnp.asarray(RATINGS), alphas=2, betas=1.15),
    ],
)
def test_a_device_or_a_jax_array_means_jax(call, runs_on_jax):
    assert runs_on_jax(call)


def test_other_jobs_go_by_their_size(runs_on_jax, monkeypatch):
    monkeypatch.setattr(engine, "MOST_MASSES_ON_NUMPY", 19 * 5)
    assert runs_on_jax(lambda: mecjax.score(ROWS))
    assert not runs_on_jax(lambda: mecjax.score(ROWS[:19]))


def test_replicates_count_towards_the_size(runs_on_jax, monkeypatch):
    monkeypatch.setattr(engine, "MOST_MASSES_ON_NUMPY", 100 * 5)
    monkeypatch.setattr("mecjax.intervals.bootstrap.ENTRIES_AT_ONCE", 100)
    answers = pl.DataFrame({"q": np.arange(500) % 5})
    assert runs_on_jax(lambda: mecjax.survey(answers, "q", scale="0..4", ci=0.9, replicates=101))
    assert not runs_on_jax(lambda: mecjax.survey(answers, "q", scale="0..4", ci=0.9, replicates=99))


def test_the_sizes_are_those_of_the_manual():
    assert not Engine().uses_jax(5_000_000, 5)
    assert Engine().uses_jax(5_000_001, 5)
    assert not Engine().uses_jax(25_000, 100, pairwise=True)
    assert Engine().uses_jax(25_001, 100, pairwise=True)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("jax_plugins/xla_cuda13/__init__.py", "raise SystemExit"),
        ("vendor-1.0.dist-info/entry_points.txt", "[jax_plugins]\nvendor = vendor_plugin"),
    ],
)
def test_an_accelerators_plugin_is_found_and_leaves_the_size_alone(name, text, plugin_folder):
    (plugin_folder / name).parent.mkdir(parents=True)
    (plugin_folder / name).write_text(text)
    assert has_accelerator_plugin()
    assert not Engine().uses_jax(5_000_000, 5)


BROKEN_PLUGINS = {
    "as it loads": "def initialize():\n    raise RuntimeError('the driver is too old')",
    "as it starts": """
def start():
    open("started", "w").close()
    raise RuntimeError("the driver is too old")

def initialize():
    from jax.extend.backend import register_backend_factory
    register_backend_factory("rocm", start, priority=500, fail_quietly=False)
""",
}


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="a working plug-in would take over")
@pytest.mark.parametrize("when", BROKEN_PLUGINS)
def test_a_plugin_that_fails_is_told_of_unless_the_cpu_was_asked_for(when, tmp_path):
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "mock.py").write_text(BROKEN_PLUGINS[when])
    settings = os.environ | {"PYTHONPATH": str(tmp_path), "JAX_PLATFORMS": ""}

    def run(*options):
        command = [sys.executable, "-m", "mecjax", *options]
        done = subprocess.run(command, env=settings, cwd=tmp_path, capture_output=True, text=True)
        assert "Traceback" not in done.stderr
        return done.returncode, done.stderr

    job = "corpus", "--agents", "1", "--measures", "emd", "--device"
    status, notes = run(*job, "cpu")
    assert (status, "driver" in notes, (tmp_path / "started").exists()) == (0, False, False)
    status, notes = run(*job, "gpu")
    assert (status, "the driver is too old" in notes, "Install" in notes) == (2, True, False)
    status, notes = run("info")
    assert (status, "runs on the CPU" in notes, "the driver is too old" in notes) == (0, True, True)


def test_a_stream_of_unknown_length_moves_over_as_it_passes_the_size(runs_on_jax, monkeypatch):
    monkeypatch.setattr(engine, "MOST_MASSES_ON_NUMPY", 50 * 5)
    frame = pl.DataFrame(ROWS, list("abcde"))
    batches = [Batch(frame, range(20))] * 4
    source = Source("in", frame.columns, lambda _: iter(batches), numeric=frozenset("abcde"))
    results = scored_frames(source, Job(Bins(frame.columns, np.arange(5.0))))
    assert [runs_on_jax(lambda: next(results)) for _ in batches] == [False, False, True, True]


def test_a_repeated_call_gives_the_same_bits():
    rows = np.random.default_rng(0).random((30_000, 5), np.float32)
    results = {mecjax.score(rows, precision="float32")["mec"].tobytes() for _ in range(100)}
    assert len(results) == 1


def test_the_corpus_runs_on_jax_however_small(cli):
    assert cli("corpus", "--agents", 3).notes.count(ON_JAX) == 1
    assert cli("compare", "--agents", 3, "--measures", "emd,leik").notes.count(ON_JAX) == 1


def test_a_command_names_jax_once_and_only_if_it_runs(cli):
    Path("parts").mkdir()
    for name in "ab":
        pl.DataFrame(ROWS, list("12345")).write_parquet(f"parts/{name}.parquet")
    assert ON_JAX not in cli("score", "parts").notes
    assert cli("score", "parts", "--device", "cpu").notes.count(ON_JAX) == 1
    assert cli("score", "parts", "-o", "out", "--device", "cpu").notes.count(ON_JAX) == 1


@pytest.mark.parametrize("kind", ["even", "random"])
def test_both_engines_give_the_same_scores_and_ties(kind):
    masses, positions = hard_rows(500, 5, kind)
    masses = np.vstack([mecjax.datasets.corpus(12), masses]) if kind == "even" else masses
    names = [name for name in MEASURES if name not in ("mec_percentile", "bimodality")]
    names += ["mec(1,1)", "mec(3,4)"]
    results = [mecjax.score(masses, positions, measures=names, device=d) for d in (None, "cpu")]
    for name, values in results[0].items():
        assert_allclose(values, results[1][name], rtol=0, atol=1e-13, err_msg=name)
        if name != "consensus":
            assert mecjax.kendall_tau(values[:900], results[1][name][:900]) == 1, name
