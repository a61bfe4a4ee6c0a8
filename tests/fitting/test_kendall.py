from functools import cache
from itertools import permutations

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kendalltau

import mecjax
from mecjax.defaults import is_accelerator
from mecjax.devices.memory import OutOfMemoryError
from mecjax.devices.mesh import mesh_of
from mecjax.fitting import kendall_on_devices
from mecjax.fitting.kendall import tau_of_sums
from tests import oracle

EXPECTED = oracle.reference("kendall_values")


@cache
def corpus_scores():
    return mecjax.score(mecjax.datasets.corpus(), measures=list(EXPECTED["corpus_mean"]))


@pytest.mark.optimized
def test_each_measures_mean_on_the_corpus():
    means = {name: values.mean() for name, values in corpus_scores().items()}
    assert means == pytest.approx(EXPECTED["corpus_mean"], abs=1e-12)


@pytest.mark.optimized
def test_the_whole_matrix_on_the_corpus(cli):
    table = cli("compare").table
    rows = table.rows_by_key("measure", named=True, unique=True)
    assert len(EXPECTED["corpus"]) == 36
    for a, b, tau in EXPECTED["corpus"]:
        assert rows[a][b] == rows[b][a] == pytest.approx(tau, abs=2e-4)


def test_each_measure_against_the_experts():
    counts, ratings = mecjax.datasets.experts()
    scores = mecjax.score(counts.astype(np.int32), measures=list(EXPECTED["experts"]))
    taus = {name: mecjax.kendall_tau(values, ratings) for name, values in scores.items()}
    assert taus == pytest.approx(EXPECTED["experts"], abs=2e-4)


def test_rounding_noise_splits_no_tie():
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 6, (2, 80)) / 7
    x, y = (np.sign(v[:, None] - v) for v in (a, b))
    expected = (x * y).sum() / np.sqrt((x * x).sum() * (y * y).sum())
    noisy = a + rng.normal(0, 1e-15, 80)
    assert_allclose(mecjax.kendall_tau(noisy, b), expected, rtol=1e-12)
    assert abs(mecjax.kendall_tau(noisy, b, tolerance=0) - expected) > 1e-4


def test_a_constant_vector_has_no_tau():
    assert np.isnan(mecjax.kendall_tau([1, 1, 1], [1, 2, 3]))


@pytest.mark.parametrize(
    ("a", "message"), [([1, 2], "one length"), ([1, np.nan, 2], "a, row 1: the value is missing")]
)
def test_bad_vectors_are_refused(a, message):
    with pytest.raises(ValueError, match=message):
        mecjax.kendall_tau(a, [1, 2, 3])


@pytest.mark.accelerator
@pytest.mark.parametrize("count", [2, 3, 64, 65, 70_001])
def test_devices_count_as_scipy_does(count):
    """70,001 values have more pairs than an int32 holds."""
    generator = np.random.default_rng(count)
    untied = generator.normal(size=count)
    few_values = np.arange(count) % 3 + (untied > 1.0)
    vectors = [untied, -1e6 * untied, untied.round(1), few_values.astype(float), np.ones(count)]
    pairs = list(permutations(range(len(vectors)), 2))
    with_noise = [vector * (1 + 2e-16 * generator.integers(-9, 9, count)) for vector in vectors]
    sums = kendall_on_devices.sums_on_devices(with_noise, pairs, mesh_of(None))
    expected = [kendalltau(vectors[one], vectors[other]).statistic for one, other in pairs]
    assert_allclose(tau_of_sums(sums), expected, rtol=0, atol=1e-14)


@pytest.mark.accelerator
@pytest.mark.parametrize("has_room", [True, False])
def test_compare_counts_on_an_accelerator_that_has_room(has_room, cli, monkeypatch):
    counted_there = []
    sums_on_devices = kendall_on_devices.sums_on_devices

    def watched(*arguments):
        counted_there.append(True)
        if not has_room:
            raise OutOfMemoryError
        return sums_on_devices(*arguments)

    monkeypatch.setattr(kendall_on_devices, "sums_on_devices", watched)
    counts = np.random.default_rng(0).multinomial(8, [0.3, 0.3, 0.4], 500)
    pl.DataFrame(counts, ["1", "2", "3"]).write_csv("counts.csv")
    table = cli("compare", "counts.csv", "--measures", "mean,variance", "--device", "cpu").table
    assert bool(counted_there) == is_accelerator("cpu")

    sums, squares = counts @ [0, 1, 2], counts @ [0, 1, 4]
    tau = kendalltau(sums, 8 * squares - sums**2).statistic
    assert_allclose(table[:, 1:].to_numpy(), [[1, tau], [tau, 1]], atol=1e-14)
