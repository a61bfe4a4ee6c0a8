"""Public data that the project does not ship. MECJAX_DATA names the folder that holds it."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("MECJAX_DATA", "data")).resolve()

VIEWS = (
    "Extremely Liberal|Liberal|Slightly Liberal|Moderate, Middle of the Road|"
    "Slightly Conservative|Conservative|Extremely Conservative"
)
FAVOUR = (
    "Very unfavorably|Somewhat unfavorably|Neither favorably nor unfavorably (neutral)|"
    "Somewhat favorably|Very favorably"
)


def real(name):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in MECJAX_DATA")
    return DATA / name


def assert_row(table, *expected):
    *counts, mec, normalized, point = expected
    row = table.row(0, named=True)
    assert [row[name] for name in ("n", "n_missing") if name in row] == counts
    assert (row["mec"], row["mec_normalized"]) == pytest.approx((mec, normalized), abs=5e-7)
    assert row["consensus"] == pytest.approx(point, abs=5e-5)


@pytest.mark.parametrize("options", [[], ["--columns", ",".join(f"ratings_{i}" for i in "12345")]])
def test_goodbooks(cli, options):
    table = cli("score", real("goodbooks.csv"), *options).table
    assert_row(table.filter(book_id=1), 4942365, 0.024689, 0.146207, 4.9991)
    assert_row(table.filter(book_id=3), 3916824, 0.047389, 0.257759, 4.2782)
    assert table["mec"].mean() == pytest.approx(0.033106, abs=5e-7)


def test_general_social_survey(cli):
    options = ["--items", "polviews", "--scale", VIEWS, "--by", "year", "--weight", "wtssps"]
    table = cli("survey", real("gss_polviews.csv.gz"), *options).table
    assert_row(table.filter(year=1974), 1410, 74, 0.015292, 0.096400, 4)
    assert_row(table.filter(year=2024), 3160, 149, 0.018667, 0.114649, 4)


def test_nonvoters(cli):
    options = ["--items", "Q3_1", "--scale", "1..4", "--missing", -1, "--weight", "weight"]
    table = cli("survey", real("nonvoters.csv"), *options, "--by", "voter_category").table
    assert_row(table.filter(voter_category="always"), 1802, 9, 0.053390, 0.285918, 1.0227)


def test_a_surveymonkey_export(cli):
    table = cli(
        "survey", real("star_wars.csv"), "--items", "Jar Jar Binks", "--scale", FAVOUR
    ).table
    assert_row(table, 712, 474, 0.058393, 0.309075, 2.6656)


def test_an_spss_file(cli):
    table = cli("survey", real("gss_teaching.sav"), "--items", "satjob").table
    assert_row(table, 1208, 265, 0.048190, 0.261543, 1.0746)
