"""Which answers are the scale, and which rows and columns hold them."""

import re
import warnings
from pathlib import Path

import numpy as np
import polars as pl
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import mecjax
from tests import oracle


def assert_scores(table, *histograms, positions=None):
    assert table["n"].to_list() == [sum(each) for each in histograms]
    assert_allclose(
        table["mec"], [oracle.on_shares([h], positions)[0] for h in histograms], 1e-10, 1e-15
    )


def one_item(answers, **options):
    return mecjax.survey(pl.DataFrame({"q": answers}), "q", **options)


@pytest.fixture
def labelled(tmp_path):
    def survey(labels, codes=None, **options):
        codes = list(labels) if codes is None else codes
        table = pl.DataFrame({"q": [codes[0], *codes]})
        pyreadstat.write_sav(table, tmp_path / "in.sav", variable_value_labels={"q": labels})
        return mecjax.survey(tmp_path / "in.sav", "q", **options)

    return survey


def test_only_a_rising_list_of_bare_numbers_is_spaced_by_value():
    assert_scores(one_item([1, 1, 2, 9], scale="1|2|9"), [2, 1, 1], positions=[0, 1 / 8, 1])
    assert_scores(one_item([1, 1, 2, 9], scale=[2, 9, 1]), [1, 1, 2])
    assert_scores(one_item([1, 1, 2, 9], scale="9|2|1"), [1, 1, 2])


@pytest.mark.parametrize(
    "words",
    [
        "do_not_know",
        "DontKnow",
        "Not sure",
        "Weiß nicht",
        "NS/NC",
        "Não sabe",
        "Ne sait pas",
        "Затрудняюсь ответить",
        "Don’t know / Refused (VOL.)",
        "I'd rather not say",
    ],
)
def test_a_last_label_that_is_no_answer_is_no_pole(labelled, words):
    assert_scores(labelled({1: "Never", 2: "Sometimes", 3: "Often", 4: words}), [2, 1, 1])


@pytest.mark.parametrize(
    ("labels", "codes", "histogram"),
    [
        ({1: "a", 2: "b", 8: "x", 9: "y"}, None, [2, 1]),
        ({1: "a", 99: "x"}, [1, 2, 3, 99], [2, 1, 1]),
        ({-1: "x", 0: "a", 1: "b", 2: "c"}, None, [1, 1, 1]),
        ({-2: "x", -1: "y", 1: "a", 2: "b"}, None, [1, 1]),
        ({1: "a", 2: "b", 3: "Neither agree nor disagree"}, [1, 3, 3, 3, 2], [2, 3, 1]),
        ({1: "Improved", 2: "Stayed", 3: "Declined"}, None, [2, 1]),
        ({1: "Tram", 2: "Bus", 3: "Ferry", 4: "Bicycle"}, None, [2, 1, 1, 1]),
        ({1: "Higher", 2: "Lower", 3: "Kept as it is"}, None, [2, 1, 1]),
    ],
)
def test_a_scale_that_nothing_vouches_for_is_scored_with_options_to_paste_back(
    labelled, labels, codes, histogram
):
    with pytest.warns(RuntimeWarning, match="check its scale") as caught:
        guessed = labelled(labels, codes)
    assert_scores(guessed, histogram)
    options = dict(re.findall(r'--(scale|missing) "([^"]*)"', str(caught[0].message)))
    with warnings.catch_warnings(action="ignore"):
        assert labelled(labels, codes, **options)["n", "mec"].equals(guessed["n", "mec"])


@pytest.mark.parametrize(
    "labels",
    [
        "Cold|.|.|.|Hot",
        "Very calm|Calm|Neither|Nervous|Very nervous",
        "Muy barato|Barato|Caro|Muy caro",
        "Jamais|Rarement|Parfois|Souvent|Toujours",
        "Every day|Twice a week|Once a month|Less often|Never",
        "Under 5 km|5 to 20 km|Over 20 km",
        "None|Up to 45 minutes|1 to 3 hours|More than a day",
        "Louder|The same|Quieter",
    ],
)
def test_labels_that_vouch_for_their_order_need_no_warning(labelled, labels):
    words = labels.split("|")
    table = labelled(dict(enumerate(words, 1)) | {-7: "Filtered out", 97: "Left the room"})
    assert_scores(table, [2] + [1] * (len(words) - 1))


