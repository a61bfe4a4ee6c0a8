"""Groups by period, baselines within groups, and what Python users pass for columns and scales."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import mecjax
from tests import oracle

RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "q": RNG.integers(1, 6, 900),
        "year": RNG.choice([1974, 2000, 2024], 900),
        "size": pd.Categorical(
            RNG.choice(["low", "mid", "high"], 900), ["low", "mid", "high"], True
        ),
    }
)
MOMENTS = [datetime(*day, 23, tzinfo=UTC) for day in [(2020, 12, 31), (2021, 1, 3), (2021, 4, 5)]]


def survey(table=PEOPLE, **options):
    return mecjax.survey(table, "q", **{"scale": "1..5"} | options)


def counts_of(people, weights=None):
    return np.bincount(people["q"] - 1, weights, 5)


@pytest.mark.parametrize(
    "cells",
    [
        MOMENTS,
        [moment.date() for moment in MOMENTS],
        [moment.isoformat() for moment in MOMENTS],
        [f"{moment.year}/{moment.month}/{moment.day}" for moment in MOMENTS],
        [int(moment.timestamp()) for moment in MOMENTS],
        [str(int(moment.timestamp()) * 1000) for moment in MOMENTS],
        [int(f"{moment:%Y%m%d}") for moment in MOMENTS],
    ],
)
def test_dates_are_grouped_by_period(cells):
    table = pl.DataFrame({"when": [*cells, None], "q": [1, 2, 3, 4]})
    right = {
        "year": [(2020, 1), (2021, 2)],
        "quarter": [("2020Q4", 1), ("2021Q1", 1), ("2021Q2", 1)],
        "month": [("2020-12", 1), ("2021-01", 1), ("2021-04", 1)],
        "week": [("2020-W53", 2), ("2021-W14", 1)],
        "day": [("2020-12-31", 1), ("2021-01-03", 1), ("2021-04-05", 1)],
    }
    for period, rows in right.items():
        assert survey(table, by=f"when:{period}").select("when", "n").rows() == [*rows, (None, 1)]


def test_a_time_counts_in_its_own_zone():
    table = pl.DataFrame({"when": MOMENTS[:1], "q": [1]})
    in_tokyo = table.with_columns(pl.col("when").dt.convert_time_zone("Asia/Tokyo"))
    assert survey(in_tokyo, by="when:year")["when"].to_list() == [2021]


def test_a_column_of_just_that_name_wins_and_a_doubtful_date_is_refused():
    table = pl.DataFrame(
        {"when": ["2020-01-01", "03/04/2020"], "when:year": ["a", "b"], "q": [1, 2]}
    )
    assert survey(table, by="when:year")["when:year"].to_list() == ["a", "b"]
    with pytest.raises(ValueError, match="row 1, column 'when': '03/04/2020' is not written as"):
        survey(table, by="when:month")
    with pytest.raises(ValueError, match="'decade' is no period"):
        survey(table, by="when:decade")


@pytest.mark.filterwarnings("ignore:.*bias")
@pytest.mark.parametrize("weight", [None, np.ones(900)])
def test_a_baseline_within_each_group(weight):
    is_kept = ((PEOPLE["size"] != "high") | (PEOPLE["year"] != 2000)).to_numpy()
    people, weight = PEOPLE[is_kept], None if weight is None else weight[is_kept]
    result = survey(people, by=["year", "size"], baseline="year=2000", ci=0.9, weight=weight)
    result = result.set_index(["size", "year"]).sort_index()
    for size in ("low", "mid"):
        own = people[people["size"] == size]
        scores = oracle.on_shares([counts_of(wave) for _, wave in own.groupby("year")])
        rows = result.loc[size]
        assert_allclose(rows["mec_diff"], scores - scores[1], atol=1e-14)
        assert rows.loc[2000, ["mec_diff_low", "mec_diff_high"]].tolist() == [0, 0]
        middles = (rows["mec_diff_low"] + rows["mec_diff_high"]) / 2
        assert_allclose(middles, rows["mec_diff"], atol=0.004)
    assert result.loc["high", ["mec_diff", "mec_diff_low"]].isna().all(axis=None)


def test_a_label_with_an_equals_sign_wins():
    table = pl.DataFrame({"g": ["a", "a", "g=a"], "q": [1, 5, 3]})
    assert survey(table, by="g", baseline="g=a")["mec_diff"].to_list()[1] == 0
    with pytest.raises(ValueError, match="no group has the g 'b'"):
        survey(table, by="g", baseline="g=b")


def in_polars(table):
    return pl.from_pandas(table).cast({"size": pl.Enum(table["size"].cat.categories)})


@pytest.mark.parametrize("frame", [pd.DataFrame, in_polars, pa.table])
def test_values_stand_for_columns_and_an_ordered_categorical_keeps_its_order(frame):
    weights = RNG.random(900)
    result = survey(
        frame(PEOPLE), by=["size", PEOPLE["year"] // 1000], weight=weights, keep_bins=True
    )
    assert list(result["size"]) == ["low", "low", "mid", "mid", "high", "high"]
    assert list(result["year"]) == [1, 2] * 3
    is_last = ((PEOPLE["size"] == "high") & (PEOPLE["year"] >= 2000)).to_numpy()
    counts = counts_of(PEOPLE[is_last], weights[is_last])
    assert_allclose([list(result[f"bin_{place}"])[-1] for place in range(1, 6)], counts)
    assert_allclose(list(result["mec"])[-1], oracle.on_shares([counts]))


def test_a_pandas_series_is_matched_by_its_labels_and_an_index_of_names_stays_names():
    by_name = survey(by="year")
    assert survey(by=PEOPLE["year"][::-1]).equals(by_name)
    assert survey(by=PEOPLE.columns[1:2]).equals(by_name)
    with pytest.raises(ValueError, match=r"900 rows, but 'weight' has the shape \(3,\)"):
        survey(weight=np.ones(3))


def test_a_dict_places_each_label_at_its_number():
    table = pl.DataFrame({"q": ["no", "never", "Maybe", "yes", "yes", "yes"]})
    result = survey(table, scale={"yes": 10, "no": 0, "never": 0, "maybe": 2}, measures="mec,mean")
    expected = oracle.on_shares([[2, 1, 3]], [0, 0.2, 1])[0], 32 / 6
    assert result.select("mec", "mean").row(0) == pytest.approx(expected)
    with pytest.raises(ValueError, match="gives 'yes' the number None"):
        survey(table, scale={"yes": None, "no": 0})


@pytest.mark.parametrize(
    ("scale", "answers"),
    [
        ({1: "Low", 2: "Mid", 3: "High"}, [1, 1, 2, 3]),
        ({1: "0", 2: "5", 3: "100"}, [1, 1, 2, 3]),
        (dict.fromkeys(["No way", "Maybe so", "Yes"]), ["No way", "No way", "Maybe so", "Yes"]),
    ],
)
def test_a_dict_without_numbers_means_its_keys(scale, answers):
    result = mecjax.survey(pl.DataFrame({"q": answers}), "q", scale=scale)
    assert_allclose(result["mec"], oracle.on_shares([[2, 1, 1]]))


def test_a_range_with_a_step():
    result = survey(
        pl.DataFrame({"q": ["0.3", "0.30", "0.7"]}), scale="0.1..0.7:0.2", keep_bins=True
    )
    assert result.select(pl.selectors.starts_with("bin_")).row(0) == (0, 2, 0, 1)
    with pytest.raises(ValueError, match="needs a step that leads from end to end"):
        survey(scale="1..5:3")


def test_a_shorter_scale_has_empty_cells_for_the_bins_that_it_lacks():
    table = pl.DataFrame({"a": ["x"], "b": ["z"]}, {"a": pl.Enum([*"xy"]), "b": pl.Enum([*"xyz"])})
    book = pl.DataFrame({"item": ["a", "b"], "scale": ["x|y", "x|y|z"]})
    result = mecjax.survey(table, codebook=book, keep_bins=True)
    assert result.select("bin_1", "bin_2", "bin_3").rows() == [(1, 0, None), (0, 0, 1)]


def test_half_stars_that_few_people_use_get_a_warning(cli):
    def stars(people, **options):
        table = pl.DataFrame({"q": np.arange(1, 11) / 2, "k": people})
        return survey(table, scale="0.5..5:0.5", count="k", **options)

    heaped = [16, 31, 16, 66, 50, 196, 127, 266, 88, 144]
    with pytest.warns(RuntimeWarning, match="only 48% as many.*`radius=0.22`"):
        stars(heaped)
    stars(heaped, radius=0.22)
    stars([5, 6, 8, 12, 20, 40, 80, 160, 320, 900])
    stars([0, 1, 0, 2, 0, 3, 1, 3, 0, 2])

    text = ",".join(f"{place / 2}" for place in range(1, 11)) + "\n" + ",".join(map(str, heaped))
    assert "--radius 0.22" in cli("score", "-", stdin=text).notes
