from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kendalltau

import mecjax
from mecjax.fitting.descent import Runs
from mecjax.fitting.gradient import DEFAULT_STARTS
from mecjax.fitting.study import rated
from mecjax.fitting.uncertainty import leave_out_tau
from tests import oracle

COUNTS, RATINGS = mecjax.datasets.experts()


def test_the_papers_grid():
    alphas, betas = np.arange(100, 401) / 100, np.arange(100, 301) / 100
    grid = mecjax.grid_search(COUNTS, RATINGS, alphas=alphas, betas=betas)
    assert grid.tau.shape == (301, 201)
    assert grid.best_tau == pytest.approx(0.8857, abs=5e-5)
    assert len(grid.best) == 84
    assert [2, 1.15] in grid.best.tolist()
    assert grid.tau[0, 0] == pytest.approx(0.7656, abs=5e-5)  # MEC(1, 1), which has ties


def test_a_grid_on_many_rows_matches_scipy():
    rng = np.random.default_rng(0)
    masses, ratings = rng.random((520, 5)), rng.integers(0, 9, 520)
    alphas, betas = [1, 3], [1.15, 2, 4]
    expected = [
        [kendalltau(oracle.on_shares(masses, None, a, b), ratings).statistic for b in betas]
        for a in alphas
    ]
    assert_allclose(mecjax.grid_search(masses, ratings, alphas=alphas, betas=betas).tau, expected)


def test_least_squares_on_the_experts():
    fit = mecjax.fit(COUNTS, RATINGS, loss="squared")
    assert fit.converged
    assert_allclose([fit.alpha, fit.beta, fit.tau], [2.0711, 1.1705, 0.8667], rtol=0, atol=5e-5)
    assert fit.r_squared == pytest.approx(0.88123, abs=5e-6)


@pytest.mark.parametrize("init", [None, (1.2, 2.5), (3, 2)])
def test_the_rank_loss_reaches_the_grids_best(init):
    fit = mecjax.fit(COUNTS, RATINGS, init=init)
    assert fit.converged
    assert fit.tau == pytest.approx(0.8857, abs=5e-5)
    scores = oracle.on_shares(COUNTS, None, fit.alpha, fit.beta)
    assert kendalltau(scores, RATINGS).statistic == pytest.approx(fit.tau)


def test_no_default_start_is_near_the_known_answer():
    assert np.linalg.norm(np.subtract(DEFAULT_STARTS, (2, 1.15)), axis=1).min() > 0.5


@pytest.mark.parametrize(
    ("loss", "rows", "bins", "planted"),
    [
        ("squared", 15, 5, (2.6, 1.7)),
        ("squared", 15, 5, (1, 2.3)),
        ("squared", 15, 5, (1.8, 1)),
        ("squared", 30, 7, (1.4, 3.2)),
        ("squared", 30, 11, (3.1, 1.3)),
        ("rank", 200, 7, (2.6, 1.7)),
    ],
)
def test_planted_parameters_are_recovered(loss, rows, bins, planted):
    masses = np.random.default_rng(0).dirichlet(np.ones(bins), rows)
    fit = mecjax.fit(masses, 3 + 50 * oracle.on_shares(masses, None, *planted), loss=loss)
    assert fit.converged
    assert_allclose([fit.alpha, fit.beta], planted, rtol=0, atol=0.01)


def test_a_fit_that_runs_away_says_so():
    masses = np.random.default_rng(0).dirichlet(np.ones(5), 15)
    ratings = oracle.on_shares(masses, None, 1, 40) * 1e12
    assert not mecjax.fit(masses, ratings, loss="squared").converged


def test_uncertainty_on_the_experts():
    fit = mecjax.fit(COUNTS, RATINGS, init=(3, 2), replicates=105, seed=1)
    assert 0.6 < fit.leave_out_tau < fit.tau
    for value, (low, high) in ((fit.alpha, fit.alpha_interval), (fit.beta, fit.beta_interval)):
        assert 1 <= low <= value <= high
        assert high - low > 0.1


@pytest.mark.parametrize("rows", [6, 40])
def test_leave_out_tau_judges_only_what_a_fit_did_not_see(rows):
    data = rated(1 + np.outer(range(rows), [1, 0, 0]), np.arange(rows), None)

    def right_only_where_seen(weights):
        return Runs(None, None, np.where(weights > 0, 1, -1) * data.shares[:, 0], None)

    assert leave_out_tau(data, right_only_where_seen, seed=0) == -1


@pytest.mark.parametrize("fit", [mecjax.fit, partial(mecjax.grid_search, alphas=[2], betas=[2])])
@pytest.mark.parametrize(
    ("masses", "ratings", "message"),
    [
        (COUNTS[:3], RATINGS[:3], "too few rows"),
        (COUNTS, np.ones(15), "ratings are constant"),
        (COUNTS, RATINGS[1:], "15 histograms but 14 ratings"),
        (COUNTS * (np.arange(15) != 4)[:, None], RATINGS, "row 4: every count is 0"),
    ],
)
def test_nothing_to_fit(fit, masses, ratings, message):
    with pytest.raises(ValueError, match=message):
        fit(masses, ratings)
