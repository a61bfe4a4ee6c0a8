"""`polarization`, and the radius on any count of agents."""

import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mecjax
from tests import oracle

OPINIONS = np.array([0.1, 0.15, 0.5, 0.85, 1.3])
WEIGHTS = np.array([3.0, 1, 2, 4, 1])


def expected(weights=WEIGHTS, opinions=OPINIONS, radius=0.25, beta=1.15):
    return oracle.with_radius(weights / weights.sum(), opinions, 2, beta, radius)[0]


def test_weights_become_shares_and_an_opinion_beyond_the_bounds_stays_there():
    assert_allclose(mecjax.polarization(OPINIONS), expected(np.ones(5)), rtol=2e-6)
    for unit in (1e-30, 1, 8e37):
        ours = mecjax.polarization(OPINIONS, weights=WEIGHTS * unit)
        assert_allclose(ours, expected(), rtol=2e-6)


@pytest.mark.parametrize(("low", "length"), [(-1, 2), (1, 6), (1.7e9, 100), (0, 1e30), (0, 1e-20)])
def test_the_bounds_become_0_and_1(low, length):
    opinions = low + length * OPINIONS
    ours = mecjax.polarization(opinions, weights=WEIGHTS, bounds=(low, low + length))
    assert_allclose(ours, expected(), rtol=3e-6)


def test_whole_opinions_beyond_float64():
    low = 1_700_000_000_000_000_000
    opinions = low + np.rint(100 * OPINIONS).astype(int)
    ours = mecjax.polarization(opinions, weights=WEIGHTS, bounds=(low, low + 100))
    assert_allclose(ours, expected(), rtol=3e-6)


def test_an_agent_of_weight_0_does_not_count_even_at_nan():
    opinions = jnp.asarray(np.r_[OPINIONS, np.nan, np.inf, 1e30])
    weights = jnp.asarray(np.r_[WEIGHTS, 0, 0, 0])
    derive = jax.value_and_grad(lambda x, w: mecjax.polarization(x, weights=w), (0, 1))
    value, (by_opinion, by_weight) = derive(opinions, weights)
    assert_allclose(value, expected(), rtol=2e-6)
    slopes = oracle.differences(lambda x: expected(opinions=x), OPINIONS)
    assert_allclose(by_opinion, np.r_[slopes, 0, 0, 0], atol=1e-6)
    assert_allclose(by_weight[:5], oracle.differences(expected, WEIGHTS), atol=1e-6)


def test_a_bad_row_is_nan_and_leaves_the_others_their_gradients():
    opinions, weights = np.tile(OPINIONS, (6, 1)), np.tile(WEIGHTS, (6, 1))
    opinions[1, 0], weights[2], weights[3, 0], weights[4] = np.nan, -1, np.inf, 0
    highs = np.array([1.0, 1, 1, 1, 1, 0])

    def scores(opinions, beta):
        values = mecjax.polarization(opinions, weights=weights, bounds=(0, highs), beta=beta)
        return jnp.nansum(values), values

    (by_opinion, by_beta), values = jax.jit(jax.grad(scores, (0, 1), has_aux=True))(opinions, 1.15)
    assert_allclose(values, [expected(), np.nan, np.nan, np.nan, 0, np.nan], rtol=2e-6)
    assert not by_opinion[1:].any()
    assert_allclose(by_beta, (expected(beta=1.1501) - expected(beta=1.1499)) / 2e-4, rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"opinions": 0.5}, "at least one agent"),
        ({"weights": [1, 2]}, "do not broadcast"),
        ({"bounds": (1, 1)}, "low below high"),
        ({"bounds": 1}, "must be a pair"),
        ({"radius": -1}, "radius must be"),
    ],
)
def test_wrong_calls(arguments, message):
    with pytest.raises(ValueError, match=message):
        mecjax.polarization(**{"opinions": OPINIONS} | arguments)


