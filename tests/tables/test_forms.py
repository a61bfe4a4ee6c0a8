"""One table in many forms, and at any size, gives the same scores or names the cause."""

import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mecjax.cli import start
from mecjax.tables import lines
from tests import oracle

HEADERS = [
    ["r1", "r2", "r3"],
    ["1", "2", "3"],
    ["0 (left)", "1", "2 (right)"],
    ["−1", "0", "+1"],
    ["0.5 stars", "1 star", "1.5 stars"],
    ["1", "2", "3+"],
]
COUNTS = np.random.default_rng(0).integers(1, 3000, (40, 3)).astype(float)
LABELS = ["a", "x^2", "two\nlines", 'say "hi"', "007", "a; b, c"]


@st.composite
def forms(draw):
    """The text, its counts, and whether it may be refused for its decimal mark."""
    delimiter, mark = draw(st.sampled_from([",.", ";,", ";.", "\t,", "|."]))
    counts, grouped = COUNTS.copy(), draw(st.booleans())
    if fraction := draw(st.booleans()):
        counts[draw(st.sampled_from([0, 39])), 1] += 0.5
    pad, last = draw(st.sampled_from(["", " "])), draw(st.sampled_from([None, "", "late"]))

    def cell(value):
        if not isinstance(value, str):
            value = format(value, "," * grouped + "g")
            value = value.translate(str.maketrans(",.", ".,")) if mark == "," else value
        quoted = any(c in value for c in f'{delimiter}"\n')
        return '"' + value.replace('"', '""') + '"' if quoted else value

    labels = [draw(st.sampled_from(LABELS[: draw(st.sampled_from([2, 6]))])) for _ in range(3)]
    rows = [["name", *draw(st.sampled_from(HEADERS))]]
    rows += [[labels[i % 3], *row] for i, row in enumerate(counts)]
    if last is not None:
        rows = [[*row, last if row is rows[-1] else ""] for row in rows]
    body = [(delimiter + pad).join(map(cell, row)) for row in rows]
    body.insert(draw(st.integers(3, 41)), draw(st.sampled_from(["", delimiter * 3])))
    above = draw(st.sampled_from([[], ["Our survey", ""], ["Table 1" + delimiter * 3]]))
    below = draw(st.sampled_from([[], ["", "Source: Smith, 2020"], ["* rounded to people", ""]]))
    text = draw(st.sampled_from(["\n", "\r\n"])).join(above + body + below) + "\n"
    return text, counts, grouped and not fraction and delimiter != ","


@settings(max_examples=60)
@given(form=forms(), block=st.sampled_from([70, 300]))
def test_any_form_at_any_size(cli, monkeypatch, form, block):
    text, counts, ambiguous = form
    small = cli("score", "-", "--beta", 2, stdin=text)
    with monkeypatch.context() as patch:
        patch.setattr(lines, "_BLOCK_CHARACTERS", block)
        patch.setattr(lines, "_TAIL_CHARACTERS", 80)
        patch.setattr("mecjax.tables.delimiters.SAMPLE_ROWS", 20)
        large = cli("score", "-", "--beta", 2, stdin=text)
    assert (large.status, large.out) == (small.status, small.out)
    if ambiguous:
        assert "--decimal" in large.error
    else:
        assert large.table["n"].to_list() == counts.sum(axis=1).tolist()
        assert large.table["n"].dtype.is_integer() == (counts % 1 == 0).all()
        assert_allclose(large.table["mec"], oracle.on_shares(counts, beta=2), rtol=1e-11)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('id,1,2\nA,1,2\n"B,3,4\nthe "C",5,6\n', "line 3: a quote opens"),
        ("id,1,2\nA,1,2\nB\n", "line 3: 1 cell,"),
        ("id,1,2\nA,1,2\n\nThe last film,7\n", "line 4: 2 cells"),
        ("id,1,2\nA,1,2\nThe last film,,\n", "line 3, column '1': the count is missing"),
        ("id,,,\nA,9,2,3\nB,4,5,6\n", "looks like data"),
        ("1,2\n" + "3," * 2_100_000, "longer than the limit"),
        ("," * 100_001 + "a\n1,2\n", "limit is 100,000 columns"),
    ],
    ids=range(7),
)
def test_no_row_is_lost_or_taken_for_something_else(cli, text, message):
    assert message in cli("score", "-", stdin=text).error


def test_a_valid_quote_that_holds_rows_is_read_with_a_warning(cli):
    run = cli("score", "-", stdin='id,1,2\n"A,1,2\nB,3,4\n12",5,6\n')
    assert run.table["n"].to_list() == [11]
    assert "warning: standard input: line 2: a quote opens" in run.notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,1,2\nA,1,2\nB,3,4\nTotal,4,6\n", "warning: standard input: the last row is the sum"),
        ("```csv\nid,1,2\nA,1,2\n```\n", "inside its Markdown fence"),
        ("id,1,2\n,people,people\nA,1,2\nB,3,4\n", "gives units"),
        ("id,1,2\nA,1,2\nB,3,4\0\n", "NUL byte"),
    ],
)
def test_an_oddity_is_named_by_its_true_cause(cli, text, message):
    assert message in cli("score", "-", stdin=text).notes


