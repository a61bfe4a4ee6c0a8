"""Whole jobs, with each chunk's program compiled for a GPU and run on NumPy."""

from functools import partial

import jax
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax.devices import runner
from tests import oracle
from tests.gpu_programs.on_numpy import as_on_a_gpu

COUNTS = np.random.default_rng(0).poisson(30, (40, 5))


@pytest.fixture(autouse=True)
def on_a_gpu(monkeypatch):
    def sharded(program, _mesh):
        def call(rows, shared):
            arguments = jax.device_get((rows, shared))
            with jax.set_mesh(None):
                return as_on_a_gpu(partial(program.function, *program.static), *arguments)

        return call

    monkeypatch.setattr(runner, "sharded", sharded)
    monkeypatch.setattr("mecjax.devices.copies._FEWEST_PINNED_BYTES", np.inf)
    monkeypatch.setenv("MECJAX_AS_ACCELERATOR", "1")


@pytest.mark.parametrize(("precision", "limit"), [("float32", 2e-5), ("float64", 1e-11)])
def test_scores(precision, limit):
    scores = mecjax.score(COUNTS, measures="mec,consensus", precision=precision, device="cpu")
    values, points = np.transpose([oracle.plain(row / row.sum()) for row in COUNTS])
    assert_allclose(scores["mec"], values, rtol=limit)
    assert_allclose(scores["consensus"], points, atol=5 * limit)


@pytest.mark.parametrize(("mass", "cause"), [(np.nan, "the value is missing"), (-1, "-1 is neg")])
def test_a_bad_mass_is_found(mass, cause):
    masses = COUNTS.astype(float)
    masses[17, 3] = mass
    with pytest.raises(ValueError, match=f"row 17, bin 3: {cause}"):
        mecjax.score(masses, device="cpu")


def test_empty_rows_are_counted():
    masses = (COUNTS * (np.arange(40) % 13 > 0)[:, None])[1:].astype(np.uint8)
    with pytest.warns(RuntimeWarning, match="3 all-zero rows; the first is row 12"):
        mecjax.score(masses, device="cpu")


def test_the_corpus_and_the_comparison_of_its_measures(cli):
    shares = mecjax.datasets.corpus(8) / 8
    values = oracle.on_shares(shares)
    assert cli("corpus", "--agents", 8).table["mean"][0] == pytest.approx(values.mean(), rel=1e-11)
    table = cli("compare", "--agents", 8, "--measures", "mec,mean").table
    tau = mecjax.kendall_tau(values, shares @ np.arange(5))
    assert table["mean"][0] == pytest.approx(tau, abs=1e-14)


def test_shrunk_scores_are_numpys():
    on_numpy = mecjax.score(COUNTS // 10, shrink=True)["mec"]
    assert_allclose(mecjax.score(COUNTS // 10, shrink=True, device="cpu")["mec"], on_numpy, 1e-11)


def test_poisson_intervals_are_a_cpus(monkeypatch):
    group, answer = np.indices(COUNTS.shape).reshape(2, -1)
    table = pl.DataFrame({"g": group, "q": answer, "people": COUNTS.ravel()})
    options = {"by": "g", "count": "people", "ci": 0.9, "replicates": 200, "resampling": "poisson"}
    found = mecjax.survey(table, "q", scale="0..4", **options)
    monkeypatch.undo()
    expected = mecjax.survey(table, "q", scale="0..4", **options)
    for end in ("mec_low", "mec_high"):
        assert_allclose(found[end], expected[end], rtol=1e-10)


def test_the_grid():
    found = mecjax.grid_search(*mecjax.datasets.experts(), alphas=[1, 2], betas=1.15, device="cpu")
    assert found.tau[1, 0] == pytest.approx(0.8857, abs=5e-5)
