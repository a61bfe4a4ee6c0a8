import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from tests import oracle

ROWS = [[12, 20, 40, 21, 7], [36, 10, 8, 11, 35]]
BODY = "".join(f"00{i},2020,{','.join(map(str, row))},100\n" for i, row in enumerate(ROWS))
FILE = "id,year,r1,r2,r3,r4,r5,total\n" + BODY


def test_the_other_columns_are_kept_and_the_scores_added(cli):
    run = cli("score", "-", stdin=FILE)
    assert "taking 'r1', 'r2', 'r3', 'r4', 'r5' as the bins" in run.notes
    assert run.out.startswith("id,year,total,n,mec,mec_normalized,consensus\n000,2020,100,100,")
    values, points = np.transpose([oracle.plain(np.divide(row, 100)) for row in ROWS])
    expected = [values, (values / 0.5**2.15) ** (1 / 1.15), 1 + 4 * points]
    assert_allclose(run.table[:, -3:].to_numpy().T, expected, rtol=1e-9)


def test_positions_are_mapped_to_the_unit_interval_and_back(cli):
    options = ["--columns", "r5,r4,r3,r2,r1", "--positions", "10,20,30,40,110", "--beta", 3]
    table = cli("score", "-", *options, stdin=FILE).table
    value, point = oracle.plain(np.divide(ROWS[0][::-1], 100), [0, 0.1, 0.2, 0.3, 1], beta=3)
    assert_allclose([table["mec"][0], table["consensus"][0]], [value, 10 + 100 * point], 1e-9)


@pytest.mark.parametrize(
    ("header", "lowest"),
    [
        ("1,2,3,4,5", 1),
        ("-2,-1,0,1,2", -2),
        ("1 star,2 stars,3 stars,4 stars,5 stars", 1),
        ("q7_0,q7_1,q7_2,q7_3,q7_4", 0),
    ],
)
def test_headers_that_plainly_form_a_scale(cli, header, lowest):
    table = cli("score", "-", stdin=f"id,year,{header},total\n{BODY}").table
    assert_allclose(table["mec"], oracle.on_shares(ROWS), rtol=1e-11)
    assert table["consensus"][0] == pytest.approx(lowest + 4 * oracle.plain(ROWS[0])[1])


@pytest.mark.parametrize(
    "header",
    [
        "a,b,c,d,e",
        "2019,2020,2021,2022,2023",
        "r1,r2,r3,r5,r6",
        "id1,id2,id3,id4,id5",
        "1,2,a1,a2,a3",
    ],
)
def test_other_headers_stop_the_run_with_the_candidates(cli, header):
    error = cli("score", "-", stdin=f"id,year,{header},total\n{BODY}").error
    assert "--columns" in error
    assert repr(header.split(",")[-1]) in error


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (FILE.replace(",8,", ",-8,"), [], "in.csv, line 3, column 'r3': the count -8 is negative"),
        (FILE.replace(",8,", ",,"), [], "in.csv, line 3, column 'r3': the count is missing"),
        (FILE.replace(",8,", ",few,"), [], "in.csv, line 3, column 'r3': 'few' is not a number"),
        (FILE.replace(",8,", ",8%,"), [], "in.csv, line 3: some counts are percentages"),
        (FILE.replace(",8,", ",8.5,"), ["--ci", 0.9], "--ci needs counts of people"),
        (FILE, ["--columns", "r1,r22"], "there is no column 'r22', given to --columns"),
        (FILE, ["--beta", 0.5], "beta must be a finite number of at least 1, got 0.5"),
        (FILE, ["--positions", "0,1"], "2 numbers for 5 columns"),
        (FILE, ["--ci", 95], "ci must lie between 0 and 1"),
        (FILE, ["--plot", "out.gif"], "Use .png, .pdf, .svg"),
        (None, [], "in.csv: there is no such file"),
    ],
)
def test_bad_input_gives_one_message_and_no_file(cli, text, options, message):
    if text:
        Path("in.csv").write_text(text)
    assert message in cli("score", "in.csv", *options, "-o", "out.csv").error
    assert {path.name for path in Path().iterdir()} <= {"in.csv"}


def test_whole_counts_give_a_whole_n_however_they_are_written(cli):
    assert (
        cli("score", "-", stdin=FILE.replace(",8,", ", 8.0,")).out
        == cli("score", "-", stdin=FILE).out
    )


def test_an_all_zero_row_keeps_its_place(cli):
    run = cli("score", "-", stdin=FILE + "x,2021,0,0,0,0,0,0\n")
    assert run.out.endswith("\nx,2021,0,0,,,\n")
    assert "no score for 1 all-zero row; the first is line 4" in run.notes


def test_an_input_column_with_a_results_name_is_not_lost(cli):
    table = cli("score", "-", stdin=FILE.replace("year", "n")).table
    assert table.select("n_input", "n").row(0) == (2020, 100)


def test_intervals_for_counts_match_a_bootstrap_in_numpy(cli):
    first, again, other = (
        cli("score", "-", "--ci", 0.9, "--seed", s, stdin=FILE) for s in (1, 1, 2)
    )
    assert first.out == again.out != other.out
    drawn = np.random.default_rng(0).multinomial(100, np.divide(ROWS[1], 100), 2000)
    low, high = oracle.interval(oracle.on_shares(drawn), oracle.on_shares(ROWS)[1], 0.9)
    ours = first.table.select("mec_low", "mec_high").row(1)
    assert_allclose(ours, [low, high], rtol=0, atol=0.08 * (high - low))


def test_parquet_columns_keep_their_types(cli):
    table = pl.read_csv(FILE.encode(), schema_overrides={"id": pl.Categorical, "year": pl.Int16})
    table.write_parquet("in.parquet")
    assert cli("score", "in.parquet", "--keep-bins", "-o", "out.parquet").status == 0
    assert pl.read_parquet("out.parquet")[table.columns].schema == table.schema


@pytest.mark.parametrize(
    ("module", "options", "extra"),
    [("matplotlib", ["--plot", "a.png"], "[plot]"), ("xlsxwriter", ["-o", "a.xlsx"], "[formats]")],
)
def test_a_missing_extra_gives_the_install_command(
    cli, examples, monkeypatch, module, options, extra
):
    monkeypatch.setitem(sys.modules, module, None)
    error = cli("score", examples / "ratings.csv", *options).error
    assert "pip install" in error
    assert extra in error
