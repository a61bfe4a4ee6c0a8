"""Every τ has one rule for ties."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kendalltau

import mecjax

pytestmark = [pytest.mark.accelerator, pytest.mark.parametrize("device", [None, "cpu"])]


def test_a_run_of_close_scores_is_one_tie(device):
    # At α = β = 1, the score of two bins is the smaller share.
    smaller = np.append(6e-14 * np.arange(1, 31), np.linspace(0.1, 0.4, 10))
    shares, ratings = np.column_stack([smaller, 1 - smaller]), np.arange(40)
    expected = kendalltau(smaller.round(3), ratings).statistic
    grid = mecjax.grid_search(shares, ratings, alphas=[1], betas=[1], device=device)
    assert_allclose([grid.best_tau, mecjax.kendall_tau(smaller, ratings)], expected)


def test_large_scores_tie_within_a_part_of_their_size(device):
    counts = np.random.default_rng(0).integers(1, 50, (12, 5))
    mirrored_too, ratings = np.vstack([counts, counts[:, ::-1]]), np.arange(24)
    scores = np.tile(mecjax.score(counts)["mec"], 2)
    options = {"alphas": [2], "betas": [1.15], "device": device}
    grid = mecjax.grid_search(mirrored_too, ratings, 1e7 * np.arange(5), **options)
    assert_allclose(grid.best_tau, kendalltau(scores, ratings).statistic)
