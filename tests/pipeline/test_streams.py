from pathlib import Path

import polars as pl
import pytest
from numpy.testing import assert_allclose

from mecjax.histograms.bins import Bins
from mecjax.histograms.counts import read_counts
from mecjax.tables import lines, parquet
from tests import oracle


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_CHARACTERS", 500)
    monkeypatch.setattr(parquet, "_BATCH_CELLS", 1)
    monkeypatch.setattr(parquet, "_ROW_GROUP", 50)


@pytest.mark.parametrize("source", ["in", "in.csv", "in.parquet"])
def test_rows_keep_their_order_across_batches(cli, parts, source):
    table = parts(12, 11)
    table.write_csv("in.csv")
    table.write_parquet("in.parquet")
    assert cli("score", source, "-o", "out.parquet").status == 0
    result = pl.read_parquet("out.parquet")
    assert result["id"].cast(int).to_list() == list(range(132))
    assert_allclose(result["mec"], oracle.on_shares(table[:, 1:].to_numpy()), rtol=1e-11)


def test_counts_stay_narrow(parts):
    names = parts(1, 5).columns[1:]
    source = parquet.open_parquet(Path("in/part-0.parquet"), "")
    assert (
        read_counts(source, next(source.batches(names)), Bins(names, None)).masses.dtype == "uint8"
    )


@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
def test_a_late_bad_row_leaves_no_output(cli, parts, output):
    Path("in.csv").write_text(parts(1, 100).write_csv() + "100,1,2,-3,4,5\n")
    assert "line 102, column 'r3'" in cli("score", "in.csv", "-o", output).error
    assert {path.name for path in Path().iterdir()} == {"in", "in.csv"}
