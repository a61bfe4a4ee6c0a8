"""Tables that are one JSON object."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests import oracle

RNG = np.random.default_rng(0)
SURVEY = "--items", "q", "--scale", "1..5"


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records", "list"])
@pytest.mark.parametrize("groups", [["a b", "é"], [1, 2]])
@pytest.mark.parametrize("index", [range(40), range(500, 100, -10), [f"r{i}" for i in range(40)]])
@pytest.mark.parametrize("indent", [None, 2])
def test_every_form_that_pandas_writes(cli, orient, groups, index, indent):
    people = pd.DataFrame({"g": groups * 20, "q": RNG.integers(1, 6, 40)}, index)
    if orient == "list":
        Path("people.json").write_text(json.dumps(people.to_dict("list"), indent=indent))
    else:
        people.to_json("people.json", orient=orient, indent=indent)
    table = cli("survey", "people.json", *SURVEY, "--by", "g").table
    counts = [np.bincount(own, minlength=6)[1:] for _, own in people.groupby("g")["q"]]
    assert table["g"].to_list() == groups
    assert_allclose(table["mec"], oracle.on_shares(counts))


def test_histograms_keyed_by_their_items_keep_those_names(cli):
    counts = {"Up": [1, 2, 3, 4, 5], "Heat": [9, 0, 1, 0, 9]}
    films = {name: dict(zip("12345", row, strict=True)) for name, row in counts.items()}
    Path("films.json").write_text(json.dumps(films))
    table = cli("score", "films.json").table
    assert table["id"].to_list() == list(counts)
    assert_allclose(table["mec"], oracle.on_shares(list(counts.values())))


@pytest.mark.parametrize(
    ("record", "item"),
    [
        ({"q": [1, 5, 5]}, "q"),
        ({"film": "Up", "q": [1, 5, 5]}, "q"),
        ({"tags": ["new"], "q": [1, 5, 5]}, "q"),
        ({"film": {"name": "Up"}, "votes": {"q": [1, 5, 5]}}, "votes.q"),
    ],
)
def test_one_record_stays_one_record(cli, record, item):
    Path("one.json").write_text(json.dumps(record))
    run = cli("survey", "one.json", "--items", item, "--scale", "1..5")
    assert_allclose(run.table["mec"], oracle.on_shares([[1, 0, 0, 0, 2]]))
    assert "reading" not in run.notes


def test_an_error_names_the_record(cli):
    Path("people.json").write_text('{"g": ["a", "b"], "q": [1, 7]}')
    assert "record 2, column 'q'" in cli("survey", "people.json", *SURVEY).error


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{\n"g": ["a"],\n"q": [1, 2]}', "lists differ in length"),
        ('{"r1": {"q": 1}, "r2": {"q": 2}, "r1": {"q": 5}}', "repeats the key 'r1'"),
    ],
)
def test_a_table_with_a_flaw_is_refused(cli, content, cause):
    Path("people.json").write_text(content)
    assert cause in cli("survey", "people.json", *SURVEY).error
