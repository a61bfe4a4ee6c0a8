"""Weights, zones and keys that a file or a folder declares beside its cells."""

import struct

import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

SURVEY = "--items", "q", "--scale", "1..3"


@pytest.mark.parametrize(
    ("records", "named"),
    # A text of 20 bytes takes three records, and each number one.
    [(0, None), (5, "age"), (6, "weight_of_the_person")],
)
def test_a_weight_that_spss_has_switched_on_is_named(cli, tmp_path, records, named):
    people = pd.DataFrame({"who": "x" * 20, "q": [1, 2, 3], "age": 30, "weight_of_the_person": 2.5})
    path = tmp_path / "people.sav"
    labels = {"who": "A label", "q": "Odd length"}
    pyreadstat.write_sav(people, path, column_labels=labels, missing_ranges={"q": [8, 9]})
    content = bytearray(path.read_bytes())
    struct.pack_into("<i", content, 76, records)
    path.write_bytes(content)

    warnings = cli("survey", path, *SURVEY).notes.partition("warning:")[2]
    assert f"--weight {named}" in warnings if named else not warnings
    assert "warning" not in cli("survey", path, *SURVEY, "--weight", "age").notes


def test_a_folders_keys_are_percent_decoded(cli, tmp_path):
    part = tmp_path / "table" / "age%20group=45%20to%2064" / "part-0.parquet"
    part.parent.mkdir(parents=True)
    pl.DataFrame({"q": [1, 2, 3]}).write_parquet(part)
    assert cli("survey", "table", *SURVEY, "--by", "age group").table[0, "age group"] == "45 to 64"
    assert cli("survey", "table", *SURVEY, "--by", "age%20group").table[0, 0] == "45 to 64"


def test_a_sheets_clock_times_durations_and_flags_are_kept_as_shown(cli):
    with xlsxwriter.Workbook("in.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["start", "length", "done", "r1", "r2", "r3"])
        sheet.write_number(1, 0, 9.5 / 24, book.add_format({"num_format": "hh:mm"}))
        sheet.write_number(1, 1, 1.5, book.add_format({"num_format": "[hh]:mm"}))
        sheet.write_row(1, 2, [True, 1, 2, 3])
    assert cli("score", "in.xlsx").table.row(0)[:4] == ("09:30:00", "36:00:00", True, 6)


def test_weights_with_and_without_a_percent_sign_are_refused(cli):
    run = cli("survey", "-", *SURVEY, "--weight", "w", stdin="q,w\n1,48%\n2,44\n")
    assert "line 2, column 'w': '48%' is a percentage, and others are not" in run.error
