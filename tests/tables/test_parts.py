"""Folders as other tools write them."""

import gzip
import json
from pathlib import Path

import pandas as pd
import polars as pl
import pytest
from distributed import LocalCluster
from numpy.testing import assert_allclose

from tests import oracle

HALVES = "--items", "q", "--scale", "1|1.5|2"


def folder(name, **files):
    for file, text in files.items():
        path = Path(name, file.replace("__", "/").replace("_csv", ".csv").replace("_json", ".json"))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, processes=True, **options) as workers:
        yield workers.scheduler_address


@pytest.mark.parametrize("order", ["ab", "ba"])
@pytest.mark.parametrize("weighted", [True, False])
def test_each_part_has_its_own_decimal_mark(cli, scheduler, order, weighted):
    texts = "q;w\n1,5;2,5\n2;1.000,5\n", "q,w\n1.500,1.500\n1,3\n"
    folder("in", **{f"{name}_csv": text for name, text in zip(order, texts, strict=True)})
    options = [*HALVES, *["--weight", "w"] * weighted]
    right = oracle.on_shares([[3, 4, 1000.5] if weighted else [1, 2, 1]])
    for more in ([], ["--cluster", scheduler], ["--ci", 0.9]):
        assert_allclose(cli("survey", "in", *options, *more).table["mec"], right)


def test_a_part_in_doubt_follows_the_others_and_says_so_if_that_makes_thousands(cli):
    folder("in", a_csv="1;2;3\n1,5;0;1\n", b_csv="1;2;3\n1,500;0;1\n")
    run = cli("score", "in")
    assert run.table["n"].to_list() == [2.5, 2.5]
    assert "warning" not in run.notes
    folder("in", b_csv="1;2;3\n1.500;0;1\n")
    assert "b.csv does not show its decimal mark" in cli("score", "in").notes


def test_a_scored_folder_resumes_when_new_parts_bring_decimals(cli):
    folder("in", a_csv="1,2,3\n5,1,4\n")
    assert cli("score", "in", "-o", "out").status == 0
    folder("in", b_csv="1;2;3\n5,5;1;4\n")
    assert "Finished already: 1 of 2" in cli("score", "in", "-o", "out").notes
    folder("in", c_csv="1,2,3\n1.500,1,4\n", d_csv="")
    assert "Finished already: 2 of 3" in cli("score", "in", "-o", "out").notes
    totals = [pl.read_parquet(f"out/{name}.csv.parquet")["n"].item() for name in "abc"]
    assert totals == cli("score", "in").table["n"].to_list() == [10, 10.5, 6.5]


def test_empty_parts_and_absent_keys_are_read_as_spark_writes_them(cli, scheduler):
    folder("in", a_jsonl="", b_jsonl='{"g": "x"}\n', c_jsonl='{"g": "x", "q": 2}\n{"q": 1}\n')
    folder("in", d_jsonl="{}\n", **{"e.jsonl.gz": gzip.compress(b"")})
    for more in ([], ["--cluster", scheduler]):
        run = cli("survey", "in", *HALVES, "--by", "g", *more)
        assert run.table.select("g", "n", "n_missing").rows() == [("x", 1, 1), (None, 1, 1)]
        assert "as empty: 'a.jsonl', 'e.jsonl.gz'" in run.notes
    folder("in", f_jsonl='{"about": "the export"}\n')
    assert "f.jsonl: its columns differ" in cli("survey", "in", *HALVES).error


def test_an_empty_parquet_part_may_lack_its_types(cli):
    Path("in").mkdir()
    pd.DataFrame().to_parquet("in/part.0.parquet")
    pd.DataFrame(columns=["1", "2", "3"]).to_parquet("in/part.1.parquet")
    pd.DataFrame([[5, 1, 4]], columns=["1", "2", "3"]).to_parquet("in/part.2.parquet")
    assert cli("score", "in").table["n"].to_list() == [10]
    assert cli("score", "in", "-o", "out").status == 0
    assert pl.read_parquet("out/part.2.parquet")["n"].to_list() == [10]


def test_a_key_may_start_with_an_underscore_and_be_blank(cli):
    pd.DataFrame({"_g": ["x", None], "q": [1, 2]}).to_parquet("in", partition_cols=["_g"])
    folder("in/_temporary", **{"part.parquet": "unfinished"})
    assert cli("survey", "in", *HALVES, "--by", "_g").table["_g"].to_list() == ["x", None]


@pytest.mark.parametrize(
    ("kind", "log"),
    [
        ("Delta", "_delta_log/00000000000000000010.json"),
        ("Iceberg", "metadata/v1.metadata.json"),
        ("Hudi", ".hoodie/hoodie.properties"),
    ],
)
def test_a_table_that_keeps_deleted_rows_is_refused(cli, kind, log):
    folder("in", **{log: "{}"})
    Path("in/data/year=1").mkdir(parents=True)
    pl.DataFrame({"q": [1]}).write_parquet("in/data/year=1/a.parquet")
    for path in (".", "in", "in/data", "in/data/year=1"):
        assert f"in the {kind} format" in cli("survey", path, *HALVES).error


def test_a_delta_table_that_has_only_grown_is_read(cli):
    def commit(version, **action):
        folder("in/_delta_log", **{f"{version:020}_json": json.dumps(action)})

    commit(0, add={"path": "a%20b.parquet"})
    pl.DataFrame({"q": [1, 2]}).write_parquet("in/a b.parquet")
    assert cli("survey", "in", *HALVES).table["n"].item() == 2
    commit(1, remove={"path": "a%20b.parquet"})
    assert "Delta" in cli("survey", "in", *HALVES).error
