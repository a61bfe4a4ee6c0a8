"""Rating logs as they are published: without a header, and with odd separators."""

import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from mecjax.tables import lines
from tests import oracle

RNG = np.random.default_rng(0)
FILMS, STARS = RNG.choice([7, 120], 400), RNG.integers(1, 6, 400)
ROWS = list(zip(RNG.integers(1, 2000, 400), FILMS, STARS, 880000000 + np.arange(400), strict=True))
RIGHT = [np.bincount(STARS[film == FILMS], minlength=6)[1:] for film in (7, 120)]
SURVEY = ["--header-rows", 0, "--items", "column_3", "--by", "column_2", "--scale", "1..5"]
FORMS = {
    "tab": "{}\t{}\t{}\t{}",
    ",": "{},{},{},{}",
    "::": "{}::{}::{}::{}",
    " ": "{} {} {} {}",
    "spaces": "{:6} {:4}  {}  {} ",
    r"\s+": '{} {}  {},0 "at {}"',
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_CHARACTERS", 1000)


def log(form, rows=ROWS):
    return "".join(form.format(*row) + "\n" for row in rows)


def assert_right(run):
    assert run.table["n"].sum() == len(ROWS)
    assert_allclose(run.table["mec"], oracle.on_shares(RIGHT))
    assert "warning" not in run.notes


@pytest.mark.parametrize("delimiter", FORMS)
def test_a_log_without_a_header_keeps_its_first_rating(cli, delimiter):
    text = log(FORMS[delimiter])
    assert_right(cli("survey", "-", *SURVEY, stdin=text))
    assert_right(cli("survey", "-", *SURVEY, "--delimiter", delimiter, stdin=text))
    assert_right(cli("survey", "-", *SURVEY, stdin="# ratings\n\n" + text.replace("\n", "\r\n")))


def test_folders_and_workbooks_do_without_a_header_too(cli):
    Path("parts").mkdir()
    Path("parts/a.dat").write_text(log(FORMS["::"], ROWS[:150]))
    Path("parts/b.dat.gz").write_bytes(gzip.compress(log(FORMS["::"], ROWS[150:]).encode()))
    assert_right(cli("survey", "parts", *SURVEY))
    assert cli("score", "parts").notes.count("--header-rows 0") == 1

    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.save("log.xlsx")
    assert_right(cli("survey", "log.xlsx", *SURVEY))
    assert "--header-rows 0" in cli("score", "log.xlsx").notes


def test_a_space_that_is_named_takes_runs_and_keeps_blank_cells(cli):
    assert_right(cli("survey", "-", *SURVEY, "--delimiter", " ", stdin=log("{:6} {:4} {} {}")))
    rows = "a 1 x\n" * 300 + "a  x\na   5 x\n"
    options = "--items", "q", "--scale", "1..5", "--delimiter", " "
    run = cli("survey", "-", *options, stdin="g q z\n" + rows)
    assert run.table.select("n", "n_missing").row(0) == (301, 1)


def test_a_quoted_cell_may_hold_the_delimiter(cli):
    run = cli("score", "-", stdin='id::1::2::3\n"a::b"::5::0::4\n')
    assert run.table["id"].to_list() == ["a::b"]


def test_the_numbers_of_unnamed_columns_are_no_positions(cli):
    options = "--header-rows", 0, "--columns", "column_2,column_3,column_5"
    table = cli("score", "-", *options, stdin="a,0,9,x,0\nb,5,1,y,4\n").table
    assert_allclose(table["mec"], oracle.on_shares([[0, 9, 0], [5, 1, 4]]))
    assert table["consensus"][0] == 2


@pytest.mark.parametrize(
    "text",
    [
        "1,2,3.5,1112486027\n1,29,3.5,1112484676\n1,32,4.0,1112484819\n",
        "A3R5,B0001,5.0\nA1HK,B0001,1.0\nAZ77,B0002,4.0\n",
        "ann,lamp,Agree\nbo,sofa,Disagree\ncy,bed,Agree\n",
        "30,2,1,4,25\n3,9,20,8,2\n",
        "4\n5\n1\n",
    ],
)
def test_a_first_row_like_the_others_is_warned_of(cli, text):
    assert "--header-rows 0" in cli("codebook", "-", stdin=text).notes
    assert "--header-rows 0" not in cli("codebook", "-", "--header-rows", 1, stdin=text).notes


@pytest.mark.parametrize(
    "header",
    [
        "1,2,3,4,5",
        "5,1,3,4,2",
        "-2,-1,0,1,2",
        "0.5,1,1.5,2,2.5",
        "1,2,3,4,99",
        "0,1,2,5,10",
        "0%,25%,50%,75%,100%",
        "1974,1988,2004,2018,2024",
        "id,7,3,12,3",
        "a,b,c,d,e",
    ],
)
def test_a_true_header_gets_no_such_warning(cli, header):
    text = f"{header}\n30,2,1,4,25\n3,9,20,8,2\n1,2,3,1,5\n"
    assert "warning" not in cli("codebook", "-", stdin=text).notes


@pytest.mark.parametrize(
    "answers",
    [
        "Your rating|1 star|5 stars",
        "Q 1|1 000|2 000",
        "Your choice|Option 1|Option 2",
        "What you gave it|1 out of 5|4 out of 5",
        "Your view|Strongly agree|Strongly disagree",
        "name|std::sort|std::map",
    ],
)
def test_one_column_of_phrases_stays_one_column(cli, answers):
    header, *cells = answers.split("|")
    book = cli("codebook", "-", stdin="\n".join([header, *cells * 5]) + "\n").table
    assert book["item"].to_list() == [header]


@pytest.mark.parametrize(
    "form", ["{}/5", "{}.0 out of 5 stars", "Rated {} out of 5", "{},0 von 5 Sternen", "{} of 5"]
)
def test_a_rating_may_name_its_maximum(cli, form):
    text = "id;q\n" + "".join(f"a;{form.format(stars)}\n" for stars in (1, 4, 4))
    run = cli("survey", "-", "--items", "q", "--scale", "1..5", stdin=text)
    assert_allclose(run.table["mec"], oracle.on_shares([[1, 0, 0, 2, 0]]))
    assert (
        "off the scale" in cli("survey", "-", "--items", "q", "--scale", "1..9", stdin=text).error
    )
