import json
import zipfile
from pathlib import Path

import fastexcel
import polars as pl
import pytest

from mecjax.tables.write import SUFFIXES, write_table

FRAME = pl.DataFrame({"label": ["007", "=1+1", "https://a.example"], "mec": [0.1, None, 2 / 3]})

READERS = {
    ".csv": pl.read_csv,
    ".tsv": lambda path: pl.read_csv(path, separator="\t"),
    ".parquet": pl.read_parquet,
    ".json": lambda path: pl.DataFrame(json.loads(path.read_text())),
    ".xlsx": lambda path: pl.DataFrame(fastexcel.read_excel(path).load_sheet(0)),
}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_is_written_reads_back(suffix, tmp_path):
    write_table([FRAME[:0], FRAME[:1], FRAME[1:]], path := tmp_path / f"out{suffix}")
    assert READERS[suffix](path).equals(FRAME)


def test_text_is_no_formula_or_link_in_a_workbook(tmp_path):
    write_table([FRAME], tmp_path / "out.xlsx")
    with zipfile.ZipFile(tmp_path / "out.xlsx") as archive:
        sheet = archive.read("xl/worksheets/sheet1.xml").decode()
    assert "<t>=1+1</t>" in sheet
    assert "<f>" not in sheet
    assert "hyperlink" not in sheet


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failure_midway_keeps_the_old_file(suffix, tmp_path):
    def frames():
        yield FRAME
        raise OSError(28, "No space left on device")

    (path := tmp_path / f"out{suffix}").write_text("old")
    with pytest.raises(OSError, match=r"out\..*No space left"):
        write_table(frames(), path)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


def test_the_input_is_never_written_over(cli):
    Path("in.csv").write_text("1,2\n3,4\n")
    Path("link.csv").symlink_to("in.csv")
    for output in ("in.csv", "link.csv"):
        assert "over or into the input" in cli("score", "in.csv", "-o", output).error
    assert Path("in.csv").read_text() == "1,2\n3,4\n"
