from itertools import permutations

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import mecjax
from tests import oracle

WORDS = ["Never", "Rarely", "Sometimes", "Often", "Always"]


def assert_histogram(row, masses, n_missing=0, first=1, step=1):
    value, point = oracle.plain(np.divide(masses, sum(masses)))
    point = first + step * (len(masses) - 1) * point
    assert (row["mec"], row["consensus"]) == pytest.approx((value, point), rel=1e-9)
    assert row["n_missing"] == n_missing


def one_item(answers, **options):
    return mecjax.survey(pl.DataFrame({"q": answers}), "q", **options).row(0, named=True)


def test_an_answer_that_nobody_chose_keeps_its_place():
    assert_histogram(one_item([2, 2, 4], scale="1..5"), [0, 2, 0, 1, 0])


def test_one_answer_has_many_spellings():
    fours = ["4", " 4 ", "4.0", "4 - Agree", "(4) agree", "Agree (4)"]
    assert_histogram(one_item([*fours, "1"], scale="1..5"), [1, 0, 0, 6, 0])
    words = ["often", " OFTEN", "4 - Often", "Some times", "never"]
    assert_histogram(one_item(words, scale="|".join(WORDS)), [1, 0, 1, 3, 0])


def test_non_answers_are_counted():
    none = [
        None,
        "",
        "Don't know",
        "DON’T KNOW",
        "Refusal",
        "No answer",
        "N/A",
        "6 - Refused",
        "99",
    ]
    row = one_item(["1", "5", "5", *none], scale="1..5", missing=99)
    assert row["n"] == 3
    assert_histogram(row, [1, 0, 0, 0, 2], len(none))


def test_a_value_off_the_scale_stops_the_run():
    message = r"row 1.*'9' \(2 times\), 'Maybe' \(once\).*`missing`"
    with pytest.raises(ValueError, match=message):
        one_item(["1", "9", "Maybe", "9"], scale="1..5")


def test_a_continuous_scale_is_cut_like_numpys_histogram():
    answers = np.append(np.random.default_rng(0).uniform(-1, 1, 200), [-1, 1])
    row = one_item(answers, scale="-1..1", bins=5)
    assert_histogram(row, np.histogram(answers, 5, (-1, 1))[0], first=-0.8, step=0.4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "never guessed"),
        ({"scale": "1..100000"}, "from 2 to 10,000 bins"),
        ({"scale": "a|b|A"}, "repeated answer"),
        ({"scale": "0..1.5"}, "`bins`"),
        ({"scale": "1..5", "baseline": "x"}, "needs `by`"),
        ({"scale": "1..5", "weight": "w"}, "row 1, column 'w': the weight -1 is negative"),
        ({"scale": "1..5", "by": "g", "baseline": "x"}, "names no one group"),
        (
            {"scale": "1..5", "by": "g", "ci": 0.9, "psu": "g", "replicates": 10**6},
            "above the limit",
        ),
    ],
)
def test_a_wrong_request_is_refused(options, message):
    table = pl.DataFrame({"q": [1, 2] * 50, "w": [1, -1] * 50, "g": range(100)})
    with pytest.raises(ValueError, match=message):
        mecjax.survey(table, "q", **options)


def test_groups_weights_and_a_baseline():
    table = pl.DataFrame(
        {
            "year": ["10", "10", "9", "9", "9", None, "11"],
            "a": [1, 5, 2, 3, None, 4, None],
            "b": [1] * 7,
            "w": [1, 3, 0.5, 2, 1, 1, 1],
        },
        strict=False,
    )
    result = mecjax.survey(table, ["a", "b"], scale="1..5", by="year", weight="w", baseline=9)
    assert result.columns[:7] == [
        "year",
        "item",
        "n",
        "n_missing",
        "mec",
        "mec_normalized",
        "consensus",
    ]
    assert result["item"].to_list() == [*"aaaabbbb"]
    assert result[:4, ["year", "n"]].rows() == [("9", 2), ("10", 2), ("11", 0), (None, 1)]
    assert_histogram(result.row(0, named=True), [0, 0.5, 2, 0, 0], n_missing=1)
    values = np.insert(oracle.on_shares([[0, 0.5, 2, 0, 0], [1, 0, 0, 0, 3]]), 2, [np.nan, 0])
    assert_allclose(result[:4, ["mec", "mec_diff"]], np.transpose([values, values - values[0]]))