@pytest.mark.parametrize(
    "labels",
    [
        "Calm|Nervous|Neither|Very calm|Very nervous",
        "Once a month|Every day|Twice a week|Never",
        "Never|Rarely|Often|Always|I own no bicycle",
    ],
)
def test_labels_that_are_out_of_order_are_never_sure(labelled, labels):
    with pytest.warns(RuntimeWarning, match="check its scale"):
        labelled(dict(enumerate(labels.split("|"), 1)))


def test_labels_that_contradict_themselves_stop_the_run(labelled):
    with pytest.raises(ValueError, match=r"Don't know.*within the scale.*`scale`"):
        labelled({1: "a", 2: "Don't know", 3: "b"})


def test_an_inferred_scale_is_shown_whole(labelled, caplog):
    with caplog.at_level("INFO", "mecjax"):
        table = labelled({-2: "Left", 0: "Not sure", 2: "Right", 9: "Refused"}, [-2, -1, 0, 1, 9])
    assert_scores(table, [2, 1, 1, 1, 0])
    assert "'-2 Left' (2), '-1' (1), '0 Not sure' (1), '1' (1), '2 Right' (0)" in caplog.text


def test_a_declared_scale_keeps_its_codes_and_reads_words_first(labelled):
    assert_scores(labelled({1: "Improved", 2: ".", 3: "Declined"}, scale="1..3"), [2, 1, 1])
    shifted = {1: "0 - none", 2: "1", 3: "2", 4: "3 - full"}
    assert_scores(labelled(shifted, [1, 2, 4], scale="0..3"), [2, 1, 0, 1])
    assert_scores(labelled(shifted, [1, 2, 4], scale="1..4"), [2, 1, 0, 1])
    with pytest.warns(RuntimeWarning, match="though its code is on the scale"):
        assert_scores(labelled({1: "a", 2: "b", 3: "Refused"}, scale="1..3"), [2, 1, 0])


@pytest.mark.parametrize("scale", ["0..3", "1 week|2 days", "1 day|2 days|2 weeks"])
def test_a_number_of_another_unit_is_another_answer(scale):
    with pytest.raises(ValueError, match="3 weeks"):
        one_item(["2 days", "3 weeks"], scale=scale)


def test_missing_values_with_commas_ranges_and_units():
    answers = ["No", "Yes", "Yes", "No, never asked", "−7", "98"]
    missing = ["No, never asked,-9..-1", "97..99"]
    assert_scores(one_item(answers, scale="No|Yes", missing=missing), [1, 2])
    assert_scores(one_item(answers[:3], scale="No|Yes", missing=missing), [1, 2])
    assert_scores(
        one_item(["1 day", "2 days", "2 weeks"], scale="1 day|2 days", missing="2 weeks"), [1, 1]
    )


@pytest.mark.parametrize("dtype", [pl.Float32, pl.Float64])
def test_a_float32_answer_on_an_edge_goes_where_its_decimal_would(dtype):
    answers = pl.Series([0.7, 0.9, 0.3, 0.69], dtype=pl.Float32).cast(dtype)
    assert_scores(one_item(answers, scale="0..1", bins=10), [0, 0, 0, 1, 0, 0, 1, 1, 0, 1])


@pytest.mark.parametrize(
    "text",
    [
        "id,Fair?,,\n,No,So so,Yes\n1,1,,\n2,,,3\n3,,,3\n4,,,\n",
        "id,Fair? [No],Fair? [So so],Fair? [Yes]\n1,1,0,0\n2,0,0,1\n3,0,0,1\n4,0,0,0\n",
    ],
)
def test_a_column_for_each_choice(cli, text):
    options = ["--items", "fair?", "--scale", "No|So so|Yes"]
    assert_scores(cli("survey", "-", *options, stdin=text).table, [1, 0, 2])
    assert "not one choice" in cli("survey", "-", *options, stdin=text + "5,1,1,1\n").error


