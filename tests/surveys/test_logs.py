"""A log with a row for each rating is counted in batches, in whichever form it is stored."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax.surveys import analysis, counting, tallies
from mecjax.tables import json_blocks, lines, parquet
from tests import oracle

RNG = np.random.default_rng(0)
LOG = pl.DataFrame(
    {
        "item": RNG.choice(["lamp", "sofa", " sofa ", "bed", "007"], 600),
        "stars": RNG.integers(0, 6, 600),
        "other": RNG.integers(1, 6, 600),
        "shop": RNG.choice(["a", "b"], 600),
        "w": RNG.random(600).round(3),
        "times": RNG.integers(0, 4, 600),
    }
)
SURVEY = ["--items", "stars", "--scale", "1..5", "--missing", 0, "--by", "item"]


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_CHARACTERS", 3000)
    monkeypatch.setattr(json_blocks, "_BLOCK_CHARACTERS", 3000)
    monkeypatch.setattr(parquet, "_BATCH_CELLS", 1)
    monkeypatch.setattr(parquet, "_ROW_GROUP", 100)
    monkeypatch.setattr(counting, "_FEWEST_ROWS_TO_MERGE", 10)


def stored(name, table=LOG):
    path = Path(name)
    if not path.suffix:
        path.mkdir()
        for index, part in enumerate(table.iter_slices(250)):
            stored(f"{name}/{index}.{name}", part)
    elif name.endswith(".gz"):
        path.write_bytes(gzip.compress(table.write_ndjson().encode()))
    elif name.endswith(".json"):
        path.write_text(json.dumps(table.to_dicts(), indent=1 if "tall" in name else None))
    else:
        writers = {".csv": "write_csv", ".jsonl": "write_ndjson", ".parquet": "write_parquet"}
        getattr(table, writers[path.suffix])(path)
    return name


@pytest.mark.parametrize(
    "name",
    [
        "a.csv",
        "a.parquet",
        "a.jsonl",
        "a.ndjson.gz",
        "a.json",
        "tall.json",
        "csv",
        "jsonl",
        "parquet",
    ],
)
def test_every_form_gives_the_tally_of_pandas(cli, name):
    options = ["--items", "other", "--weight", "w", "--count", "times", "--where", "shop=a"]
    run = cli("survey", stored(name), *SURVEY, *options)
    log = pd.DataFrame(LOG.to_dict(as_series=False)).query("shop == 'a'")
    log = log.assign(item=log["item"].str.strip(), mass=log["w"] * log["times"])
    for item in ("stars", "other"):
        ours = run.table.filter(item=item)
        masses = log.pivot_table("mass", "item", item, "sum", fill_value=0)[[1, 2, 3, 4, 5]]
        assert ours["item_input"].to_list() == masses.index.to_list()
        assert_allclose(ours["mec"], oracle.on_shares(masses.to_numpy()), rtol=1e-11)
        people = log["times"].groupby([log[item] > 0, log["item"]]).sum()
        assert ours["n"].to_list() == people[True].to_list()
        assert (ours["n"] + ours["n_missing"]).sum() == log["times"].sum()


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("a.csv", "a.csv, line 556"),
        ("a.parquet", "a.parquet, row 555"),
        ("a.jsonl", "a.jsonl, line 555"),
        ("tall.json", f"tall.json, line {2 + 8 * 554}"),
        ("csv", "csv/2.csv, line 56"),
    ],
)
@pytest.mark.parametrize(("column", "cause"), [("stars", "off the scale"), ("w", "is negative")])
def test_a_late_error_names_its_line(cli, name, place, column, cause):
    table = LOG.clone()
    table[554, "stars"] = 3
    table[554, column] = -7
    error = cli("survey", stored(name, table), *SURVEY, "--weight", "w").error
    assert error.startswith(f"{place}, column '{column}'")
    assert cause in error


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ('{"q": 1}\n\n{"q": 2\n{"q": 3}\n', "line 3"),
        ('{"q": 1}\n[2]\n', "line 2"),
        ('{"q": 1}\n{"q": 2}{"q": 3}\n', "line 2"),
        ('[{"q": 1},\n{"q": 2}\n{"q": 3}]', "line 3"),
        ('[{"q": 1},\n3]', "line 2"),
        ('[{"q": 1},\n{"q": 2}', "line 2"),
        ('[{"q": 1}]\n[{"q": 2}]', "line 2"),
    ],
)
def test_a_bad_record_is_an_error_with_its_line(cli, text, place):
    error = cli("survey", "-", "--items", "q", "--scale", "1..5", stdin=text).error
    assert f"{place}: this is no JSON record" in error


def test_records_may_differ_in_their_keys_and_types(cli):
    records = [{"id": 1}] * 400 + [{"q": 1}, {"q": "5"}, {"q": 5.0}, {"q": float("nan"), "id": [1]}]
    text = "\r\n".join(map(json.dumps, records))
    table = cli("survey", "-", "--items", "q", "--scale", "1..5", stdin="\ufeff" + text).table
    assert table["n", "n_missing"].row(0) == (3, 401)
    assert_allclose(table["mec"], oracle.on_shares([[1, 0, 0, 0, 2]]))


@pytest.mark.parametrize("remark", ["```json", "// exported today", "# one\n# two"])
@pytest.mark.parametrize("records", ['{"1": 3, "2": 4}', '[\n {"1": 3, "2": 4}\n]'])
def test_a_remark_above_json_is_named_as_the_fault(cli, remark, records):
    Path("a.json").write_text(f"{remark}\n{records}\n")
    assert "a.json, line 1: this is no JSON record" in cli("score", "a.json").error


def test_what_we_write_as_json_reads_again(cli, examples):
    first = cli("score", examples / "ratings.csv")
    cli("score", examples / "ratings.csv", "--keep-bins", "-o", "out.json")
    assert cli("score", "out.json").table["film", "mec"].equals(first.table["film", "mec"])


LISTS = {"id": ["a", "b", "c"], "cell": [[5, 1, 4], [1, 1, 5], [2, 3]]}


@pytest.mark.parametrize("name", ["a.parquet", "a.jsonl", "a.csv"])
def test_a_list_in_a_cell(cli, name):
    if name == "a.csv":
        pd.DataFrame(LISTS).to_csv(name, index=False)
    else:
        stored(name, pl.DataFrame(LISTS))
    assert "--ragged" in cli("score", name, "--columns", "cell").error
    counts = cli("score", name, "--columns", "cell", "--ragged").table
    assert_allclose(counts["mec"], oracle.on_shares(LISTS["cell"]))
    ratings = cli("survey", name, "--items", "cell", "--scale", "1..5", "--by", "id").table
    histograms = [np.bincount(cell, minlength=6)[1:] for cell in LISTS["cell"]]
    assert_allclose(ratings["mec"], oracle.on_shares(histograms))
    assert "cell'" in cli("survey", name, "--items", "cell", "--scale", "1..4").error


def test_brackets_on_the_scale_are_answers_and_no_lists():
    table = pl.DataFrame({"q": ["[0,10]", "(10,20]", "(10,20]"]})
    result = mecjax.survey(table, "q", scale="[0,10]|(10,20]")
    assert_allclose(result["mec"], oracle.on_shares([[1, 2]]))


def test_a_pandas_log_keeps_its_labels_under_the_new_name():
    log = pd.DataFrame({"item": [7, 8, 7], "stars": [[1, 5], [3, 3], []]})
    result = mecjax.survey(log, "stars", scale="1..5", by="item", baseline=8)
    assert result[["item_input", "n", "n_missing"]].values.tolist() == [[7, 2, 1], [8, 2, 0]]


def test_what_is_held_does_not_grow_with_the_rows():
    counts = counting.RawCounts()
    for _ in range(200):
        counts.add("q", pl.DataFrame({"answer": range(20), "rows": 1}))
        assert sum(map(len, counts.parts["q"])) <= 20 * (1 + counting._GROWTH_TO_MERGE)
    assert pl.concat(counts.parts["q"])["rows"].sum() == 4000


def test_fifty_million_groups_on_five_bins_are_accepted():
    last = np.array([50_000_000 - 1])
    tally = tallies.tally(last, np.array([4]), pl.DataFrame({"rows": [3]}), (50_000_000, 5))
    assert tally.masses[-1].tolist() == [0, 0, 0, 0, 3]


@pytest.mark.parametrize("prior", [0, 10])
def test_repeated_histograms_are_scored_once_and_alike(monkeypatch, prior):
    log = pl.DataFrame({"film": RNG.integers(0, 300, 700), "stars": RNG.integers(1, 6, 700)})
    one_by_one = mecjax.survey(log, "stars", scale="1..5", by="film", prior=prior)
    monkeypatch.setattr(analysis, "_GROUPS_A_BIN_TO_REPEAT", 1)
    assert mecjax.survey(log, "stars", scale="1..5", by="film", prior=prior).equals(one_by_one)
