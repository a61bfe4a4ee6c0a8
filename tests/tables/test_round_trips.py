"""Random valid tables, written by other libraries, come back as they were written."""

import csv
import warnings
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xlsxwriter

from mecjax.tables.read import open_table
from mecjax.tables.read_options import ReadOptions

TEXTS = [
    *("yes", "Zürich", "007", "a, b", "a; b", "a|b", 'say "hi"', "x\ty", "_x0041_", "<b>&amp;"),
    *("two\nlines", "one, two\nthree, four", "1,2\n3,4\n5,6", "para\n\ngraph", "漢字"),
]


def random_table(rng):
    """Make a header and rows. The first column is full, and the others have a blank stretch."""
    length = rng.choice([1, 3, 40, 260])
    columns = [[f"p{row}" for row in range(length)], rng.integers(0, 500, length).tolist()]
    for _ in range(rng.integers(1, 4)):
        kinds = [TEXTS, TEXTS[:3], [1, 2, 3, 2.5]]
        kind = kinds[rng.integers(len(kinds))]
        cells = [kind[index] for index in rng.integers(len(kind), size=length)]
        cut = rng.integers(length + 1)
        blank = [range(cut), range(cut, length), range(cut // 2, cut), range(length)]
        for row in blank[rng.integers(len(blank))]:
            cells[row] = None
        columns.insert(rng.integers(1, len(columns) + 1), cells)
    header = [f"name {letter}" for letter in "abcde"[: len(columns)]]
    return header, list(zip(*columns, strict=True))


def write_csv(path, rows, rng):
    dialect = {
        "delimiter": ",;\t|"[rng.integers(4)],
        "quoting": [csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC][rng.integers(3)],
        "lineterminator": ["\n", "\r\n"][rng.integers(2)],
    }
    encoding = ["utf-8", "utf-8-sig", "utf-16"][rng.integers(3)]
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, **dialect).writerows(rows)


def write_by_xlsxwriter(path, rows, rng):
    top, left = rng.choice([0, 0, 2, 300], 2)
    with xlsxwriter.Workbook(path, {"constant_memory": rng.random() < 0.5}) as book:
        sheet = book.add_worksheet()
        for index, row in enumerate(rows):
            sheet.write_row(top + index, left, row)


def write_by_openpyxl(path, rows, rng):
    top, left = rng.choice([1, 1, 3, 301], 2).tolist()
    book = openpyxl.Workbook()
    for index, row in enumerate(rows):
        for place, value in enumerate(row):
            # openpyxl leaves it to its user to escape what looks like an escape.
            escaped = "_x005F_x0041_" if value == "_x0041_" else value
            book.active.cell(top + index, left + place, escaped)
    book.save(path)


WRITERS = {write_csv: "t.csv", write_by_xlsxwriter: "a.xlsx", write_by_openpyxl: "b.xlsx"}


@pytest.mark.parametrize("write", WRITERS)
def test_a_table_comes_back_as_it_was_written(tmp_path, write):
    for seed in range(120 if write is write_csv else 40):
        rng, path = np.random.default_rng(seed), Path(tmp_path, WRITERS[write])
        header, rows = random_table(rng)
        write(path, [header, *rows], rng)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*a quote opens here")
            with open_table(path, ReadOptions()) as source:
                table = source.read(source.columns).frame
        as_text = [tuple(None if cell is None else str(cell) for cell in row) for row in rows]
        assert (table.columns, table.rows()) == (header, as_text), f"seed {seed}"


@pytest.mark.parametrize(
    ("from_1904", "dates"),
    [
        (False, [datetime(1900, 2, 28), datetime(1900, 3, 1), datetime(2024, 2, 29, 13, 30)]),
        (True, [datetime(1904, 1, 2), datetime(2024, 2, 29, 13, 30)]),
    ],
)
def test_dates_on_both_of_excels_calendars(cli, from_1904, dates):
    with xlsxwriter.Workbook("in.xlsx", {"date_1904": from_1904}) as book:
        sheet, as_a_date = book.add_worksheet(), book.add_format({"num_format": "yyyy-mm-dd"})
        sheet.write_row(0, 0, ["day", 1, 2])
        for row, date in enumerate(dates, 1):
            sheet.write_datetime(row, 0, date, as_a_date)
            sheet.write_row(row, 1, [3, 4])
    assert cli("score", "in.xlsx").table["day"].to_list() == [str(date) for date in dates]
