"""JSON as APIs and exports write it: nested, wrapped, and not always strict."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mecjax.tables import json_blocks, json_keys, lines
from mecjax.tables.read import open_table
from mecjax.tables.read_options import ReadOptions
from tests import oracle

RNG = np.random.default_rng(0)
APPS, STARS = RNG.choice(["a\\b", 'c"\n'], 300).tolist(), RNG.integers(1, 6, 300).tolist()
RECORDS = [
    {"app": {"id": app}, "review": {"stars": stars, "tags": [app]}}
    for app, stars in zip(APPS, STARS, strict=True)
]
RIGHT = [
    np.bincount(np.compress(np.equal(APPS, app), STARS), minlength=6)[1:]
    for app in sorted(set(APPS))
]
SURVEY = "--items", "review.stars", "--by", "app.id", "--scale", "1..5"


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_CHARACTERS", 5000)
    monkeypatch.setattr(json_blocks, "_BLOCK_CHARACTERS", 5000)


def by_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.mark.parametrize(
    "text",
    [
        by_lines(RECORDS),
        by_lines([*RECORDS[:-1], RECORDS[-1] | {"x": float("nan")}]),
        json.dumps(RECORDS),
        json.dumps({"total": 300, "errors": [], "data": RECORDS, "next": {"page": 2}}),
        json.dumps({"result": {"reviews": RECORDS}}, indent=1),
    ],
    ids=["lines", "not strict", "array", "wrapped", "wrapped twice"],
)
def test_a_dot_names_a_field(cli, text):
    run = cli("survey", "-", *SURVEY, stdin=text)
    assert_allclose(run.table["mec"], oracle.on_shares(RIGHT))
    assert "warning" not in run.notes


def test_sheet_chooses_among_several_lists(cli):
    text = json.dumps({"users": [{"id": 1}], "reviews": RECORDS}, indent=1)
    assert "'users', 'reviews'" in cli("survey", "-", *SURVEY, stdin=text).error
    run = cli("survey", "-", *SURVEY, "--sheet", "reviews", stdin=text)
    assert_allclose(run.table["mec"], oracle.on_shares(RIGHT))


def test_fields_can_be_bins_and_nested_cells_come_out_whole(cli):
    records = [own | {"n": {"1": 5, "2": 1, "3": row}} for row, own in enumerate(RECORDS)]
    Path("in.jsonl").write_text(by_lines(records))
    for columns in ("n.*", "n.1..n.3"):
        table = cli("score", "in.jsonl", "--columns", columns).table
        assert_allclose(table["mec"], oracle.on_shares([[5, 1, row] for row in range(300)]))
        assert list(map(json.loads, table["review"])) == [own["review"] for own in RECORDS]


def test_a_lone_line_of_json_lines_is_a_record(cli):
    Path("in.jsonl").write_text(by_lines([{"1": 5, "2": 1, "3": 4, "tags": [{"a": 1}]}]))
    assert cli("score", "in.jsonl").table["n"].to_list() == [10]


@pytest.mark.parametrize("odd", [1, float("nan")])
def test_a_number_is_one_group_however_it_is_written(cli, odd):
    waves = ["2020", "2020.0", "2.02e3"] * 200
    text = f'{{"wave": 2020, "q": 1, "x": {json.dumps(odd)}}}\n'
    text += "".join(f'{{"wave": {wave}, "q": 1}}\n' for wave in waves)
    run = cli("survey", "-", "--items", "q", "--by", "wave", "--scale", "1..5", stdin=text)
    assert run.table.select("wave", "n").rows() == [(2020, 601)]


@pytest.mark.parametrize("line", [1, 77, 301])
@pytest.mark.parametrize(
    "record",
    [
        '{"app": {"id": "z"}, "review": {"stars": 1, "stars": 5}}',
        '{"app": {"id": "z"}, "review": {"stars": 1}, "review": {"stars": 5}, "x": NaN}',
    ],
)
def test_a_repeated_key_is_warned_of_wherever_it_is(cli, line, record):
    text = by_lines(RECORDS[: line - 1]) + record + "\n" + by_lines(RECORDS[line - 1 :])
    run = cli("survey", "-", *SURVEY, stdin=text)
    assert f"line {line}: the record repeats the key 'review" in run.notes
    assert run.table["consensus"][-1] == 1


def test_all_keys_are_found_in_the_order_of_their_first_use(tmp_path):
    names = ["a", "b.c", "é", 'd"', "e[0]", "f|g", "h-i", "j k"]
    records = [
        {name: {"x": 1} if RNG.random() < 0.01 else 1 for name in RNG.choice(names, 3).tolist()}
        for _ in range(2000)
    ]
    (tmp_path / "in.jsonl").write_text(by_lines([*records, {"last": 1}]))
    with open_table(tmp_path / "in.jsonl", ReadOptions()) as source:
        assert source.columns == [*{key: 0 for record in records for key in record}, "last"]
        nested = {key for record in records for key, value in record.items() if value != 1}
        assert set(source.fields) == {f"{key}.x" for key in nested}


def test_nested_keys_that_all_differ_are_not_all_kept(tmp_path):
    records = [{"q": 1, "seen": {f"id{row}": 1}} for row in range(3000)]
    (tmp_path / "in.jsonl").write_text(by_lines(records))
    with open_table(tmp_path / "in.jsonl", ReadOptions()) as source:
        assert len(source.fields) == json_keys.MOST_FIELDS
