import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mecjax
from tests import oracle

COUNTS = mecjax.datasets.experts().counts


@pytest.mark.parametrize("kind", [np.ndarray.tolist, np.array, pd.DataFrame, pl.DataFrame])
def test_any_container_is_scored_on_shares_in_float64(kind):
    scores = mecjax.score(kind(COUNTS))
    assert list(scores) == ["mec"]
    assert type(scores["mec"]) is np.ndarray
    assert_allclose(scores["mec"], oracle.on_shares(COUNTS), rtol=1e-11)
    assert not jax.config.jax_enable_x64


def test_float32_from_a_jax_array():
    scores = mecjax.score(jnp.asarray(COUNTS), precision="float32")["mec"]
    assert scores.dtype == np.float32
    assert_allclose(scores, oracle.on_shares(COUNTS), rtol=2e-5)


def test_a_name_may_carry_its_own_parameters():
    scores = mecjax.score(COUNTS, measures=["mec", "mec(1,2)", "mec(beta=2, alpha=3)"], beta=2)
    for values, alpha in zip(scores.values(), (2, 1, 3), strict=True):
        assert_allclose(values, oracle.on_shares(COUNTS, None, alpha, 2), rtol=1e-11)


def test_positions_and_exponents_may_differ_by_row():
    rng = np.random.default_rng(0)
    positions, alphas = rng.normal(size=COUNTS.shape), rng.uniform(1, 4, 15)
    rows = zip(COUNTS, positions, alphas, strict=True)
    expected = [oracle.on_shares([m], x, alpha)[0] for m, x, alpha in rows]
    ours = mecjax.score(
        COUNTS.reshape(3, 5, 5), positions.reshape(3, 5, 5), alpha=alphas.reshape(3, 5)
    )
    assert_allclose(ours["mec"], np.reshape(expected, (3, 5)), rtol=1e-11)


def test_shared_positions_may_be_unsorted_and_repeated():
    positions = [1, 0, 0.5, 0.25, 0.75, 0.5]
    ours = mecjax.score(np.array([[200, 1, 200, 2, 3, 100]], np.uint8), positions)["mec"]
    assert_allclose(ours, oracle.on_shares([[1, 2, 300, 3, 200]]), rtol=1e-11)


def test_an_all_zero_row_warns_and_the_others_are_scored():
    with pytest.warns(RuntimeWarning, match="1 all-zero row.* row 1"):
        scores = mecjax.score([COUNTS[0], [0] * 5])["mec"]
    assert_allclose(scores, [*oracle.on_shares(COUNTS[:1]), np.nan], rtol=1e-11)


