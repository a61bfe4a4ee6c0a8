"""Any file gives a result or one clear error, never a traceback."""

import gzip
import io
from pathlib import Path

import polars as pl
import pyreadstat
import pytest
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
    if suffix in ("sav", "dta"):
        getattr(pyreadstat, f"write_{suffix}")(TABLE, "original")
        return Path("original").read_bytes()
    write = {"parquet": TABLE.write_parquet, "xlsx": TABLE.write_excel, "csv": TABLE.write_csv}
    write[suffix](buffer := io.BytesIO())
    return gzip.compress(buffer.getvalue()) if suffix == "csv" else buffer.getvalue()


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx", "sav", "dta"])
@settings(max_examples=25)
@given(place=st.floats(0, 1), byte=st.none() | st.binary(min_size=1, max_size=1))
def test_damaged_files(cli, suffix, place, byte):
    data = original(suffix)
    cut = int(place * len(data))
    assert_result_or_error(cli, data[:cut] + (byte + data[cut + 1 :] if byte else b""))