def test_a_pattern_of_columns_is_never_matched_against_files(monkeypatch):
    monkeypatch.setattr("mecjax.cli.app.app", lambda **options: sys.exit(options))
    for setting in ("_stop_on_signals", "_own_streams", "_configure_jax"):
        monkeypatch.setattr(start, setting, lambda: None)
    with pytest.raises(SystemExit) as stop:
        start.main()
    assert stop.value.code["windows_expand_args"] is False


def workbook(fill):
    with xlsxwriter.Workbook("in.xlsx") as book:
        sheet = book.add_worksheet()
        for i, row in enumerate([["id", 1, 2], ["A", 1.234, "2,5"], ["B", "1.234", 5]]):
            sheet.write_row(i, 0, row)
        fill(book, sheet)
    return "in.xlsx"


def test_a_workbook_is_read_by_its_filled_cells(cli):
    def strays(book, sheet):
        sheet.write_string(1_000_000, 16_000, " ")
        sheet.write_blank(900_000, 9000, None, book.add_format({"bold": True}))
        sheet.write(5, 0, "Source: our own count")
        sheet.merge_range(1, 3, 2, 3, 43831, book.add_format({"num_format": "dd.mm.yy"}))

    run = cli("score", workbook(strays))
    assert run.table["n"].to_list() == [3.734, 1239]
    assert run.table["column_4"].to_list() == ["2020-01-01 00:00:00"] * 2
    assert "Source: our own count" in run.notes


@pytest.mark.parametrize(
    ("fill", "message"),
    [
        (lambda _, sheet: sheet.write_formula(2, 2, "=1/0", None, "#DIV/0!"), "'#DIV/0!' is not a"),
        (lambda _, sheet: sheet.merge_range(2, 1, 2, 2, 7), "row 3, column '2': the count is"),
        (lambda _, sheet: [sheet.write(i, i, 1) for i in range(3, 4600)], "too scattered"),
    ],
)
def test_cells_of_a_workbook_that_hold_no_count(cli, fill, message):
    assert message in cli("score", workbook(fill)).error


def test_a_changed_digit_fails_the_workbooks_checksum(cli):
    with (
        zipfile.ZipFile(workbook(lambda *_: None)) as packed,
        zipfile.ZipFile("b.xlsx", "w") as plain,
    ):
        for name in packed.namelist():
            plain.writestr(name, packed.read(name))
    assert cli("score", "b.xlsx").status == 0
    Path("b.xlsx").write_bytes(Path("b.xlsx").read_bytes().replace(b"<v>5</v>", b"<v>7</v>"))
    assert "CRC" in cli("score", "b.xlsx").error


@pytest.mark.parametrize("kind", ["por", "xport"])
def test_a_zip_file_that_holds_one_table(cli, kind):
    getattr(pyreadstat, f"write_{kind}")(pd.DataFrame({"R1": [9], "R2": [1], "R3": [4]}), "t")
    with zipfile.ZipFile("in.zip", "w") as archive:
        archive.write("t", "data/table")
        archive.writestr("__MACOSX/._table", "")
    assert_allclose(cli("score", "in.zip").table["mec"], oracle.on_shares([[9, 1, 4]]))
    with zipfile.ZipFile("in.zip", "a") as archive:
        archive.writestr("more", "")
    assert "holds 2: 'data/table', 'more'" in cli("score", "in.zip").error


def test_what_pandas_stores_in_parquet(cli):
    answers = pd.Categorical(["b", "a", "a"], ["z", "b", "m", "a"], ordered=True)
    times = pd.to_datetime(["2020-03-01T00:00+05:30"] * 3)
    pd.DataFrame({"q": answers, "t": times, "p": pd.Period("2020-03")}).to_parquet("in.parquet")
    table = cli("survey", "in.parquet", "--items", "q", "--by", "p,t").table
    assert_allclose(table["mec"], oracle.on_shares([[0, 1, 0, 2]]))
    assert table.row(0)[:2] == ("2020-03", "2020-02-29T18:30:00.000000+0000")


def test_a_parquet_file_of_too_many_rows_says_so(cli):
    pl.DataFrame({"1": np.ones(2**17, "u1"), "2": 1}).write_parquet(
        "in.parquet", row_group_size=2**17
    )
    footer = pq.read_metadata("in.parquet")
    for _ in range(15):
        footer.write_metadata_file("big.parquet")
        footer.append_row_groups(pq.read_metadata("big.parquet"))
    footer.write_metadata_file("big.parquet")
    assert "at most 4,294,967,295 rows" in cli("score", "big.parquet").error


def test_odd_labels_and_equal_scores_make_a_sound_plot(cli):
    # No font that the plots use has hieroglyphs, whatever is installed.
    run = cli(
        "score", "-", "--plot", "a.svg", stdin="id,1,2\n\x01\U00013000\x1b,1,2\n\U00013001,3,4\n"
    )
    assert run.notes.count("warning") == 1
    assert ElementTree.parse("a.svg").getroot().tag.endswith("svg")
    rows = "".join(f"{3 * i},{7 * i}\n" for i in range(1, 60))
    assert cli("score", "-", "--plot", "a.png", stdin="1,2\n" + rows).status == 0
    assert (
        "\x1b"
        not in cli("survey", "-", "--items", "*", "--scale", "1..2", stdin="\x1b[2Jq\n1\n").notes
    )
