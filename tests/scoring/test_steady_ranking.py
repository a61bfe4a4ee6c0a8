"""The ranking by `shrink` does not hang on accidents."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mecjax
from experiments.shrinking import films, row, shrunk

RNG = np.random.default_rng(0)
SOME = RNG.multinomial(RNG.integers(3, 30, 150), RNG.dirichlet([1, 1, 2, 4, 3], 150))


@pytest.mark.parametrize(
    "counts", [SOME, SOME[:3], np.vstack([SOME, SOME[:, ::-1]])], ids=["some", "few", "symmetric"]
)
def test_a_mirrored_scale_gives_the_same_scores(counts):
    plain, mirrored = (
        mecjax.score(rows, measures=["mec", "mean"], shrink=True)
        for rows in (counts, counts[:, ::-1])
    )
    assert_allclose(mirrored["mec"], plain["mec"], rtol=1e-11)
    assert_allclose(mirrored["mean"], 1 - plain["mean"], rtol=1e-11)


def test_the_unanimous_stay_low_and_a_rare_answer_moves_little():
    *_, that_stay, best_unanimous_rank = row(seed=11)
    assert int(that_stay) >= 80
    assert int(best_unanimous_rank.replace(",", "")) > 0.02 * 10_040


def test_items_of_one_or_two_ratings_at_the_top_get_a_warning():
    counts = films(0, 1000)[1]
    counts = np.vstack([counts[counts.sum(axis=1) > 2], [1, *[0] * 8, 1]])
    assert shrunk(counts).argsort()[::-1].tolist().index(len(counts) - 1) < 10
    with pytest.warns(RuntimeWarning, match=r"1 of the top \d+ have only one or two people"):
        mecjax.score(counts, shrink=True)
    mecjax.score(counts[:-1], shrink=True)


@pytest.mark.parametrize("top", [[], ["--top", 5]])
@pytest.mark.parametrize("command", ["score", "survey"])
def test_a_plot_says_that_its_scores_are_shrunk(cli, tmp_path, command, top):
    item, answer = np.indices(SOME.shape).reshape(2, -1)
    pl.DataFrame({"film": item, "q": answer, "c": SOME.ravel()}).write_csv("survey.csv")
    pl.DataFrame(SOME, list("12345")).write_csv("score.csv")
    options = ["--items", "q", "--scale", "0..4", "--by", "film", "--count", "c"]
    arguments = [command, f"{command}.csv", *(options if command == "survey" else []), *top]
    for shrink in ([], ["--shrink"]):
        assert cli(*arguments, *shrink, "--plot", "top.svg").status == 0
        assert ("shrunk" in (tmp_path / "top.svg").read_text()) == bool(shrink)
