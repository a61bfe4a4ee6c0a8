"""The histograms that `design` chooses, judged by differences of SciPy's MEC."""

import re
from itertools import product

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import mecjax
from tests import oracle


def standard_errors(counts, truth):
    """Those of α and β, for ratings that err by the score of two equal camps."""
    scores = oracle.on_shares(counts, None, *truth)
    slopes = oracle.differences(lambda at: oracle.on_shares(counts, None, *at), np.array(truth))
    jacobian = np.column_stack([slopes, scores * np.log(scores), scores, np.ones(len(scores))])
    return np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian))[:2]) * 2 ** (1 - sum(truth))


@pytest.mark.parametrize(("truth", "most"), [((2, 1.15), 0.5), ((1.5, 1.5), 0.7), ((3, 2), 0.7)])
@pytest.mark.parametrize("min_count", [0, 1])
def test_they_say_more_than_the_published_ones(truth, most, min_count):
    published, _ = mecjax.datasets.experts()
    ours = standard_errors(mecjax.design(min_count=min_count), truth)
    assert np.all(ours <= most * standard_errors(published, truth))


@pytest.mark.parametrize(("size", "agents", "min_count"), [(15, 20, 0), (12, 1000, 30)])
def test_they_are_apart_and_lean_both_ways(size, agents, min_count):
    counts = mecjax.design(size, agents=agents, min_count=min_count)
    assert counts.shape == (size, 5)
    assert np.all(counts.sum(axis=1) == agents)
    assert counts.min() >= min_count

    moved = (
        np.minimum(*(cdist(counts, each, "cityblock") for each in (counts, counts[:, ::-1]))) / 2
    )
    assert moved[~np.eye(size, dtype=bool)].min() >= agents / 5
    assert abs(np.sign(counts @ [-2, -1, 0, 1, 2]).sum()) <= 1


def test_many_histograms_move_closer_but_stay_distinct():
    assert len(np.unique(mecjax.design(60, min_count=3), axis=0)) == 60


def test_the_seed_decides():
    assert np.array_equal(mecjax.design(seed=3), mecjax.design(seed=3))
    assert not np.array_equal(mecjax.design(seed=3), mecjax.design(seed=4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 5}, "too few histograms"),
        ({"size": 7.5}, "`size` must be a whole number"),
        ({"min_count": 5}, "no histogram of 20 agents has 5 in each of 5 bins"),
        ({"min_count": 4}, "leave only 1 histogram to choose 15 from"),
        ({"size": 8, "agents": 3}, "tell alpha and beta apart"),
        ({"beta": 0.5}, "`beta` must be from 1 to 20"),
    ],
)
def test_a_design_that_cannot_be(options, message):
    with pytest.raises(ValueError, match=message):
        mecjax.design(**options)


def test_the_commands_output_with_ratings_is_a_study(cli):
    run = cli("design", "--alpha", 2.5)
    counts = run.table.drop("id").to_numpy()
    noted = re.search(r"errors of (\S+) for alpha and (\S+) for beta", run.notes).groups()
    expected = 0.05 * standard_errors(counts, (2.5, 1.15))
    assert list(map(float, noted)) == pytest.approx(expected, rel=0.05)

    run.table.with_columns(rating=oracle.on_shares(counts, None, 1.7, 1.4) ** 0.5).write_csv(
        "a.csv"
    )
    fit = cli("fit", "a.csv", "--loss", "power", "--replicates", 0, "--grid-step", 1).table
    assert fit.select("alpha", "beta", "power").row(0) == pytest.approx((1.7, 1.4, 0.5), abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_none_is_nearly_the_mirror_image_of_another(seed):
    counts = mecjax.design(40, seed=seed)
    moved = cdist(counts, counts[:, ::-1], "cityblock") / 2
    as_given = cdist(counts, counts, "cityblock") / 2
    assert np.minimum(moved, as_given)[~np.eye(40, dtype=bool)].min() >= 4


def test_no_one_exchange_teaches_more_of_alpha_and_beta_together():
    candidates = np.array([row for row in product(range(10), repeat=4) if sum(row) == 10])
    scores = oracle.on_shares(candidates)
    slopes = oracle.differences(
        lambda at: oracle.on_shares(candidates, None, *at), np.array([2, 1.15])
    )
    jacobian = np.column_stack([slopes, scores * np.log(scores), scores, np.ones(len(scores))])

    def both_variances(rows):
        return np.trace(np.linalg.pinv(jacobian[rows].T @ jacobian[rows], rcond=0)[:2, :2])

    chosen = cdist(mecjax.design(8, agents=10, bins=4), candidates).argmin(axis=1)
    moved = (
        np.minimum(
            *(cdist(candidates, each, "cityblock") for each in (candidates, candidates[:, ::-1]))
        )
        / 2
    )
    for place in range(len(chosen)):
        others = np.delete(chosen, place)
        allowed = np.flatnonzero(moved[others].min(axis=0) >= 2)
        best = min(both_variances([*others, row]) for row in allowed)
        assert both_variances(chosen) < 1.01 * best
