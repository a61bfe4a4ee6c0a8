"""Agents' shares at even points, and the warnings of `polarization`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mecjax
from tests import oracle

RNG = np.random.default_rng(0)


@pytest.mark.usefixtures("x64")
def test_each_point_gets_the_agents_under_its_tent():
    opinions, weights = RNG.uniform(0.5, 7.5, (2, 50)), RNG.random(50)
    tents = np.maximum(1 - np.abs(opinions.clip(1, 7)[..., None] - np.arange(1, 8)), 0)
    expected = np.average(tents, axis=1, weights=weights)
    options = {"bounds": (1, 7), "weights": weights}
    assert_allclose(mecjax.histogram(opinions, 7, **options), expected)
    scores = mecjax.polarization(opinions, bins=7, radius=0, **options)
    assert_allclose(scores, oracle.on_shares(expected))


def test_a_bad_row_alone_is_nan_and_an_agent_moves_its_two_points():
    rows = jax.jit(jax.vmap(lambda row: mecjax.histogram(row, 3)))
    shares = rows(jnp.array([[0.25, 1], [jnp.nan, 1]]))
    assert_allclose(shares, [[0.25, 0.25, 0.5], [np.nan] * 3])
    assert_allclose(jax.jacobian(mecjax.histogram)(jnp.array([0.25]), 3)[:, 0], [-2, 2, 0])


def test_most_agents_beyond_the_bounds_get_a_warning():
    opinions = RNG.uniform(1, 7, 100)
    with pytest.warns(RuntimeWarning, match="most agents lie beyond the bounds"):
        mecjax.polarization(opinions, bins=7)
    mecjax.polarization(opinions, bins=7, bounds=(2, 6))
    mecjax.polarization(opinions, bins=7, bounds=(1, 2), weights=opinions < 2.5)
    mecjax.polarization(jnp.asarray(opinions), bins=7)


def test_agents_who_are_all_alone_get_a_warning():
    opinions = RNG.random(100)
    with pytest.warns(RuntimeWarning, match="each is a group of its own"):
        mecjax.polarization(opinions, radius=0)
    mecjax.polarization(opinions.round(1), radius=0)
    mecjax.polarization(opinions, radius=0, alpha=1)
    mecjax.polarization(opinions, radius=0, bins=7)
