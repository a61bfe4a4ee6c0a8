"""A codebook is written, edited, stored by a spreadsheet, and wins over every guess."""

import csv
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import mecjax
from tests import oracle

ANSWERS = {
    "often": [1, 1, 2, 3, 3, 3, 9],
    "tram": [1, 2, 2, 3, 3, 3, 3],
    "shop": [1, 1, 1, 2, 3, 3, 3],
    "=age": [20, 30, 40, 50, 60, 70, 80],
}
LABELS = {
    "often": {1: "Never", 2: "Sometimes", 3: "Always", 9: "Refused"},
    "tram": {1: "Extend it", 2: "Close it", 3: "Keep it"},
    "shop": {1: "Bakery", 2: "Butcher", 3: "Grocer"},
}

# The format as users have stored it. This text must go on reading.
STORED = """\
item,question,scale,missing,status,reason
often,How often?,1..3,9,sure,the words rise or fall by degrees: 1 Never | 2 Sometimes | 3 Always
tram,,1|3|2,,check,nothing in the labels vouches for their order
shop,,,,check,
"""


@pytest.fixture(autouse=True)
def release(cli):
    table = pd.DataFrame(ANSWERS).rename(columns={"=age": "age"})
    questions = ["How often?", "=1+1", None, None]
    pyreadstat.write_sav(table, "in.sav", column_labels=questions, variable_value_labels=LABELS)


def assert_edited_scales(table):
    assert table["item"].to_list() == ["often", "tram"]
    assert_allclose(table["mec"], oracle.on_shares([[2, 1, 3], [1, 4, 2]]))


def test_a_codebook_has_a_row_for_each_column(cli):
    book = mecjax.codebook("in.sav")
    assert book.columns == ["item", "question", "scale", "missing", "status", "reason"]
    assert book.drop("reason").rows() == [
        ("often", "How often?", "1..3", "9", "sure"),
        ("tram", "=1+1", "1..3", None, "check"),
        ("shop", None, "1..3", None, "check"),
        ("age", None, None, None, "none"),
    ]
    assert "1 sure, 2 to check, 1 absent" in cli("codebook", "in.sav").notes


@pytest.mark.parametrize("name", ["book.csv", "book.xlsx", "book.parquet", "book.tsv"])
def test_an_unedited_codebook_gives_the_guessed_scores(cli, name):
    assert "warning" not in cli("codebook", "in.sav", "-o", name).notes
    run = cli("survey", "in.sav", "--codebook", name)
    assert_allclose(run.table["mec"], oracle.on_shares([[2, 1, 3], [1, 2, 4], [3, 1, 3]]))
    assert "warning" not in run.notes


def test_a_label_that_looks_like_a_formula_stays_text(cli):
    for name in ("book.csv", "book.xlsx"):
        cli("codebook", "in.sav", "-o", name)
    assert "tram,'=1+1," in Path("book.csv").read_text()
    cell = openpyxl.load_workbook("book.xlsx").active["B3"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_signs_and_formulas_come_back_from_a_csv_file(cli):
    words = ["--", "-", "=", "+ more"]
    pl.DataFrame({"=q": ["--", "-", "+ more"]}, {"=q": pl.Enum(words)}).write_parquet("in.parquet")
    cli("codebook", "in.parquet", "-o", "book.csv")
    table = cli("survey", "in.parquet", "--codebook", "book.csv").table
    assert_allclose(table["mec"], oracle.on_shares([[1, 1, 0, 1]]))


def test_a_stored_codebook_wins_over_the_guesses(cli):
    Path("book.csv").write_text(STORED)
    assert_edited_scales(cli("survey", "in.sav", "--codebook", "book.csv").table)
    assert_edited_scales(mecjax.survey("in.sav", codebook="book.csv"))
    for frame in (pd.read_csv("book.csv"), pl.read_csv("book.csv")):
        assert_edited_scales(mecjax.survey("in.sav", codebook=frame))
    one = cli("survey", "in.sav", "--codebook", "book.csv", "--items", "tram").table
    assert one["item"].to_list() == ["tram"]


def test_a_codebook_reads_after_a_spreadsheet_has_saved_it(cli):
    rows = [
        ["checked by", "Missing", "Scale", "Item"],
        ["Zoë", 9, "1..3", "often"],
        [None, None, "Extend it|Keep it|Close it", "tram"],
    ]
    with Path("book.csv").open("w", newline="", encoding="cp1252") as file:
        csv.writer(file, delimiter=";").writerows(rows)
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("book.xlsx")
    for name in ("book.csv", "book.xlsx"):
        assert_edited_scales(cli("survey", "in.sav", "--codebook", name).table)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("gone,,1..3,,,", "line 5, column 'item': in.sav has no column 'gone'"),
        ("tram,,1..3,,,", "'tram' has two rows"),
        ("age,,1,,,", "line 5, column 'scale': a scale needs from 2"),
        ("age,,1..3,,,", "values off the scale"),
    ],
)
def test_a_flaw_in_a_codebook_is_named(cli, row, message):
    Path("book.csv").write_text(f"{STORED}{row}\n")
    assert message in cli("survey", "in.sav", "--codebook", "book.csv").error


def test_a_pattern_skips_what_has_no_scale_and_gathers_the_doubts(cli):
    run = cli("survey", "in.sav", "--items", "*", "--plot", "ranking.svg")
    assert run.table["item"].to_list() == ["often", "tram", "shop"]
    assert "skipped, as they have no scale: 'age'" in run.notes
    assert run.notes.count("warning:") == 1
    assert "check the scales of 2 items: 'tram', 'shop'" in run.notes
    picture = Path("ranking.svg").read_text()
    assert picture.index("<!-- shop") < picture.index("<!-- often") < picture.index("<!-- tram")
