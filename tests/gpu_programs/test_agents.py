"""`polarization` and its gradient in float32, against all pairs in float64."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mecjax
from tests import oracle
from tests.gpu_programs.on_numpy import as_on_a_gpu


def check(opinions, right, **options):
    """Hold the first population's value, and its slope in one direction, against `right`."""

    def of_the_first(opinions):
        return mecjax.polarization(opinions, **options).ravel()[0]

    value, gradient = as_on_a_gpu(jax.value_and_grad(of_the_first), opinions)
    first, slopes = np.atleast_2d(opinions)[0].astype(float), np.atleast_2d(gradient)[0]
    assert_allclose(value, right(first), rtol=2e-5)
    direction = np.sign(slopes) * np.random.default_rng(1).random(len(first))
    slope = oracle.differences(lambda step: right(first + step * direction), np.zeros(1), 1e-8)
    assert_allclose(slopes @ direction, slope, rtol=2e-4)


def by_all_pairs(opinions, radius=0.25, beta=1.15):
    shares = np.full(len(opinions), 1 / len(opinions))
    return oracle.with_radius(shares, opinions, 2, beta, radius)[0]


def crowd(*shape):
    return np.random.default_rng(0).beta(0.7, 0.7, shape).astype("float32")


@pytest.mark.parametrize("shape", [(50,), (1000,), (3000,), (300, 10), (50, 64), (9, 300)], ids=str)
def test_crowds_and_batches_of_them(shape):
    check(crowd(*shape), by_all_pairs)


@pytest.mark.parametrize(
    "options", [*({"beta": beta} for beta in (1.05, 2, 3, 9)), {"radius": 0.01}], ids=str
)
def test_other_routes(options):
    check(crowd(2100), partial(by_all_pairs, **options), **options)


@pytest.mark.parametrize("bins", [11, 256, 257])
def test_bins(bins):
    points = np.linspace(0, 1, bins)

    def by_hand(opinions):
        shares = np.maximum(0, 1 - abs(opinions - points[:, None]) * (bins - 1)).mean(1)
        return oracle.with_radius(shares, points, 2, 1.15, 0.25)[0]

    check(crowd(3000), by_hand, bins=bins)


def test_a_sparse_tail_keeps_its_digits_behind_a_heavy_crowd():
    """At α = 2 an entry's effort is its mass times its size, so each part of it shows one size."""
    rng = np.random.default_rng(0)
    positions = np.append(rng.normal(0, 0.02, 2000), rng.uniform(1, 30, 100)).astype("float32")
    masses = np.append(np.ones(2000), np.full(100, 1e-6)).astype("float32")
    parts = as_on_a_gpu(partial(mecjax.effort_shares, radius=0.25), masses, positions)

    m, x = masses.astype(float), positions.astype(float)
    weights = m * oracle.sizes(m, abs(x - x[:, None]), 0.25)
    value, point = oracle.plain(weights, x, alpha=1)
    assert_allclose(parts[2000:], (weights * abs(x - point) ** 1.15 / value)[2000:], rtol=2e-5)
