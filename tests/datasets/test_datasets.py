from itertools import product
from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mecjax import datasets


@pytest.mark.parametrize(("agents", "bins"), [(1, 1), (7, 2), (6, 3), (5, 4), (4, 4), (3, 7)])
def test_a_small_corpus_matches_brute_force(agents, bins):
    every = [list(row) for row in product(range(agents + 1), repeat=bins) if sum(row) == agents]
    assert datasets.corpus(agents, bins, canonical=False).tolist() == every
    assert datasets.corpus(agents, bins).tolist() == [row for row in every if row <= row[::-1]]


def test_the_papers_corpus_has_its_size():
    every = datasets.corpus(canonical=False)
    assert every.shape == (4_598_126, 5)
    assert (every.sum(axis=1) == 100).all()
    assert (np.diff(every @ 101 ** np.arange(5)[::-1]) > 0).all()
    assert len(datasets.corpus()) == 2_299_726


@pytest.mark.parametrize(
    ("agents", "bins", "message"),
    [
        (100, 10, f"{(comb(109, 9) + comb(54, 4)) // 2:,} rows"),
        (10**6, 10**4, r"about 10\^\d+ rows"),
        (0, 5, "`agents` must be"),
        (10, 2.5, "`bins` must be"),
    ],
)
def test_an_impossible_corpus_is_refused(agents, bins, message):
    with pytest.raises(ValueError, match=message):
        datasets.corpus(agents, bins)


def test_each_rating_is_a_mean_of_58_whole_numbers():
    counts, ratings = datasets.experts()
    assert_allclose(58 * ratings, (58 * ratings).round(), atol=58 * 5e-5)
    assert np.flatnonzero(counts.sum(axis=1) != 100).tolist() == [2, 4, 5, 9]