@pytest.mark.usefixtures("with_jax")
@pytest.mark.usefixtures("on_the_cpu")
def test_a_new_row_count_or_a_similar_exponent_compiles_nothing(compilations):
    mecjax.score(COUNTS, alpha=3)
    compilations.clear()
    for rows, beta in ((0, 1.2), (1, 2.4), (400_001, 1.5)):
        assert mecjax.score(np.ones((rows, 5), int), alpha=beta, beta=beta)["mec"].shape == (rows,)
    assert not compilations


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"masses": [[1, 2], [3, -4]]}, "row 1, bin 1: -4 is negative"),
        ({"masses": [[1, 2], [np.nan, 4]]}, "row 1, bin 0: the value is missing"),
        ({"masses": [[1, None]]}, "row 0, bin 1: the value is missing"),
        ({"masses": [[1, np.inf]]}, "row 0, bin 1: inf is not finite"),
        ({"masses": [[1, "many"]]}, "row 0, bin 1: 'many' is not a number"),
        ({"masses": pl.DataFrame({"a": [1], "b": ["x"]})}, "row 0, bin 1: 'x' is not"),
        ({"masses": np.ma.array([[1, 2]], mask=[[0, 1]])}, "row 0, bin 1: the value is missing"),
        ({"masses": [[1, 2], 3]}, "row 1 has 1 value and"),
        ({"masses": [[1, 2], [3]], "positions": [0, 1]}, "a row as long as each"),
        ({"positions": [0, 1]}, "masses have 5 bins"),
        ({"beta": 0.9}, "beta must be .* at least 1, got 0.9"),
        ({"alpha": [2, 0.5]}, "alpha, row 1: must be at least 1"),
        ({"precision": "float16"}, "precision must be"),
        ({"device": "abacus"}, "device must be"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        mecjax.score(**{"masses": COUNTS} | arguments)


def test_rows_of_different_lengths_are_scales_of_their_own():
    rows, places = [[1, 2, 3], [5, 1, 0, 1, 4], [2, 0, 1]], [[0, 1, 5], range(5), [3, 2, 1]]
    expected = [oracle.on_shares([row], alpha=a)[0] for row, a in zip(rows, (1, 2, 3), strict=True)]
    assert_allclose(mecjax.score(rows, alpha=[1, 2, 3])["mec"], expected, rtol=1e-11)
    expected = [oracle.on_shares([row], x)[0] for row, x in zip(rows, places, strict=True)]
    assert_allclose(mecjax.score(rows, places)["mec"], expected, rtol=1e-11)


def test_the_percentile_is_within_half_a_point_of_the_corpus():
    """pol_measures cuts the corpus at these normalized scores."""
    rows = np.random.default_rng(0).dirichlet(np.ones(5), 20_000)
    scores = mecjax.score(rows, measures="mec_normalized,mec_percentile")
    cuts = np.interp([0.1747, 0.1971, 0.2408, 0.2922, 0.3274], *map(np.sort, scores.values()))
    assert_allclose(cuts, [25, 33, 50, 66, 75], rtol=0, atol=0.5)
    # On two bins, 100 of the 101 histograms are below an even split, and a tie is not lower.
    ours = mecjax.score([[1, 1], [3, 0], [99, 1]], measures="mec_percentile")["mec_percentile"]
    assert_allclose(ours, np.array([100, 0, 2]) / 1.01)


@pytest.mark.parametrize("device", [None, "cpu"])
@pytest.mark.parametrize("measure", ["mec", "consensus", "leik"])
@pytest.mark.parametrize(
    ("bad", "cause"), [(-1, "negative"), (np.inf, "finite"), (None, "missing")]
)
def test_a_bad_mass_is_found_on_either_engine(device, measure, bad, cause):
    masses = np.ones((3, 70, 5))
    masses[2, 60, 3] = bad
    with pytest.raises(ValueError, match=rf"row \(2, 60\), bin 3: .*{cause}"):
        mecjax.score(masses, measures=measure, device=device)


@pytest.mark.parametrize("measure", ["mec", "mec_normalized", "consensus", "leik"])
def test_an_empty_row_is_told_from_a_consensus_on_jax(measure):
    masses = np.array([[7.0, 0, 0, 0, 0], [0, 0, 0, 0, 0]])
    with pytest.warns(RuntimeWarning, match="1 all-zero row.* row 1"):
        scores = mecjax.score(masses, measures=measure, device="cpu")[measure]
    assert_allclose(scores, [0, np.nan])


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (mecjax.score, "mecjax.score works on the host.*mecjax.mec"),
        (
            lambda rows: mecjax.score([[1, 2, 3]], alpha=rows[0, 0]),
            "mecjax.score works.*mecjax.mec",
        ),
        (lambda rows: mecjax.fit(rows, rows[:, 0]), "mecjax.fit works on the host.*mecjax.mec"),
        (lambda rows: mecjax.grid_search(rows, rows[:, 0]), "mecjax.grid_search works on the host"),
        (lambda rows: mecjax.survey({"a": rows[0]}, items="a"), "mecjax.survey.*polarization"),
    ],
)
def test_under_jit_a_host_function_names_the_traceable_one(call, advice):
    with pytest.raises(ValueError, match=advice):
        jax.jit(call)(np.arange(1.0, 21).reshape(4, 5))


def test_a_percentile_ranks_among_histograms_with_the_same_radius():
    x = np.array([0, 0.5, 1])
    everyone = np.array([(a, b, 100 - a - b) for a in range(101) for b in range(101 - a)]) / 100
    rows = np.array([[0.333, 0.444, 0.223], [0.051, 0.7, 0.249]])

    def at_beta_two(shares):
        weights = shares * (shares @ oracle.sizes(np.eye(3), np.abs(x - x[:, None]), 0.9))
        return weights @ x**2 - (weights @ x) ** 2 / weights.sum(axis=1)

    expected = 100 * np.mean(at_beta_two(everyone) < at_beta_two(rows)[:, None], axis=1)
    ours = mecjax.score(rows, measures="mec_percentile", beta=2, radius=0.9)["mec_percentile"]
    assert_allclose(ours, expected)