def test_labels_that_look_alike_stay_apart_with_a_warning(cli):
    run = cli(
        "survey",
        "-",
        "--items",
        "q",
        "--scale",
        "1..5",
        "--by",
        "g",
        stdin="g,q\nsouth,1\nSouth,2\n",
    )
    assert run.table["g"].to_list() == ["South", "south"]
    assert "'South' and 'south' look alike" in run.notes


def test_pandas_in_pandas_out_with_the_scale_of_an_ordered_categorical():
    answers = pd.Categorical(
        ["Never", "Often", "Often", None, "N/A"], [*WORDS, "N/A"], ordered=True
    )
    days = pd.to_datetime(["2020-01-01"] * 5)
    result = mecjax.survey(
        pd.DataFrame({"q": answers, "day": days, "x": "007"}), "q", by=["day", "x"]
    )
    assert (result["day"][0], result["x"][0]) == (days[0], "007")
    assert_histogram(result.iloc[0], [1, 0, 0, 2, 0], n_missing=2)


@pytest.mark.parametrize("suffix", ["sav", "dta"])
@pytest.mark.parametrize(
    "labels",
    [
        dict(enumerate(WORDS, 1)),
        {1: "Low", 5: "High"},
        {1: "Low", 2: "-", 3: "-", 4: "-", 5: "High"},
    ],
    ids=["full", "partial", "repeated"],
)
def test_value_labels_give_the_scale(cli, suffix, labels):
    table = pl.DataFrame({"q": [1, 2, 2, 4, 6, None], "sex": [2] * 6})
    labels = {"q": labels | {6: "Don't know"}, "sex": {1: "Male", 2: "Female"}}
    getattr(pyreadstat, f"write_{suffix}")(table, f"in.{suffix}", variable_value_labels=labels)
    run = cli("survey", f"in.{suffix}", "--items", "q", "--by", "sex")
    assert "the scale is 1..5 from the value labels" in run.notes
    assert run.table["sex"].to_list() == ["Female"]
    assert_histogram(run.table.row(0, named=True), [1, 2, 0, 1, 0], n_missing=2)


def test_a_declared_missing_code_is_no_part_of_the_scale(cli):
    labels = {"q": {1: "Low", 5: "High", 6: "Other"}}
    table = pl.DataFrame({"q": [1, 4, 4, 6]})
    pyreadstat.write_sav(table, "in.sav", variable_value_labels=labels, missing_ranges={"q": [6]})
    row = cli("survey", "in.sav", "--items", "q").table.row(0, named=True)
    assert_histogram(row, [1, 0, 0, 2, 0], n_missing=1)


@pytest.mark.parametrize(("low", "high"), [(0, 1), (0, 100), (-0.5, 2.5), (0, 10**6)])
def test_a_slider_needs_no_bins_with_a_radius(low, high):
    parts = np.random.default_rng(0).beta(0.5, 0.5, 50).clip(0.01, 0.99)
    answers = [*(low + (high - low) * parts), -9, None]
    row = one_item(answers, scale=f"{low}..{high}", radius=0.25, missing=-9)
    value, point = oracle.with_radius(np.full(50, 1 / 50), parts, 2, 1.15, 0.25)
    assert (row["mec"], row["consensus"]) == pytest.approx((value, low + (high - low) * point))
    assert (row["n"], row["n_missing"]) == (50, 2)


