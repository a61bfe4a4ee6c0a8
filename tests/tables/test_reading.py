"""Each form in which people keep a table must give the same cells as the clean file."""

import gzip
import logging
import zipfile
from pathlib import Path

import polars as pl
import pyreadstat
import pytest
import xlsxwriter

from mecjax.tables import lines, workbook
from mecjax.tables.numbers import numeric, settle_numbers
from mecjax.tables.read import open_table
from mecjax.tables.read_options import ReadOptions

CLEAN = "id,place,share\n007,Zürich,1234.5\n010,Málaga,0.25\n011,Besançon,3\n"
CELLS = [("007", "Zürich", 1234.5), ("010", "Málaga", 0.25), ("011", "Besançon", 3)]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.partition("\n")[2]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(data, name="table.csv"):
    Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return name


def read(name, **options):
    with open_table(Path(name), ReadOptions(**options)) as source:
        names = source.find_all(["id,place,share"], "--columns")
        batch = source.read(names)
        settle_numbers(source, [batch], names[2:])
        return batch.frame.with_columns(numeric(source, batch, names[2:])).rows()


FORMS = {
    "clean": CLEAN,
    "no last line end": CLEAN.rstrip(),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": SEMICOLONS,
    "declared delimiter": "sep=;\n" + SEMICOLONS,
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": SEMICOLONS.replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace("1234", "1\u00a0234"),
    "percentages": CLEAN.replace("0.25", "25%"),
    "title lines": "Our survey\nSpring, all regions\n\n" + CLEAN,
    "padded title": "Our survey,,\n,,\n" + CLEAN,
    "empty rows": CLEAN.replace("0.25\n", "0.25\n\n,,\n") + "\n\n",
    "header in capitals": "ID, Place ,SHARE\n" + BODY,
    "Qualtrics": 'id,place,share\nYour code,"Where do\nyou live?",How much?\n'
    + '"{""ImportId"":""a""}","{""ImportId"":""b""}","{""ImportId"":""c""}"\n'
    + BODY,
    "SurveyMonkey": 'id,"About\nyou",\n,place,share\n' + BODY,
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(form):
    assert read(saved(FORMS[form])) == CELLS


def test_a_guessed_code_page_is_announced_and_can_be_named(caplog):
    name = saved(CLEAN.replace("Zürich", "Łódź").replace("ç", "c").encode("cp1250"))
    with caplog.at_level(logging.INFO, "mecjax"):
        read(name)
    assert "`encoding`" in caplog.text
    assert read(name, encoding="cp1250")[0][1] == "Łódź"


def test_an_ambiguous_number_asks_for_the_decimal_mark():
    name = saved("id;place;share\n1;a;1.234\n2;b;5\n")
    with pytest.raises(ValueError, match=r"line 2, column 'share'.*'1\.234'.*`decimal='.'`"):
        read(name)
    assert [read(name, decimal=mark)[0][2] for mark in ".,"] == [1.234, 1234]


@pytest.mark.parametrize("block", [1, 7, 50])
def test_blocks_may_end_anywhere(block, monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_CHARACTERS", block)
    text = CLEAN + '012,"two\n""lines""",4\n\n' + BODY
    assert read(saved(text)) == [*CELLS, ("012", 'two\n"lines"', 4), *CELLS]
    with pytest.raises(ValueError, match="line 11, column 'share': 'x' is not a number"):
        read(saved(text + "1,a,x\n"))


@pytest.mark.parametrize(
    ("data", "name", "message"),
    [
        ("", "t.csv", "the table is empty"),
        (CLEAN + "1,2\n", "t.csv", "line 5: 2 cells, but the header has 3"),
        (CLEAN + "1,2,3,4\n", "t.csv", "line 5: 4 cells"),
        (CLEAN + '1,"2,3\n', "t.csv", "line 5: a quote is never closed"),
        (CLEAN.replace("place", "share"), "t.csv", "no column 'place'"),
        ("id,place,share,share\n1,2,3,4\n", "t.csv", "names 2 columns"),
        (FORMS["gzip"][:-12], "t.csv.gz", "gzip data is damaged"),
        (b"\xe9" + CLEAN.encode(), "t.csv", "line 1: this is not utf-8 text"),
        (bytes(range(256)), "t.csv", "no text file"),
        (CLEAN, "t.parquet", "cannot read the Parquet file"),
        (CLEAN, "t.xlsx", "cannot read the workbook"),
        (CLEAN, "t.sav", "cannot read the SPSS file"),
        (CLEAN, "t.dta", "cannot read the Stata file"),
    ],
)
def test_a_broken_file_names_itself_and_the_cause(data, name, message):
    with pytest.raises(ValueError, match=f"^{name}.*{message}"):
        read(saved(data, name))


FRAME = pl.DataFrame(CELLS, ["id", "place", "share"], orient="row")


@pytest.mark.parametrize(
    "write", [pl.DataFrame.write_parquet, pyreadstat.write_sav, pyreadstat.write_dta]
)
def test_a_binary_format_is_known_by_its_first_bytes(write):
    write(FRAME, "table.bin")
    assert read("table.bin") == CELLS


def a_workbook(share=1234.5):
    with xlsxwriter.Workbook("table.xlsx") as book:
        sheet = book.add_worksheet("answers")
        rows = [["Our survey"], [], FRAME.columns, [*CELLS[0][:2], share], [], *CELLS[1:]]
        for i, row in enumerate(rows):
            sheet.write_row(i, 0, row)
        book.add_worksheet("notes").write_row(0, 0, ["by", "us"])
    return "table.xlsx"


def test_a_workbook_with_a_title_and_two_sheets():
    assert read(a_workbook()) == CELLS
    assert read(a_workbook(1 / 3e9))[0][2] == pytest.approx(1 / 3e9, rel=1e-15, abs=0)
    with pytest.raises(ValueError, match="The sheets are 'answers', 'notes'"):
        read(a_workbook(), sheet="data")


def test_a_workbook_that_unpacks_too_far_is_refused(monkeypatch):
    monkeypatch.setattr(workbook, "MOST_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(a_workbook(), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 10**6)
    with pytest.raises(ValueError, match=r"unpacks to .* Save the sheet as CSV"):
        read("table.xlsx")