# The layout changes after 16 and 24 entries, and sorting replaces the pairs after 32.
@pytest.mark.parametrize("agents", [16, 17, 24, 25, 32, 33, 300])
def test_random_radii_and_origins_against_all_pairs(agents):
    rng = np.random.default_rng(agents)
    rows = 130
    near_a_power_of_two = 2.0 ** rng.integers(-6, 1, rows) * (1 + rng.uniform(-1e-3, 1e-3, rows))
    radii = np.where(rng.random(rows) < 0.5, near_a_power_of_two, 10 ** rng.uniform(-4, 0.5, rows))
    origins = rng.choice([-1, 1], (rows, 1)) * 10 ** rng.uniform(-2, 3, (rows, 1))
    positions = origins + rng.beta(0.4, 0.4, (rows, agents))
    present = np.arange(agents) < rng.integers(2, 2 * agents, (rows, 1))
    masses = rng.uniform(0.1, 1, (rows, agents)) * present
    masses, positions, radii = (array.astype(np.float32) for array in (masses, positions, radii))

    exact = [
        oracle.with_radius(m, x - np.float64(x[0]), 2, 1.15, float(radius))[0]
        for m, x, radius in zip(masses, positions, radii, strict=True)
    ]
    assert_allclose(mecjax.mec(masses, positions, radius=radii), exact, rtol=2e-5, atol=1e-12)
    on_shares = mecjax.score(masses, positions, radius=radii)["mec"]
    assert_allclose(on_shares * masses.sum(1, float) ** 2, exact, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("bins", [257, 258])
def test_shared_bins_with_and_without_a_table(bins):
    masses = np.random.default_rng(0).random(bins)
    exact = oracle.with_radius(masses, np.linspace(0, 1, bins), 2, 1.15, 0.2501)[0]
    assert_allclose(mecjax.mec(masses, radius=0.2501), exact, rtol=2e-5)


def test_a_radius_that_reaches_nobody_leaves_the_plain_gradient():
    positions = ((np.arange(33) * 7 % 33 + 0.3) / 33).astype(np.float32)
    score = partial(mecjax.polarization, beta=2, radius=1e-6)
    exact = 2 * (positions - positions.mean(dtype=float)) / 33**2
    assert_allclose(jax.jit(jax.grad(score))(positions), exact, atol=1e-8)


def test_score_warns_of_single_agents_without_a_radius():
    opinions = np.random.default_rng(0).random(100)
    for masses, positions in [(np.full(100, 0.01), opinions), (np.ones(30), np.arange(30))]:
        with pytest.warns(RuntimeWarning, match="single agent.*Give a radius"):
            mecjax.score(masses, positions)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mecjax.score(np.ones(100), opinions, radius=0.25)
        mecjax.score(np.ones(100), opinions, measures="mec(1,2),variance")
        mecjax.score(np.ones(100), opinions.round(1))
        mecjax.score(np.arange(100), opinions)
        mecjax.score(np.full(101, 7), np.arange(101))
    assert caught == []


CAMPS = np.array([0.1, 0.12, 0.9, 0.88])
UNEVEN = np.array([1, 0.5, 0.75, 0.25])


@pytest.mark.parametrize("size", [1e-300, 1e-50, 1e-40, 1e-30, 1e30, 1e38, 3e38, 1e50, 1e308])
def test_weights_count_only_as_shares(size):
    right = oracle.with_radius(UNEVEN / UNEVEN.sum(), CAMPS, 2, 1.15, 0.25)[0]
    assert_allclose(mecjax.polarization(CAMPS, weights=UNEVEN * size), right, rtol=1e-5)
    if 1e-45 < size < 3.4e38:
        on_the_device = mecjax.polarization(CAMPS, weights=jnp.asarray(np.float32(UNEVEN * size)))
        assert_allclose(on_the_device, right if size > 1e-38 else np.nan, rtol=1e-5)


def test_a_masked_agent_does_not_count():
    right = oracle.with_radius(np.full(3, 1 / 3), CAMPS[:3], 2, 1.15, 0.25)[0]
    mask = [0, 0, 0, 1]
    assert_allclose(mecjax.polarization(np.ma.array(CAMPS, mask=mask)), right, rtol=1e-5)
    weights = np.ma.array(np.ones(4), mask=mask)
    assert_allclose(mecjax.polarization(CAMPS, weights=weights), right, rtol=1e-5)
    assert np.isnan(mecjax.mec(weights))


def split_by_hand(opinions, weights, bins):
    """Each point's share, from the triangle that rises to 1 on it."""
    points = np.linspace(0, 1, bins)
    parts = np.maximum(0, 1 - np.abs(np.clip(opinions, 0, 1) - points[:, None]) * (bins - 1))
    return parts @ weights / weights.sum(), points


@pytest.mark.parametrize(("bins", "radius"), [(2, 0), (7, 0.25), (101, 0.25), (101, 0)])
def test_with_bins_the_histogram_is_scored_and_differentiated(bins, radius, x64):
    inputs = np.append([-0.2, 0.153, 0.512, 0.857, 1.3], WEIGHTS)

    def ours(inputs):
        opinions, weights = 1 + 6 * inputs[:5], inputs[5:]
        return mecjax.polarization(
            opinions, weights=weights, bounds=(1, 7), radius=radius, bins=bins
        )

    def by_hand(inputs):
        return oracle.with_radius(*split_by_hand(inputs[:5], inputs[5:], bins), 2, 1.15, radius)[0]

    value, gradient = jax.value_and_grad(ours)(inputs)
    assert_allclose(value, by_hand(inputs), rtol=1e-12)
    assert_allclose(gradient, oracle.differences(by_hand, inputs), atol=1e-8)


def test_with_bins_answers_on_the_points_score_as_in_a_survey():
    answers = np.repeat([1, 2, 3, 4, 5, 6, 7], [30, 5, 0, 21, 9, 14, 40])
    ours = mecjax.polarization(answers, bounds=(1, 7), radius=0, bins=7)
    assert_allclose(ours, oracle.on_shares([np.bincount(answers)[1:]])[0], rtol=2e-6)
    survey = mecjax.survey(pl.DataFrame({"answer": answers}), items="answer", scale="1..7")
    assert_allclose(ours, survey["mec"][0], rtol=2e-6)


def test_with_bins_a_million_agents_keep_the_digits_of_float32():
    opinions = np.random.default_rng(0).beta(0.5, 0.5, 1_000_000).astype("float32")
    shares, points = split_by_hand(opinions.astype(float), np.ones(len(opinions)), 5)
    expected = oracle.with_radius(shares, points, 2, 1.15, 0.25)[0]
    assert_allclose(mecjax.polarization(opinions, bins=5), expected, rtol=3e-6)


def test_with_bins_a_bad_row_spoils_no_other():
    opinions = np.array([OPINIONS, [0.1, np.nan, 0.3, 0.4, 0.5], OPINIONS], "float32")
    score = partial(mecjax.polarization, bounds=(0, jnp.array([1.0, 1, 0])), bins=11)
    expected = oracle.with_radius(*split_by_hand(OPINIONS, np.ones(5), 11), 2, 1.15, 0.25)[0]
    assert_allclose(score(opinions), [expected, np.nan, np.nan], rtol=3e-6)
    assert np.isfinite(jax.grad(lambda opinions: jnp.nansum(score(opinions)))(opinions)).all()


@pytest.mark.parametrize("bins", [1, 0, 5.0, "five"])
def test_bins_must_be_a_count_of_points(bins):
    with pytest.raises(ValueError, match="bins must be a whole number of at least 2"):
        mecjax.polarization(OPINIONS, bins=bins)
