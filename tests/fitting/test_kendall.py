from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mecjax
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