def test_where_runs_patterns_and_rows_without_a_weight(cli):
    Path("in.csv").write_text(
        'a1,a10,a2,place,year,w\n1,x,2,"Rome, IT",2020.0,1\n'
        "2,x,2,Oslo,2020,1\n2,x,1,oslo,2021,\nx,x,x,Bern,2020,x\n"
    )
    survey = ["survey", "in.csv", "--scale", "1..2", "--items"]
    where = ["--where", "place=Rome, IT,OSLO", "--where", "year=2020,2020.0,2021"]
    assert_scores(cli(*survey, "a1..a2", *where).table, [1, 2], [1, 2])
    run = cli(*survey, "*2", "--weight", "w", "--where", "place=OSLO")
    assert run.table.select("n", "n_missing").rows() == [(1, 1)]
    assert "1 row without a weight. The first is line 4" in run.notes
    assert "no row has 'Paris'" in cli(*survey, "a1", "--where", "place=Paris").error


def test_long_names_are_shown_where_they_differ():
    stem = "Thinking about the last twelve months in your town, how would you rate "
    table = pl.DataFrame({f"{stem}[{thing}]": [1] for thing in ("Buses", "Parks")})
    with pytest.raises(ValueError, match=r"Did you mean 'Thinking about the l\.\.\.\[Parks\]'"):
        mecjax.survey(table, "parks", scale="1..5")


def test_unused_columns_are_never_loaded(tmp_path):
    def fails(_):
        raise AssertionError

    table = pl.LazyFrame({"q": [1, 2]}).with_columns(x=pl.col("q").map_batches(fails, pl.Int64))
    assert_scores(mecjax.survey(table, "q", scale="1..2"), [1, 1])


def test_a_joint_score_against_all_pairs(cli):
    rng = np.random.default_rng(0)
    answers = np.column_stack([rng.integers(1, 6, (300, 2)), np.arange(300) % 2])
    table = pl.DataFrame(answers, ["a", "b", "g"]).with_columns(w=rng.random(300))
    table[0, "a"] = None
    table.write_csv("in.csv")
    options = ["--items", "a,b", "--scale", "1..5", "--joint", "--by", "g", "--weight", "w"]
    run = cli(
        "survey",
        "in.csv",
        *options,
        "--beta",
        2,
        "--ci",
        0.9,
        "--replicates",
        100,
        "--plot",
        "a.png",
    )
    x, p = (answers[1::2, :2] - 1) / 4 / 2**0.5, table["w"].to_numpy()[1::2]
    p = p / p.sum()
    w = p * oracle.sizes(p, np.linalg.norm(x - x[:, None], axis=2), 0.5)
    y = w @ x / w.sum()
    row = run.table.row(1, named=True)
    ours = [row[name] for name in ("mec", "consensus_a", "consensus_b")]
    assert_allclose(ours, [w @ ((x - y) ** 2).sum(1), *(1 + 4 * 2**0.5 * y)], rtol=1e-9)
    assert row["mec_low"] < row["mec"] < row["mec_high"]
    assert run.table.select("item", "n_missing").rows() == [("a,b", 1), ("a,b", 0)]
    assert "radius 0.5" in run.notes
    assert (
        "leik needs answers on a line"
        in cli("survey", "in.csv", *options, "--measures", "leik").error
    )


def test_a_joint_score_warns_of_gaps_and_of_lonely_people():
    table = pl.DataFrame({"a": [1, 3, 5, None]})
    with pytest.warns(RuntimeWarning) as caught:
        joint = mecjax.survey(table, "a", scale="1..5", joint=True, radius=0.1)
    assert ["25% of" in str(caught[0].message), "no one within" in str(caught[1].message)] == [
        True
    ] * 2
    assert_scores(joint, [1, 0, 1, 0, 1])
