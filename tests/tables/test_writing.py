import json
import os
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from datetime import timedelta
from pathlib import Path

import fastexcel
import polars as pl
import pyarrow.parquet as pq
import pytest

from mecjax import scratch
from mecjax.pipeline import scored_folders
from mecjax.tables.parquet import read_metadata, write_parquet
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
    with pytest.warns(match="'=1\\+1' as a formula.*xlsx") if "sv" in suffix else nullcontext():
        write_table([FRAME[:0], FRAME[:1], FRAME[1:]], path := tmp_path / f"out{suffix}")
    assert READERS[suffix](path).equals(FRAME)


def test_text_is_no_formula_or_link_in_a_workbook(tmp_path):
    write_table([FRAME, FRAME.with_columns(label=pl.lit("<r><f>1</f></r>"))], tmp_path / "out.xlsx")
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


@pytest.mark.posix
def test_the_input_is_never_written_over(cli):
    Path("in.csv").write_text("1,2\n3,4\n")
    Path("link.csv").symlink_to("in.csv")
    for output in ("in.csv", "link.csv"):
        assert "over or into the input" in cli("score", "in.csv", "-o", output).error
    assert Path("in.csv").read_text() == "1,2\n3,4\n"


@pytest.mark.posix
def test_a_replaced_file_keeps_its_mode_and_a_pipe_stays_one(tmp_path):
    (private := tmp_path / "private.csv").touch(0o600)
    write_table([FRAME[:1]], private)
    assert private.stat().st_mode & 0o777 == 0o600
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    with ThreadPoolExecutor() as pool:
        text = pool.submit(pipe.read_text)
        write_table([FRAME[:1]], pipe)
    assert (pipe.is_fifo(), text.result()) == (True, "label,mec\n007,0.1\n")


@pytest.mark.posix
@pytest.mark.parametrize("option", ["-o", "--plot"])
def test_a_loop_of_links_and_a_full_disk_are_errors(cli, examples, option):
    suffix = ".csv" if option == "-o" else ".pdf"
    Path(loop := f"loop{suffix}").symlink_to(loop)
    assert "in a loop" in cli("score", examples / "ratings.csv", option, loop).error
    if Path("/dev/full").exists():
        Path(full := f"full{suffix}").symlink_to("/dev/full")
        status, _, notes = cli("score", examples / "ratings.csv", option, full)
        assert (status, "No space left" in notes) == (2, True)


def test_a_result_too_long_for_a_sheet_is_refused_before_scoring(cli):
    assert "too large for a sheet" in (run := cli("corpus", "-o", "all.xlsx")).error
    assert "Scoring" not in run.notes


def test_columns_of_any_type_reach_a_text_file(cli):
    others = {"b": [b"\xff"], "l": [[1, 2]], "s": [{"a": "é"}], "d": [timedelta(hours=2)]}
    pl.DataFrame(others | {"1": [1], "2": [1]}).write_parquet("in.parquet")
    assert cli("score", "in.parquet").table.row(0)[:4] == ("ff", "[1, 2]", '{"a": "é"}', "PT2H")


def test_polars_still_writes_a_stream_of_frames_with_metadata(tmp_path):
    """Polars marks IO plug-ins and Parquet metadata as unstable, and its version has no cap."""
    path = tmp_path / "stream.parquet"
    frames = [FRAME.with_columns(part=part) for part in range(5)]
    write_parquet(iter(frames), path, {"mecjax": "é"})
    written = pq.read_table(path)
    assert written.to_pylist() == pl.concat(frames).to_dicts()
    assert pq.read_metadata(path).metadata[b"mecjax"].decode() == "é"

    pq.write_table(written.replace_schema_metadata({"mecjax": "other"}), path)
    assert read_metadata(path)["mecjax"] == "other"


def test_another_run_may_clear_a_temporary_file_before_it_is_locked(tmp_path, monkeypatch):
    touch, made = Path.touch, []

    def touch_while_another_run_clears(path, *arguments):
        touch(path, *arguments)
        made.append(path)
        if len(made) == 1:
            with monkeypatch.context() as other_run:
                other_run.setattr(scratch, "_in_use", set())
                scratch.clear_leftovers(tmp_path)

    monkeypatch.setattr(Path, "touch", touch_while_another_run_clears)
    with scratch.temporary(tmp_path) as path:
        monkeypatch.setattr(scratch, "_in_use", set())
        scored_folders.remove_unfinished(tmp_path)
        assert os.listdir(tmp_path) == [path.name]
    assert os.listdir(tmp_path) == []
