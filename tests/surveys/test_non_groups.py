"""Values that are no party and no wave."""

import logging

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax.surveys import non_groups
from tests import oracle

LEFT, RIGHT, NOBODY = [30, 20, 10, 0, 0], [0, 0, 10, 20, 30], [0, 30, 0, 30, 0]

# The means lie 4/3 from the middle, and the answers' squares about it are 7/3 on average.
BETWEEN_THE_TWO = (4 / 3) ** 2 / (7 / 3)


def people(labels, histograms=(LEFT, RIGHT, NOBODY)):
    answers = [np.repeat(range(1, 6), counts) for counts in histograms]
    return pd.DataFrame({"g": np.repeat(labels, 60), "q": np.concatenate(answers)})


def survey(table, **options):
    return mecjax.survey(table, "q", scale="1..5", **options)


@pytest.mark.parametrize(
    "labels",
    [["Left", "Right", word] for word in ("NA", "NULL", "Refused", "Don't know")]
    + [[1, 2, -9], [1, 2, 99], [1.0, 2.0, 998.0]],
)
def test_a_non_answer_gets_a_warning_whose_remedy_leaves_it_out(labels):
    with pytest.warns(RuntimeWarning, match=r"`between` counts .* add `missing="):
        assert survey(people(labels), between="g")["n"][0] == 180
    result = survey(people(labels), between="g", missing=labels[-1])
    assert result["n"][0] == 120
    assert_allclose(result["variance_between"], BETWEEN_THE_TWO)
    assert len(survey(people(labels), by="g", missing=labels[-1])) == 3


@pytest.mark.parametrize(
    "labels", [["Left", "Right", "Other"], [-1, 0, 1], [1, 2, 9], [10, 50, 99]]
)
def test_ordinary_groups_stay_quiet_and_are_listed(labels, caplog):
    with caplog.at_level(logging.INFO, "mecjax"):
        assert survey(people(labels), between="g")["n"][0] == 180
    assert f"'{labels[0]}' (60)" in caplog.text


def test_of_many_groups_the_largest_are_listed(caplog):
    table = pd.DataFrame({"g": np.repeat(range(1, 11), range(100, 200, 10)), "q": 1})
    with caplog.at_level(logging.INFO, "mecjax"):
        survey(table, between="g")
    assert "are '10' (190), '9' (180)" in caplog.text
    assert "and 2 smaller ones" in caplog.text


@pytest.mark.parametrize("missing", [-9, "-9..-1", "Refused"])
@pytest.mark.parametrize("trend", ["g", "g:year"])
def test_a_labelled_code_is_no_year(tmp_path, missing, trend):
    path = tmp_path / "people.sav"
    table = people([2018, 2020, -9], [LEFT, NOBODY, RIGHT])
    pyreadstat.write_sav(table, path, variable_value_labels={"g": {-9: "Refused"}})
    result = survey(path, trend=trend, missing=missing)
    assert result.select("n", "n_missing", "waves").row(0) == (120, 60, 2)
    assert_allclose(result["mec_trend"], np.diff(oracle.on_shares([LEFT, NOBODY])) / 2)


def test_such_a_code_gets_a_warning_unless_it_is_declared():
    with pytest.warns(RuntimeWarning, match="`trend` counts '-9' among the waves"):
        survey(people([2018, 2020, -9]), trend="g")


@pytest.mark.parametrize("option", ["between", "trend"])
def test_the_answers_missing_codes_spare_groups_that_count_on(option):
    with pytest.warns(RuntimeWarning, match=r"counts '8', '9' among the \w+ despite `missing`"):
        assert survey(people([7, 8, 9]), missing=[8, 9], **{option: "g"})["n"][0] == 180


@pytest.mark.parametrize("labels", [["2018", "2018.0", "2020"], ["0.5", "0.50", "1"]])
def test_one_number_in_two_spellings_gets_a_warning(labels):
    with pytest.warns(RuntimeWarning, match="look alike"):
        survey(people(labels), by="g")
    survey(people(["10", "100", "1.05"]), by="g")


@pytest.mark.parametrize("measures", ["mec(1,2)", "mean,mec_normalized(1,2)"])
def test_the_split_is_that_of_the_mec_in_the_table(measures):
    result = survey(people(["a", "b"], [LEFT, RIGHT]), between="g", measures=measures)
    assert_allclose(result["mec_between"], BETWEEN_THE_TWO)


def test_a_declared_code_that_is_labelled_as_no_answer_goes_although_it_counts_on(tmp_path):
    labels = {"g": {7: "Left", 8: "Right", 9: "Refused"}}
    pyreadstat.write_sav(people([7, 8, 9]), tmp_path / "people.sav", variable_value_labels=labels)
    result = survey(tmp_path / "people.sav", between="g", missing=9)
    assert_allclose(result["variance_between"], BETWEEN_THE_TWO)


@pytest.mark.parametrize("declared", ["M.I.A.", "m1", "2020-06-01"])
def test_a_declared_value_is_left_out_wherever_it_sorts(declared, monkeypatch):
    monkeypatch.setattr(non_groups, "_JUDGED_AT_AN_END", 1)
    table = people(["1 a", "z 9", declared])
    result = survey(table, between="g", missing=declared)
    assert result["n"][0] == 120
    assert_allclose(result["variance_between"], BETWEEN_THE_TWO)


@pytest.mark.parametrize(
    ("labels", "missing", "warning"),
    [
        (["Left", "Right", "Refused"], (), "add `missing="),
        ([11, 19, 15], "14..16", "despite `missing`"),
    ],
)
def test_a_doubtful_value_gets_its_warning_wherever_it_sorts(labels, missing, warning, monkeypatch):
    monkeypatch.setattr(non_groups, "_JUDGED_AT_AN_END", 1)
    with pytest.warns(RuntimeWarning, match=warning):
        assert survey(people(labels), between="g", missing=missing)["n"][0] == 180
