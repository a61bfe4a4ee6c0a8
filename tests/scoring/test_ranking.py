"""A prior, a least size and a top, which `score` and `survey` treat alike."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax.tables import lines
from tests import oracle

RNG = np.random.default_rng(0)
COUNTS = RNG.multinomial(RNG.choice([2, 3, 12, 90], 80), [0.15, 0.1, 0.2, 0.25, 0.3])
PEOPLE = COUNTS.sum(axis=1)
SHRUNK = COUNTS + 10 * COUNTS.sum(axis=0) / COUNTS.sum()

COMMANDS = {
    "score": ["score", "counts.csv"],
    "survey": [
        "survey",
        "log.csv",
        "--items",
        "q",
        "--scale",
        "0..4",
        "--by",
        "id",
        "--count",
        "k",
    ],
}


@pytest.fixture(params=COMMANDS)
def command(request, cli, monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_CHARACTERS", 200)
    pl.DataFrame(COUNTS, list("01234")).with_row_index("id").write_csv("counts.csv")
    ids, answers = np.nonzero(COUNTS)
    pl.DataFrame({"id": ids, "q": answers, "k": COUNTS[ids, answers]}).write_csv("log.csv")
    return lambda *options: cli(*COMMANDS[request.param], *options)


def test_a_prior_moves_the_scores_and_leaves_n_and_the_intervals(command):
    plain, shrunk = (command("--ci", 0.9, "--prior", prior).table for prior in (0, 10))
    assert_allclose(shrunk["mec"], oracle.on_shares(SHRUNK), rtol=1e-11)
    assert shrunk["n", "mec_low", "mec_high"].equals(plain["n", "mec_low", "mec_high"])


def test_the_top_is_the_head_of_the_whole_ranking(command):
    options = "--prior", 10, "--min-n", 3, "--ci", 0.9
    whole, top = command(*options), command(*options, "--top", 15, "--plot", "top.svg")
    assert whole.table["id"].to_list() == np.flatnonzero(PEOPLE >= 3).tolist()
    assert f"out {np.sum(PEOPLE < 3)} rows of fewer than 3 people" in top.notes
    assert top.table.equals(whole.table.sort("mec", descending=True, maintain_order=True)[:15])
    assert "chance" not in top.notes
    assert f"<!-- {top.table['id'][0]} -->" in Path("top.svg").read_text()


def test_a_top_of_very_small_groups_is_warned_of(command):
    notes = command("--top", 10).notes
    assert "chance fills this ranking. Add --shrink, or leave them out with --min-n" in notes


def test_a_ranking_that_leaves_nothing_is_an_empty_table(command):
    assert command("--min-n", 1000, "--top", 3, "--ci", 0.9, "--plot", "a.png").table.is_empty()


@pytest.mark.parametrize("option", [["--prior", -1], ["--prior", "nan"], ["--top", 0]])
def test_a_bad_option_is_refused(command, option):
    assert "must be" in command(*option).error


def test_a_prior_in_python():
    assert_allclose(mecjax.score(COUNTS, prior=10)["mec"], oracle.on_shares(SHRUNK), rtol=1e-11)
    ragged = mecjax.score([[2, 0], [1, 1, 1], [0, 6]], prior=4)["mec"]
    assert_allclose(ragged, oracle.on_shares([[3, 3], [1, 1, 1], [1, 9]]))
    with pytest.raises(ValueError, match="same positions"):
        mecjax.score([[1, 2], [3, 4]], [[0, 1], [0, 2]], prior=1)


def test_a_prior_counts_people_whatever_they_weigh():
    table = pl.DataFrame({"g": [0, 0, 1], "q": [0, 1, 1], "w": [3000, 1000, 4000]})
    result = mecjax.survey(table, "q", scale="0..1", by="g", weight="w", prior=8)
    assert_allclose(result["mec"], oracle.on_shares([[1.5 + 3, 0.5 + 5], [3, 1 + 5]]))


@pytest.mark.parametrize(("total", "decimals", "unit"), [(1, 2, "shares"), (100, 0, "per cents")])
def test_a_prior_on_shares_is_warned_of(cli, total, decimals, unit):
    counts = np.random.default_rng(1).integers(1, 40, (30, 5))
    shares = np.round(total * counts / counts.sum(axis=1, keepdims=True), decimals)
    with pytest.warns(RuntimeWarning, match=unit):
        mecjax.score(shares, prior=10)
    for masses in (shares, counts):
        run = cli("score", "-", "--prior", 10, stdin=pl.DataFrame(masses, [*"12345"]).write_csv())
        assert (unit in run.notes) == (masses is shares)
