"""A guess at the bins accounts for every header that looks like one, or stops."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mecjax
from tests import oracle

COUNTS = [9, 1, 4, 2, 7, 3]


def scored(cli, header, *options):
    counts = COUNTS[: header.count("|") + 1]
    text = f"name|{header}\nA|{'|'.join(map(str, counts))}\n"
    return cli("score", "-", "--delimiter", "|", *options, stdin=text)


def assert_at(run, positions):
    x = np.array(positions, float)
    value, point = oracle.plain(
        np.divide(COUNTS[: len(x)], sum(COUNTS[: len(x)])), (x - x.min()) / np.ptp(x)
    )
    assert_allclose(
        run.table.select("mec", "consensus").row(0), [value, x.min() + np.ptp(x) * point]
    )


@pytest.mark.parametrize(
    ("header", "positions"),
    [
        ("0,5|1|1,5|2", [0.5, 1, 1.5, 2]),
        ("½ star|1 star|1½ stars|2 stars", [0.5, 1, 1.5, 2]),
        ("r0.5|r1.0|r1.5|r2.0", [0.5, 1, 1.5, 2]),
        ("−2|–1|0|+1|+2", [-2, -1, 0, 1, 2]),
        ("lr-2|lr-1|lr0|lr1|lr2", [-2, -1, 0, 1, 2]),
        ("q-1|q-2|q-3", [1, 2, 3]),
        ("q1.1|q1.2|q1.3", [1, 2, 3]),
        ("0|1|2|3+", [0, 1, 2, 3]),
        ("1 visit|2 visits|3 visits|4+ visits", [1, 2, 3, 4]),
        ("≤1|2|3|4 or more", [1, 2, 3, 4]),
        ("0 (left)|1|2|3 (right)", [0, 1, 2, 3]),
        ("Left (0)|1|2|3|Right (4)", [0, 1, 2, 3, 4]),
        ("1 - Never|2 - Rarely|3 - Often", [1, 2, 3]),
        ("q_0_left|q_1|q_2|q_3|q_4_right", [0, 1, 2, 3, 4]),
        ("1|2|3|4 - Don't know", [1, 2, 3]),
        ("0|25|50|75|100", [0, 25, 50, 75, 100]),
        ("5|4|3|2|1", [5, 4, 3, 2, 1]),
        ("r1|r2|r3|r3_text", [1, 2, 3]),
    ],
)
def test_headers_that_form_a_scale(cli, header, positions):
    assert_at(scored(cli, header), positions)


@pytest.mark.parametrize(
    "header",
    [
        "1|2|3|3",
        "r1|r2|r3|r5",
        "lr_m2|lr_m1|lr_0|lr_1|lr_2",
        "None|1|2|3",
        "1|2|3|More",
        "Far left|1|2|3|Far right",
        "1|2|3|Rechts",
        "No trust|1|2|3|Complete trust",
        "<1|1|2|3",
        "1|2|3|>3",
        "1|2|3|4-9",
        "star1|star2|star3|stars4",
        "1|2|3|4 (other)",
        "1|2|3|4 month",
        "q1_age|q2_sex|q3_income",
    ],
)
def test_a_part_of_a_scale_is_never_scored(cli, header):
    assert "--columns" in scored(cli, header).error


def test_unknown_numbers_beside_bare_bins_get_a_warning(cli):
    assert "warning: standard input: 'Oben', beside" in scored(cli, "1|2|3|Oben").notes
    assert "warning" not in scored(cli, "1|2|3|Total").notes


@pytest.mark.parametrize(
    ("header", "columns", "positions"),
    [
        ("r7|r1|r2", "r7,r1,r2", [7, 1, 2]),
        ("a|b|c", "a..c", [1, 2, 3]),
        ("r1|r10|r2", "r*", [1, 10, 2]),
        ("-1|0|1", "-1..1", [-1, 0, 1]),
        ("0-9|10-19|20-99", "0-9..20-99", [1, 2, 3]),
    ],
)
def test_named_columns_lie_at_their_numbers(cli, header, columns, positions):
    assert_at(scored(cli, header, "--columns", columns), positions)


def test_a_crosstab_without_its_total_and_non_answers(cli):
    text = "answer,Town,Country\nLow,9,1\nMid,1,1\nHigh,4,1\nDon't know,5,5\nTotal,19,8\n"
    run = cli("score", "-", "--transpose", stdin=text)
    assert run.table.select("group", "n").rows() == [("Town", 14), ("Country", 3)]
    assert_at(run, [1, 2, 3])
    assert_at(cli("score", "-", "--transpose", stdin="a,b\n3,9\n2,1\n1,4\n"), [3, 2, 1])
    assert (
        "'Neither'" in cli("score", "-", "--transpose", stdin=text.replace("High", "Neither")).error
    )
    assert (
        "column 2, row 'Mid'"
        in cli("compare", "-", "--transpose", stdin=text.replace("Mid,1", "Mid,x")).error
    )


def test_a_second_header_is_not_scored_as_counts(cli):
    text = "id,1,2,3\nid,9,1,4\n"
    assert_at(cli("score", "-", stdin=text), [1, 2, 3])
    assert "line 3: this row repeats the header" in cli("score", "-", stdin=text * 2).error


def test_a_score_that_is_not_defined_is_empty_and_warned_of(cli):
    run = cli("score", "-", "--measures", "bimodality", stdin="1,2\n0,5\n0,0\n1,4\n")
    assert run.table["bimodality"].to_list() == [None, None, pytest.approx(1)]
    assert "warning: standard input: bimodality is empty in 1 row," in run.notes
    options = ["--items", "q", "--scale", "1..2", "--measures", "bimodality"]
    assert "q: bimodality is empty in 1 group," in cli("survey", "-", *options, stdin="q\n1").notes


def test_ragged_rows(cli):
    Path("in.csv").write_text("id,r1,r2,r3,r4\nA,90,10,40,\nB,90,10,40,20\nC,90,10\n")
    table = cli("score", "in.csv", "--ragged", "--ci", 0.9).table
    expected = [oracle.on_shares([COUNTS[:bins]])[0] for bins in (3, 4, 2)]
    assert_allclose(table["mec"], expected)
    assert ((table["mec_low"] < table["mec"]) & (table["mec"] < table["mec_high"])).all()
    assert "--ragged" in cli("score", "-", stdin="1,2,3\n4,5,\n").error
    assert "count is missing" in cli("score", "-", "--ragged", stdin="1,2,3\n4,,5\n").error


def test_an_option_never_replaces_itself(cli):
    assert "--beta is given twice" in scored(cli, "1|2", "--beta", 2, "--beta=3").error
    assert scored(cli, "1|2", "--beta", 2, "--beta", 2).status == 0


def test_the_ends_for_a_percentile_rank_the_ends_for_mec_on_the_rows_own_bins(cli):
    options = "--ragged", "--ci", 0.9, "--measures", "mec,mec_percentile"
    table = cli("score", "-", *options, stdin="r1,r2,r3,r4\n30,10,20,\n9,25,14,12\n").table
    for row, bins in zip(table.iter_rows(named=True), (3, 4), strict=True):
        others = mecjax.score(mecjax.datasets.corpus(100, bins))["mec"]
        for end in ("_low", "_high"):
            lower = 100 * (others < row["mec" + end]).mean()
            assert row["mec_percentile" + end] == pytest.approx(lower, abs=0.5)
