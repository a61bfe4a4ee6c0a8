"""Chunks follow the free memory, and a job goes on when that runs out."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax.devices import runner
from mecjax.devices.chunks import chunk_sizes, pace_for
from mecjax.scoring.corpus import Corpus, scored_corpus
from mecjax.scoring.scorer import Scorer

pytestmark = pytest.mark.accelerator

XLA_SAYS = "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1073741824 bytes."


def card(free_bytes):
    """Return a mesh of one GPU, as far as the choice of chunks looks at it."""
    stats = {"bytes_limit": 60 * 2**30, "bytes_in_use": 60 * 2**30 - free_bytes}
    device = SimpleNamespace(platform="gpu", memory_stats=lambda: stats)
    return SimpleNamespace(devices=[device], size=1)


@pytest.fixture
def memory(monkeypatch):
    """After `good_chunks`, any chunk of more than `most_rows` for each device fails."""
    memory = SimpleNamespace(
        most_rows=0, good_chunks=0, failures=0, error=jax.errors.JaxRuntimeError
    )
    sharded = runner.sharded

    def limited(program, mesh):
        def call(rows, shared):
            size = getattr(rows, "size", None) or len(jax.tree.leaves(rows)[0]) // mesh.size
            memory.good_chunks -= 1
            if size > memory.most_rows and memory.good_chunks < 0:
                memory.failures += 1
                raise memory.error(XLA_SAYS)
            return sharded(program, mesh)(rows, shared)

        return call

    monkeypatch.setattr(runner, "sharded", limited)
    monkeypatch.setattr(runner, "_paces_that_fit", {})
    return memory


def test_a_card_makes_chunks_of_about_2_to_the_27_entries_with_an_odd_count_of_rows():
    for entries_a_row in (4, 5, 6, 640, 5000):
        rows = pace_for(card(50 * 2**30), 10**10, entries_a_row, made_there=True).rows
        assert rows * entries_a_row == pytest.approx(2**27, rel=1e-3)
        assert {size % 2 for size in chunk_sizes(card(2**35), entries_a_row)} == {1}


@pytest.mark.parametrize("free_bytes", [2**30, 3 * 10**8, 10**6])
def test_chunks_follow_the_free_memory(free_bytes):
    rows = pace_for(card(free_bytes), 10**10, 5, made_there=True).rows
    bytes_in_float64 = rows * 5 * 8
    assert free_bytes / 20 < bytes_in_float64 < free_bytes / 4


def test_a_full_card_is_still_given_a_row():
    assert pace_for(card(0), 1000, 5).rows == 1


@pytest.mark.parametrize("error", [jax.errors.JaxRuntimeError, ValueError])
@pytest.mark.parametrize("good_chunks", [0, 2])
def test_a_job_goes_on_in_halved_chunks(good_chunks, error, memory):
    memory.most_rows, memory.good_chunks, memory.error = 20_000, good_chunks, error
    masses = np.column_stack([np.arange(1.0, 2_000_001), np.ones(2_000_000)])
    masses[[5, -1]] = 0
    with pytest.warns(RuntimeWarning, match="2 all-zero rows; the first is row 5"):
        scores = mecjax.score(masses, measures="emd", device="cpu")["emd"]
    assert memory.failures
    assert_allclose(scores, np.where(masses[:, 1], 1 / (masses[:, 0] + 1), np.nan), rtol=1e-12)


def test_the_next_batch_starts_with_chunks_that_fit(memory):
    memory.most_rows = 5000
    failures = []
    for _ in range(2):
        mecjax.score(np.ones((600_000, 2)), measures="emd", device="cpu")
        failures.append(memory.failures)
    assert failures[0] == failures[1] > 0


def test_the_corpus_loses_and_repeats_no_row(memory):
    memory.most_rows, memory.good_chunks = 2000, 1
    histograms = Corpus(agents=50, bins=5, canonical=False)
    parts = list(scored_corpus(histograms, Scorer("mean"), histograms.rows))
    assert memory.failures
    counts = np.concatenate([part.counts for part in parts])
    assert np.array_equal(counts, mecjax.datasets.corpus(50, canonical=False))
    assert sum(part.totals["mean"].sum for part in parts) / len(counts) == pytest.approx(3)


def test_it_is_an_error_only_if_one_row_does_not_fit(memory):
    memory.most_rows = 1
    assert mecjax.score([[1, 3]] * 9, measures="mean", device="cpu")["mean"].tolist() == [0.75] * 9
    memory.most_rows = 0
    with pytest.raises(
        ValueError, match=r"does not fit into the free memory of .*cpu, even one row"
    ):
        mecjax.score([[1, 3]] * 9, measures="mean", device="cpu")


def test_another_error_of_xla_is_not_taken_for_lack_of_memory(memory):
    memory.error = lambda _: jax.errors.JaxRuntimeError("INTERNAL: the kernel failed")
    with pytest.raises(jax.errors.JaxRuntimeError, match="the kernel failed"):
        mecjax.score([[1, 3]], measures="mean", device="cpu")
    assert memory.failures == 1
