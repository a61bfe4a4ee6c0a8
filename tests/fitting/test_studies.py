"""From the arguments of a fit to the pairs that it sees."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mecjax
from mecjax.fitting.study import rated
from tests import oracle

COUNTS, RATINGS = mecjax.datasets.experts()
LABELS = list("abcdefghijklmno")
FRAME = pd.DataFrame(COUNTS, LABELS)


def tau(masses, ratings, positions=None):
    return mecjax.grid_search(masses, ratings, positions, alphas=2, betas=1.15).best_tau


@pytest.mark.parametrize("kind", [pd.Series, pd.DataFrame])
def test_pandas_ratings_are_aligned_by_their_labels(kind):
    shuffled = kind(RATINGS, LABELS).sample(frac=1, random_state=0)
    assert tau(FRAME, shuffled) == pytest.approx(0.8857, abs=5e-5)
    assert mecjax.fit(FRAME, shuffled).tau == pytest.approx(0.8857, abs=5e-5)


def test_a_frame_of_positions_is_aligned_too():
    positions = pd.DataFrame(np.outer(range(1, 16), range(5)), LABELS)
    assert tau(FRAME, RATINGS, positions[::-1]) == tau(COUNTS, RATINGS, positions.to_numpy())


@pytest.mark.parametrize("labels", [range(15), [*LABELS[1:], "z"], [*LABELS[1:], "b"]])
def test_other_labels_go_by_position_with_a_warning(labels):
    with pytest.warns(RuntimeWarning, match="paired by position"):
        assert tau(FRAME, pd.Series(RATINGS, labels)) == pytest.approx(0.8857, abs=5e-5)


def leads(study):
    """The table of how many more raters put one item above another than below it."""
    pairs, table = study.pairs, np.zeros((len(study.shares),) * 2)
    np.add.at(table, (pairs.first, pairs.second), pairs.lead)
    return table - table.T


@pytest.mark.parametrize(("items", "raters", "repeats"), [(30, 300, 1), (447, 9, 1), (210, 5, 3)])
def test_every_pair_of_histograms_has_the_judgements_of_every_rater(items, raters, repeats):
    rng = np.random.default_rng(0)
    masses = np.column_stack([np.arange(1, items + 1), np.full(items, items)])
    ratings = rng.integers(1, 8, (items, repeats, raters)).astype(float)
    ratings[:, :, 1:][rng.random((items, repeats, raters - 1)) < 0.2] = np.nan
    study = rated(masses.repeat(repeats, axis=0), ratings.reshape(-1, raters), None)
    signs = np.sign(ratings[:, None, :, None] - ratings[None, :, None, :])
    assert_array_equal(leads(study), np.nansum(signs, axis=(2, 3, 4)))


def test_a_sample_of_pairs_stands_for_them_all():
    rng = np.random.default_rng(0)
    masses = rng.dirichlet(np.ones(5), 900)
    ratings = oracle.on_shares(masses)[:, None] + rng.normal(0, 0.02, (900, 30))
    study = rated(masses, ratings, None)
    scores = oracle.on_shares(study.shares, None, 3, 2)
    assert 90_000 < len(study.pairs.first) <= 100_000
    assert_allclose(study.pairs.tau_sums(scores[None]), study.tau_sums(scores[None]), rtol=2e-3)