def test_a_slider_refuses_what_lies_beyond_it_and_measures_that_need_bins():
    with pytest.raises(ValueError, match=r"off the scale 0\.\.1, continuous: '1\.5'"):
        one_item([0.5, 1.5], scale="0..1", radius=0.25)
    with pytest.raises(ValueError, match="leik needs bins"):
        one_item([0.5, 0.7], scale="0..1", radius=0.25, measures="leik")
    with pytest.raises(ValueError, match="needs `bins`, or a `radius`"):
        one_item([0.5, 0.7], scale="0..1")


def test_a_joint_score_names_the_skipped_items_if_nobody_is_complete():
    table = pl.DataFrame({"a": [1, None, 2], "b": [None, 2, None], "c": [1, 1, 1]})
    with pytest.raises(ValueError, match=r"Most often skipped: 'b' \(2\), 'a' \(1\)\."):
        mecjax.survey(table, ["a", "b", "c"], scale="1..2", joint=True)


@pytest.mark.parametrize(
    ("option", "cell", "message"),
    [
        ("weight", np.inf, "the weight inf is negative or not finite"),
        ("count", np.inf, "the count inf is negative or not finite"),
        ("count", 2.5, "`count` needs whole numbers"),
        ("count", None, "the count is missing"),
    ],
)
def test_a_bad_weight_or_count_is_refused_with_its_row(option, cell, message):
    table = pl.DataFrame({"q": [1, 2, 3], "w": [1.0, cell, 1.0]})
    with pytest.raises(ValueError, match=f"row 1, column 'w': {message}"):
        mecjax.survey(table, "q", scale="1..5", **{option: "w"})


@pytest.mark.filterwarnings("ignore:.*too narrow")
@pytest.mark.parametrize("flag", [1, pl.Series([1] * 39 + [0])])
def test_a_flag_is_no_replicate_weight(flag):
    rng = np.random.default_rng(0)
    table = pl.DataFrame(rng.integers(50, 150, (40, 5)), ["w", "rep1", "rep2", "rep3", "rep4"])
    table = table.with_columns(q=pl.Series(rng.integers(1, 6, 40)))
    options = {"scale": "1..5", "weight": "w", "ci": 0.95, "variance_factor": 1}
    options |= {"replicate_weights": "rep*"}
    right = mecjax.survey(table, "q", **options)
    with pytest.warns(RuntimeWarning, match="no weight: 'rep'"):
        assert mecjax.survey(table.with_columns(rep=flag), "q", **options).equals(right)


@pytest.mark.parametrize("measures", list(permutations(["mec", "mec_normalized", "consensus"])))
def test_each_measure_that_is_named_gets_an_interval(measures):
    named = one_item([1, 2, 5], scale="1..5", ci=0.9, measures=measures)
    assert {name for name in named if name.endswith("_low")} == {f"{m}_low" for m in measures}
    usual = one_item([1, 2, 5], scale="1..5", ci=0.9)
    assert [name for name in usual if name.endswith("_low")] == ["mec_low"]
    assert usual.items() <= named.items()


def test_a_slider_scores_each_of_many_groups_on_its_own_points():
    rng = np.random.default_rng(0)
    groups = rng.geometric(0.005, 2000)
    answers = np.where(groups == 7, np.nan, rng.random(2000).round(6))
    table = pl.DataFrame({"g": groups, "q": 10 * answers})
    scored = mecjax.survey(table, "q", scale="0..10", radius=0.2, by="g")
    assert scored.filter(g=7)["mec"].item() is None
    for row in scored.filter(pl.col("n") > 2).gather_every(40).iter_rows(named=True):
        own = answers[groups == row["g"]]
        value, point = oracle.with_radius(np.full(len(own), 1 / len(own)), own, 2, 1.15, 0.2)[:2]
        assert (row["mec"], row["consensus"]) == pytest.approx((value, 10 * point), rel=1e-7)
