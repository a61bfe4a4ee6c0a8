import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import logistic

import mecjax
from tests import oracle

pytestmark = pytest.mark.usefixtures("x64")

OPINIONS, WEIGHTS = np.random.default_rng(0).random((2, 3, 200))


def soft(opinions=OPINIONS, bandwidth=0.05, weights=WEIGHTS):
    options = {"bounds": (-1, 3), "bandwidth": bandwidth, "weights": weights}
    return mecjax.soft_histogram(4 * opinions - 1, 7, **options)


def test_it_tends_to_the_hard_histogram():
    hard = [
        np.histogram(x, 7, (0, 1), weights=w)[0] for x, w in zip(OPINIONS, WEIGHTS, strict=True)
    ]
    assert_allclose(soft(bandwidth=1e-9), hard, rtol=1e-12)


def test_each_agent_is_spread_by_a_logistic_curve():
    edges = [-np.inf, *np.linspace(-1, 3, 8)[1:-1], np.inf]
    parts = np.diff(logistic.cdf(edges, 4 * OPINIONS[..., None] - 1, 0.3))
    assert_allclose(soft(bandwidth=0.3), (WEIGHTS[..., None] * parts).sum(axis=1), rtol=1e-12)


@pytest.mark.parametrize("bandwidth", [1e-6, 0.1, 100.0])
def test_mass_is_conserved_even_outside_the_bounds(bandwidth):
    masses = soft(5 * OPINIONS - 2, bandwidth)
    assert (masses >= 0).all()
    assert_allclose(masses.sum(axis=1), WEIGHTS.sum(axis=1), rtol=1e-12)


def test_a_bad_agent_spoils_its_own_row_alone():
    opinions, weights = OPINIONS.copy(), WEIGHTS.copy()
    opinions[0, 5], weights[1, 7] = np.nan, -1
    assert np.isnan(soft(opinions, weights=weights)).all(axis=1).tolist() == [True, True, False]


@pytest.mark.parametrize("wrong", [{"bandwidth": 0}, {"bins": 0}, {"bounds": (1, 0)}])
def test_a_wrong_call_is_refused(wrong):
    with pytest.raises(ValueError, match=f"{next(iter(wrong))} must be"):
        mecjax.soft_histogram(OPINIONS, **{"bandwidth": 0.1} | wrong)


def test_an_agent_without_weight_is_ignored_even_at_nan():
    def score(opinions, weights):
        return mecjax.mec(mecjax.soft_histogram(opinions, bandwidth=0.1, weights=weights))

    derive = jax.jit(jax.value_and_grad(score))
    value, gradient = derive(np.array([0.1, np.nan, 0.8, np.inf]), np.array([1.0, 0, 2, 0]))
    parts = np.diff(logistic.cdf([-np.inf, 0.2, 0.4, 0.6, 0.8, np.inf], [[0.1], [0.8]], 0.1))
    assert_allclose(value, oracle.plain([1, 2] @ parts)[0], rtol=1e-11)
    assert (np.sign(gradient) == [-1, 0, 1, 0]).all()
