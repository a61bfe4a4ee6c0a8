"""An accelerator's programs for many entries: right on both sides of each threshold, and lean."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax.backends.parallel import MANY_ENTRIES, Parallel
from mecjax.backends.xla import PLAIN
from mecjax.defaults import is_accelerator
from tests import oracle

OPS = Parallel(PLAIN, np.dtype("float32"), writes_out=True)


def as_an_accelerator(test):
    """A CPU takes other routes, which other tests cover."""
    skip = pytest.mark.skipif(not is_accelerator(jax.default_backend()), reason="no accelerator")
    return pytest.mark.accelerator(skip(test))


@pytest.mark.parametrize("entries", [1, 16, 17, 256, 257, 5000])
def test_running_totals_keep_the_digits_of_a_light_run_beside_a_heavy_one(entries):
    rng = np.random.default_rng(entries)
    joined = rng.random((3, entries)) < np.array([[0.5], [0.99], [1]])
    joined[:, 0] = False
    runs = (~joined).cumsum(1)
    values = (rng.random(joined.shape) * 1e-15 ** (runs % 2)).astype("float32")
    (up_to,), (down_to,) = jax.jit(OPS.totals_in_runs)([values], [2 * values], joined)
    for row, run in enumerate(runs):
        parts = np.split(values[row].astype(float), np.flatnonzero(np.diff(run)) + 1)
        assert_allclose(up_to[row], np.hstack([part.cumsum() for part in parts]), rtol=1e-6)
        from_the_end = np.hstack([part[::-1].cumsum()[::-1] for part in parts])
        assert_allclose(down_to[row], 2 * from_the_end, rtol=1e-6)


@pytest.mark.parametrize("entries", [2, 64, 65])
def test_entries_come_into_order_with_their_ties_in_place(entries):
    keys = np.random.default_rng(0).choice([-np.inf, -1, -0.0, 0, 2, np.nan], (9, entries))
    keys = keys.astype("float32")
    assert np.array_equal(jax.jit(OPS.order)(keys), keys.argsort(kind="stable"))
    assert np.array_equal(jax.jit(OPS.sort)(keys)[0], np.sort(keys), equal_nan=True)


@pytest.mark.parametrize("last", [0, 1, 15, 16, 1000, MANY_ENTRIES // 4 - 1, MANY_ENTRIES // 4])
def test_a_search_finds_the_last_index_that_passes(last):
    right = np.float32([[0], [last // 3], [max(last - 1, 0)], [last]])
    found = jax.jit(lambda zero: OPS.search(last, lambda index: index <= right, zero))(0 * right)
    assert np.array_equal(found, right)


@pytest.mark.parametrize("entries", [1, 2, 7, 64, 1001])
def test_each_entry_counts_those_below_its_limit(entries):
    places = np.arange(entries, dtype="float32")[None]
    limits = np.random.default_rng(0).uniform(-2, entries + 1, (3, entries)).astype("float32")
    counts = jax.jit(lambda bins: OPS.count_leading(bins, lambda each: each < limits))(places)
    assert np.array_equal(counts, places[0].searchsorted(limits))


@as_an_accelerator
@pytest.mark.parametrize("bins", [16, 17, 128, 129])
def test_shared_bins_under_a_solver_that_loops(bins):
    masses = np.random.default_rng(bins).random((130, bins), np.float32)
    expected = [oracle.plain(row, beta=3)[0] for row in masses[:5]]
    assert_allclose(mecjax.mec(masses, beta=3)[:5], expected, rtol=2e-5)


@as_an_accelerator
@pytest.mark.parametrize("entries", [32, 33, 64, 65])
def test_positions_of_each_rows_own_with_twins(entries):
    rng = np.random.default_rng(entries)
    masses = rng.random((70, entries), np.float32)
    positions = rng.integers(0, entries, masses.shape).astype("float32") ** 2
    expected = [oracle.exact(*row, 2, 1.15)[0] for row in zip(masses[:5], positions, strict=False)]
    assert_allclose(mecjax.mec(masses, positions)[:5], expected, rtol=2e-5)


@as_an_accelerator
@pytest.mark.parametrize("second", [jax.jacfwd, jax.jacrev])
@pytest.mark.usefixtures("x64")
def test_second_derivatives_of_many_agents_also_in_the_radius(second):
    rng = np.random.default_rng(0)
    weights, opinions = rng.random((2, 130))
    by_weight, by_opinion = rng.normal(0, 0.1, (2, 130))

    def moved(steps):
        return weights + steps[0] * by_weight, opinions + steps[1] * by_opinion, 0.2 + steps[2]

    def ours(steps):
        own_weights, own_opinions, radius = moved(steps)
        return mecjax.polarization(own_opinions, weights=own_weights, radius=radius, beta=2)

    def theirs(steps):
        own_weights, own_opinions, radius = moved(steps)
        return oracle.with_radius(own_weights / own_weights.sum(), own_opinions, 2, 2, radius)[0]

    slopes = partial(oracle.differences, theirs, step=1e-5)
    gradient = jax.grad(ours)
    hessian, found = jax.jit(second(lambda steps: (gradient(steps),) * 2, has_aux=True))(
        np.zeros(3)
    )
    assert_allclose(found, slopes(np.zeros(3)), rtol=1e-6)
    assert_allclose(hessian, oracle.differences(slopes, np.zeros(3), 1e-5), rtol=1e-3, atol=1e-6)


@as_an_accelerator
@pytest.mark.parametrize("bins", [256, 257])
@pytest.mark.usefixtures("x64")
def test_agents_in_bins_and_their_gradient(bins):
    opinions = np.random.default_rng(0).beta(2, 5, (2, 40))
    points = np.linspace(0, 1, bins)

    def by_hand(opinions):
        shares = np.maximum(0, 1 - abs(opinions - points[:, None]) * (bins - 1)).mean(1)
        return oracle.with_radius(shares, points, 2, 1.15, 0.25)[0]

    values, pull_back = jax.vjp(partial(mecjax.polarization, bins=bins), opinions)
    assert_allclose(values, list(map(by_hand, opinions)), rtol=1e-11)
    (gradients,) = pull_back(jnp.ones(2))
    assert_allclose(gradients[1], oracle.differences(by_hand, opinions[1], 1e-7), atol=1e-8)


@pytest.mark.parametrize(
    ("shape", "options"),
    [((1000,), {}), ((300, 20), {"beta": 3}), ((5000,), {"radius": 0}), ((5000,), {"bins": 11})],
    ids=str,
)
def test_what_jax_hands_a_gpu_for_agents_has_no_loop_and_no_adding_scatter(shape, options):
    gradient = jax.grad(lambda opinions: mecjax.polarization(opinions, **options).sum())
    traced = jax.jit(gradient).trace(jax.ShapeDtypeStruct(shape, "float32"))
    program = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" not in program
    scatters = re.findall(r"stablehlo.scatter.*?stablehlo.return", program, re.DOTALL)
    assert not any("stablehlo.add" in scatter for scatter in scatters)
