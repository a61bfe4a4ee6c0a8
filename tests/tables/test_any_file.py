"""Any file gives a result or one clear error, never a traceback."""

import gzip
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

COMMANDS = [
    ["score", "--beta", "2"],
    ["survey", "--items", "r1", "--scale", "1..5", "--by", "r2", "--weight", "r3", "--beta", "2"],
]
TABLE = pl.DataFrame({f"r{i}": [1, 2, 3, i] for i in range(1, 6)})

ODD = ["", " ", "-1", "2.5", "1,5", "1.234", "50%", "1e999", "nan", "N/A", '"', "é", "\n", "\0"]
cells = st.sampled_from([*"12345"] * 8 + ODD) | st.text(max_size=3).filter(str.isprintable)
rows = st.lists(st.lists(cells, min_size=5, max_size=5) | st.lists(cells, max_size=7), max_size=5)


@st.composite
def text_files(draw):
    delimiter, end = draw(st.sampled_from(",;\t|")), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    lines = [*draw(rows)[:1], TABLE.columns, *draw(rows)]
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    data = end.join(map(delimiter.join, lines)).encode(encoding, "replace")
    return gzip.compress(data, mtime=0) if draw(st.booleans()) else data


def assert_result_or_error(cli, data):
    Path("file").write_bytes(data)
    for command in COMMANDS:
        run = cli(*command, "file")
        assert "mec_normalized" in run.out if run.status == 0 else run.error.startswith("file")


@settings(max_examples=120)
@given(data=text_files() | st.binary(max_size=60))
def test_text_and_noise(cli, data):
    assert_result_or_error(cli, data)


def original(suffix):
    if suffix == "csv":
        return gzip.compress(TABLE.write_csv().encode(), mtime=0)
    if suffix == "parquet":
        TABLE.write_parquet("original")
    elif suffix == "xlsx":
        with xlsxwriter.Workbook("original") as book:
            book.set_properties({"created": datetime(2020, 1, 1)})  # the same bytes on every run
            TABLE.write_excel(book)
    else:
        getattr(pyreadstat, f"write_{suffix}")(TABLE, "original")
    return Path("original").read_bytes()


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx", "sav", "dta"])
def test_damaged_files(cli, suffix):
    data, rng = original(suffix), np.random.default_rng(0)
    for i, cut in enumerate(rng.integers(0, len(data), 30)):
        assert_result_or_error(cli, data[:cut] + (rng.bytes(1) + data[cut + 1 :] if i % 3 else b""))
