"""Each loss and its gradient, against plain formulas on SciPy's MEC."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mecjax.fitting.descent import loss_around
from mecjax.fitting.models import MEC
from mecjax.fitting.objective import LOSSES, objective_of, with_zeros
from mecjax.fitting.study import rated
from tests import oracle

RNG = np.random.default_rng(0)
MASSES = RNG.dirichlet(np.ones(5), 9)
MASSES = MASSES[MASSES[:, 0].argsort()]  # the order of a study's items
RATINGS = RNG.integers(1, 6, (9, 3)).astype(float)
RATINGS[[0, 4], [1, 2]] = np.nan

# A bootstrap replicate, by the rows that it drew.
DRAWN = np.array([0, 0, 0, 1, 2, 4, 4, 5, 7, 8])


def gaps_of_wins(scores):
    """The gap in standardized log MEC, for each time that a rater put one row above another."""
    logs = np.log(scores + 1e-6 * scores.mean())
    higher, lower, _ = np.nonzero(RATINGS[DRAWN, None] > RATINGS[DRAWN])
    return (logs[higher] - logs[lower]) / logs.std()


def rank(scores, own):
    return np.mean(1 - np.tanh(gaps_of_wins(scores) / 0.3)) / 2


def logistic(scores, own):
    return np.mean(np.log1p(np.exp(-np.exp(own) * gaps_of_wins(scores))))


def squared(scores, own):
    correlations, sizes = [], []
    for own in RATINGS[DRAWN].T:
        given = ~np.isnan(own)
        correlations.append(np.corrcoef(scores[given], own[given])[0, 1])
        sizes.append(given.sum())
    return 1 - np.average(correlations, weights=sizes) ** 2


def power(scores, own):
    return squared(scores ** np.exp(own), own)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", LOSSES)
def test_the_value_and_the_gradient(name):
    formula = globals()[name]
    objective = objective_of(rated(MASSES, RATINGS, None), LOSSES[name])
    weights = with_zeros(np.bincount(DRAWN).astype(float), len(objective.shares))

    @jax.jit
    @jax.numpy_dtype_promotion("standard")
    def ours(point, loss):
        def bound(scores, own):
            return loss(scores, jnp.asarray(weights), own, 0.0)

        nearby_loss, _ = loss_around(MEC, point, objective.shares, objective.positions, bound)
        return jax.value_and_grad(nearby_loss)(point)

    def theirs(point):
        return formula(oracle.on_shares(MASSES[DRAWN], None, *point[:2]), point[2])

    for point in np.array([[2, 1.15, 0.3], [1.01, 1.02, -1], [9, 13, 1]]):
        value, gradient = ours(point, objective.loss.function)
        assert_allclose(value, theirs(point), rtol=1e-8)
        assert_allclose(gradient, oracle.differences(theirs, point), rtol=1e-5, atol=1e-8)


def loss_at_scores(study, scores):
    objective = objective_of(study, LOSSES["squared"])
    padded = [with_zeros(array, len(objective.shares)) for array in (scores, np.ones(len(scores)))]
    return jax.jit(objective.loss.function)(*padded, 0.0, 0.0)


@pytest.mark.usefixtures("x64")
def test_raters_of_very_unequal_diligence():
    rng = np.random.default_rng(1)
    table = np.where(rng.random((400, 150)) < 0.02, rng.random((400, 150)), np.nan)
    table[:, 7] = rng.random(400)
    table[:3] = rng.random((3, 150))
    study = rated(rng.random((400, 5)), table, None)
    scores = rng.random(400)
    by_rater = [study.rater == rater for rater in range(150)]
    correlations = [
        np.corrcoef(scores[study.item[own]], study.rating[own])[0, 1] for own in by_rater
    ]
    mean = np.average(correlations, weights=np.sum(by_rater, axis=1))
    assert_allclose(1 - loss_at_scores(study, scores), mean**2, rtol=1e-9)


@pytest.mark.usefixtures("x64")
def test_a_rater_who_gives_one_rating_to_everything_has_no_say():
    scores, varied = oracle.on_shares(MASSES), RATINGS[:, 0]
    study = rated(MASSES, np.column_stack([varied, np.full(9, 3.0)]), None)
    ours = loss_at_scores(study, oracle.on_shares(study.shares))
    assert_allclose(ours, 1 - np.corrcoef(scores, varied)[0, 1] ** 2)
