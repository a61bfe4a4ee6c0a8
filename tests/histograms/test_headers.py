"""A data frame's bins lie at the numbers in its headers."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mecjax
from tests import oracle

SHUFFLED = [45, 40, 5, 5, 5]


def frames(headers, row):
    yield pd.DataFrame([row], columns=headers)
    yield pl.DataFrame([row], [str(header) for header in headers], orient="row")


@pytest.mark.parametrize("form", ["{}", "{}.0", "stars_{}", "{} stars", "q7_{}"])
def test_shuffled_headers_put_the_bins_in_order(form):
    for frame in frames([form.format(number) for number in (5, 1, 3, 4, 2)], SHUFFLED):
        assert_allclose(mecjax.score(frame)["mec"], oracle.on_shares([[40, 5, 5, 5, 45]]))


def test_a_pivot_table_that_lacks_an_answer_keeps_its_gap():
    log = pd.DataFrame({"film": "a", "stars": [1, 2, 5, 5, 4], "people": 1})
    pivot = log.pivot_table(["people"], "film", "stars", "sum")
    assert_allclose(mecjax.score(pivot)["mec"], oracle.on_shares([[1, 1, 0, 1, 2]]))


@pytest.mark.parametrize(
    ("headers", "named"),
    [
        (["year", 1, 2, 3, 4], "'year' beside"),
        (["r1", "r2", "r3", "total", "id"], "'total', 'id' beside"),
        (["column_0", "column_1", "column_2", "column_3", "year"], "'year' beside"),
        (["1", "2", "3", "4", "Don't know"], "know. beside"),
        (["1", "2", "2.0", "3", "4"], "repeat a number"),
    ],
)
def test_other_columns_beside_numbered_ones_are_named(headers, named):
    for frame in frames(headers, SHUFFLED):
        with pytest.raises(ValueError, match=named):
            mecjax.score(frame)
        given = mecjax.score(frame, np.linspace(0, 1, 5))["mec"]
        assert_allclose(given, oracle.on_shares([SHUFFLED]))


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame([SHUFFLED]),
        pl.DataFrame(np.array([SHUFFLED])),
        pd.DataFrame([SHUFFLED], columns=["no", "hardly", "so so", "rather", "yes"]),
        pd.DataFrame([SHUFFLED], columns=["0-9", "10-19", "20-29", "30-39", "40-49"]),
    ],
)
def test_words_and_default_numbers_leave_the_order_alone(frame):
    assert_allclose(mecjax.score(frame)["mec"], oracle.on_shares([SHUFFLED]))


def test_a_code_for_no_answer_is_left_out_or_warned_of():
    for frame in frames(["1", "2", "3", "4", "9 - Don't know"], SHUFFLED):
        assert_allclose(mecjax.score(frame)["mec"], oracle.on_shares([SHUFFLED[:4]]))
    with pytest.warns(RuntimeWarning, match="99 is far from the others"):
        mecjax.score(pd.DataFrame([SHUFFLED], columns=[1, 2, 3, 4, 99]))


def test_a_series_of_counts_out_of_order_is_warned_of():
    with pytest.warns(RuntimeWarning, match="labels say otherwise"):
        mecjax.score(pd.Series([3, 3, 3, 1, 1, 2], name="stars").value_counts())


def test_the_fits_go_by_the_headers_too():
    counts, ratings = mecjax.datasets.experts()
    frame = pd.DataFrame(counts, columns=range(1, 6))[[5, 1, 3, 4, 2]]
    search = mecjax.grid_search(frame, ratings, alphas=[2], betas=[1.15])
    assert search.best_tau == pytest.approx(0.8857, abs=5e-5)
    assert mecjax.fit(frame, ratings).tau == pytest.approx(0.8857, abs=5e-5)
    with pytest.raises(ValueError, match="'year' beside"):
        mecjax.fit_pairs(frame.assign(year=2020), [[0, 1]])


IN_THEIR_OWN_ORDER = [
    "2 hours|5 hours|1 day|4 days|3 weeks",
    "30 min|1 h|2 h|12 h|3 d",
    "1 hour|1 day|1 week|1 month|1 year",
    "1 day|2 weeks|3 months|6 months|10 years",
    "2 Stunden|5 Stunden|1 Tag|4 Tage|3 Wochen",
    "2 godziny|4 godziny|1 dzień|5 dni|3 tygodnie",
    "500|900|1k|5k|2M",
    "10am|11am|12pm|1pm|2pm",
    "L2|L1|C|R1|R2",
    "neg2|neg1|zero|pos1|pos2",
    "A1|A2|B1|B2|C1",
    "Never|1|2|3|4",
    "Cold|2|3|4|Hot",
    "<1|1|2|3|>3",
]


@pytest.mark.parametrize("headers", IN_THEIR_OWN_ORDER)
def test_headers_that_are_not_one_numbered_scale_keep_their_order(headers, cli):
    for frame in frames(headers.split("|"), SHUFFLED):
        assert_allclose(mecjax.score(frame)["mec"], oracle.on_shares([SHUFFLED]))
    run = cli("score", "-", "--columns", headers.replace("|", ","), stdin=frame.write_csv())
    assert_allclose(run.table["mec"], oracle.on_shares([SHUFFLED]))
    assert "warning" not in run.notes


def test_numbers_in_different_units_are_never_guessed_to_be_bins(cli):
    assert "different units" in cli("score", "-", stdin="3 hours,1 day,2 weeks\n5,1,4\n").error


@pytest.mark.parametrize(
    "headers",
    [
        "5 Great|1 Awful|3 Okay|4 Nice|2 Meh",
        "5 stars|1 star|3 stars|4 stars|2 stars",
        "5 Tage|1 Tag|3 Tage|4 Tage|2 Tage",
        "5th|1st|3rd|4th|2nd",
        "5 - Daily|1 - Never|3 - Monthly|4 - Weekly|2 - Yearly",
        "5 Daily|1 Never|3 Monthly|4 Weekly|2 Yearly",
        "5 (right)|1 (left)|3|4|2",
    ],
)
def test_codes_with_words_are_one_numbered_scale(headers):
    for frame in frames(headers.split("|"), SHUFFLED):
        assert_allclose(mecjax.score(frame)["mec"], oracle.on_shares([[40, 5, 5, 5, 45]]))


def test_an_unknown_column_beside_numbered_ones_is_warned_of():
    for headers in (["price", 1, 2, 3, 4], ["price", 1, 2, 3, "weight"], [1, 2, 3, 4, "y2020"]):
        with pytest.warns(RuntimeWarning, match="beside them"):
            mecjax.score(pd.DataFrame([SHUFFLED], columns=headers))
    two_questions = [f"{stem}_{number}" for stem in ("men", "women") for number in range(1, 5)]
    with pytest.raises(ValueError, match="beside"):
        mecjax.score(pd.DataFrame([range(8)], columns=two_questions))


WORDED_SCALES = [
    "Strongly disagree|Disagree|Neutral|Agree|Strongly agree",
    "Strongly oppose|Somewhat oppose|Somewhat favor|Strongly favor",
    "Very dissatisfied|Dissatisfied|Neither satisfied nor dissatisfied|Satisfied|Very satisfied",
    "Disagree|Neutral|Agree|Strongly agree",
    "Liberal|Moderate|Conservative",
    "Never|Rarely|Sometimes|Often|Always",
    "Poor|Fair|Good|Very good|Excellent",
    "Not at all important|Slightly important|Important|Very important",
    "Low|Medium|High",
    "Nunca|A veces|A menudo|Siempre",
    "5-17|18-34|35-64|65+",
]


@pytest.mark.parametrize("scale", WORDED_SCALES)
def test_words_that_a_tool_has_sorted_are_warned_of_with_their_order(scale, cli):
    words = scale.split("|")
    answers = pd.Series(words * 2, name="q")
    crosstab = pd.crosstab(np.zeros(len(answers)), answers)
    for masses in (crosstab, pl.from_pandas(crosstab), answers.value_counts().sort_index()):
        with pytest.warns(RuntimeWarning, match=re.escape(", ".join(map(repr, words)))):
            mecjax.score(masses)
    with pytest.warns(RuntimeWarning, match=re.escape(scale)):
        mecjax.survey(pd.DataFrame({"q": pd.Categorical(answers, ordered=True)}), "q")
    assert ",".join(words) in cli("score", "-", "--transpose", stdin=crosstab.T.to_csv()).notes


@pytest.mark.parametrize(
    "scale", [*WORDED_SCALES, "Bad|Fair|Good", "Negative|Neutral|Positive", "a|b|c|d", "x|y|z"]
)
def test_words_in_their_own_order_get_no_warning(scale):
    for words in (scale.split("|"), scale.split("|")[::-1]):
        counts = list(range(1, len(words) + 1))
        scored = mecjax.score(pd.DataFrame([counts], columns=words))
        assert_allclose(scored["mec"], oracle.on_shares([counts]))
        answers = pl.DataFrame({"q": np.repeat(words, counts)}).cast(pl.Enum(words))
        assert_allclose(mecjax.survey(answers, "q")["mec"], scored["mec"])


@pytest.mark.parametrize("normalize", [False, True])
def test_counted_values_are_no_histogram_of_two_bins(normalize):
    counted = pl.Series("stars", [1, 1, 2, 5]).value_counts(normalize=normalize)
    with pytest.raises(ValueError, match="a row for each value of 'stars'"):
        mecjax.score(counted)
    scored = mecjax.survey(counted, "stars", weight=counted.columns[1], scale="1..5")
    assert_allclose(scored["mec"], oracle.on_shares([[2, 1, 0, 0, 1]]))
