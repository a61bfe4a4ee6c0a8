"""A data frame's bins lie at the numbers in its headers."""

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
