"""Spaces separate cells only where nothing else does."""

import pytest

from mecjax.tables.read import open_table
from mecjax.tables.read_options import ReadOptions

PHRASES = [
    ["14 July 2022", "15 August 2022", "3 May 2023"],
    ["45 to 64", "18 to 44", "65 to 99"],
    ["July 14 2022", "May 3 2023"],
    ["Wave 1 of 3", "Wave 2 of 3"],
    ["06 12 34 56", "07 98 76 54"],
]


def rows_of(path, **options):
    with open_table(path, ReadOptions(**options)) as source:
        return source.columns, source.read(source.columns).frame.rows()


@pytest.mark.parametrize("phrases", PHRASES, ids=lambda phrases: phrases[0])
@pytest.mark.parametrize("header", ["g", "age group", "day of the week"])
@pytest.mark.parametrize("name", ["table.csv", "table.txt"])
@pytest.mark.parametrize("repeats", [1, 30])
def test_commas_come_before_spaces(tmp_path, phrases, header, name, repeats):
    rows = [(phrase, str(answer)) for answer, phrase in enumerate(phrases * repeats)]
    (tmp_path / name).write_text("\n".join(map(",".join, [(header, "q"), *rows])))
    assert rows_of(tmp_path / name) == ([header, "q"], rows)


def test_one_column_of_dates_stays_whole(tmp_path):
    (tmp_path / "table.csv").write_text("\n".join(["when", *PHRASES[0] * 9]))
    assert rows_of(tmp_path / "table.csv") == (["when"], [(cell,) for cell in PHRASES[0] * 9])


def test_a_csv_file_without_a_header_keeps_its_phrases(tmp_path):
    (tmp_path / "table.csv").write_text("45 to 64,5\n18 to 44,1\n" * 9)
    assert rows_of(tmp_path / "table.csv", header_rows=0)[1][0] == ("45 to 64", "5")


@pytest.mark.parametrize(("header", "header_rows"), [("user item stars\n", None), ("", 0)])
@pytest.mark.parametrize("name", ["log.csv", "log.txt"])
def test_spaces_beside_decimal_commas_still_separate(tmp_path, header, header_rows, name):
    (tmp_path / name).write_text(header + "7 12 4,5\n8 13 3,5\n" * 9)
    assert rows_of(tmp_path / name, header_rows=header_rows)[1][0] == ("7", "12", "4,5")


def test_a_header_that_only_spaces_cut_is_kept(tmp_path):
    (tmp_path / "log.csv").write_text("user item stars\n" + "ann up 4,5\nbob heat 3,5\n" * 9)
    assert rows_of(tmp_path / "log.csv")[0] == ["user", "item", "stars"]
