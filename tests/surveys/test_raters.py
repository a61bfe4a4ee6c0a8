"""Annotation sets have a row for each text, and a column for each rater."""

import re
import shlex

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import mecjax
from tests import oracle

RNG = np.random.default_rng(0)
RATERS = [f"r{number}" for number in range(1, 6)]
RATINGS = RNG.integers(1, 5, (60, 5))
WIDE = pl.DataFrame(RATINGS, RATERS).with_columns(
    text=pl.Series([f"t{row:02}" for row in range(60)]),
    site=pl.Series(RNG.choice(["a", "b"], 60)),
    w=pl.Series(RNG.random(60) + 0.5),
    w1=pl.Series(RNG.random(60) + 0.5),
    w2=pl.Series(RNG.random(60) + 0.5),
)
HISTOGRAMS = [np.bincount(row, minlength=5)[1:] for row in RATINGS]


def test_pooled_raters_score_each_text(cli):
    options = "--items", "r*", "--pool", "--by", "text", "--scale", "1..4"
    run = cli("survey", "-", *options, stdin=WIDE.write_csv())
    assert_allclose(run.table["mec"], oracle.on_shares(HISTOGRAMS), atol=1e-15)
    assert run.table.select("item", "n").unique().row() == ("r1,r2,r3,r4,r5", 5)
    assert run.notes.count("the scale is") == 1


@pytest.mark.filterwarnings("ignore:.*(likely too narrow|bias|as independent)")
@pytest.mark.parametrize(
    "options",
    [
        {"by": "text", "top": 7, "prior": 10, "ci": 0.9},
        {"by": "site", "ci": 0.9, "baseline": "a", "missing": 4},
        {"by": "site", "ci": 0.9, "weight": "w"},
        {"ci": 0.9, "psu": "text", "where": "site=a"},
        {"ci": 0.9, "weight": "w", "replicate_weights": "w1,w2", "variance_factor": 0.5},
    ],
)
def test_pooling_is_the_same_as_one_column_of_answers(options):
    with_gaps = WIDE.with_columns(r2=pl.col("r2").replace(3, None))
    long = with_gaps.unpivot(RATERS, index=["text", "site", "w", "w1", "w2"])
    expected = mecjax.survey(long.sort("text", "variable"), "value", scale="1..4", **options)
    pooled = mecjax.survey(with_gaps, "r*", scale="1..4", pool=True, **options)
    assert_frame_equal(pooled.drop("item"), expected.drop("item"))


def test_pooled_sliders_share_their_points():
    sliders = pl.DataFrame({"a": [0.1, 0.9], "b": [0.15, 1.0], "c": [0, 1]})
    pooled = mecjax.survey(sliders, "*", scale="0..1", radius=0.25, pool=True)
    expected = mecjax.score(np.ones(6), sliders.to_numpy().ravel(), radius=0.25)
    assert_allclose(pooled["mec"], expected["mec"])


def test_pooled_items_need_one_scale():
    kinds = {"a": pl.Enum(["Low", "High"]), "b": pl.Enum(["High", "Low"])}
    with pytest.raises(ValueError, match="needs one scale"):
        mecjax.survey(pl.DataFrame({"a": ["Low"], "b": ["Low"]}, kinds), "a,b", pool=True)
    with pytest.raises(ValueError, match="Drop one"):
        mecjax.survey(WIDE, "r*", scale="1..4", pool=True, joint=True)


def test_intervals_over_several_rows_need_their_unit():
    with pytest.warns(RuntimeWarning, match="as independent"):
        mecjax.survey(WIDE, "r*", scale="1..4", pool=True, ci=0.9)
    mecjax.survey(WIDE, "r*", scale="1..4", pool=True, ci=0.9, by="text")


@pytest.mark.parametrize("header", ["r{}", "{}", "vote {}"])
@pytest.mark.parametrize(("lowest", "rows"), [(1, 60), (0, 60), (1, 6)])
def test_score_shows_the_command_for_single_ratings(cli, header, lowest, rows):
    table = pl.DataFrame(RATINGS - 1 + lowest, [header.format(number) for number in range(1, 6)])
    table.insert_column(0, WIDE["text"]).head(rows).write_csv("my ratings.csv")
    command = re.search(r"use: mecjax (.*)\. If", cli("score", "my ratings.csv").notes)[1]
    scores = cli(*shlex.split(command)).table["mec"]
    assert_allclose(scores, oracle.on_shares(HISTOGRAMS[:rows]), atol=1e-15)


@pytest.mark.parametrize("people", [[8] * 80, RNG.geometric(0.3, 80), RNG.integers(3, 15, 80)])
def test_small_counts_are_not_taken_for_ratings(cli, people):
    counts = np.random.default_rng(1).multinomial(people, [0.15, 0.1, 0.15, 0.25, 0.35])
    assert "warning" not in cli("score", "-", stdin=pl.DataFrame(counts, RATERS).write_csv()).notes


def test_the_candidates_for_bins_come_with_the_way_for_raters(cli):
    assert "--pool" in cli("score", "-", stdin="text,Ada,Bo,Cy\nx,1,2,4\n").error
