"""A label is text or a whole number. It never passes through a float, and matches only itself."""

import pandas as pd
import polars as pl
import pytest

import mecjax

BIG = 2**53


def kept(cli, labels, value):
    """Each label has twice the rows of the one before it, so `n` tells which were kept."""
    rows = [f'"{label}",3\n' * 2**place for place, label in enumerate(labels)]
    options = "--items", "q", "--scale", "1..5", "--where", f"id={value}"
    run = cli("survey", "-", *options, stdin="id,q\n" + "".join(rows))
    people = run.table["n"].item()
    return [label for place, label in enumerate(labels) if people & 2**place], run.notes


@pytest.mark.parametrize(
    "labels",
    [["12", "12 Lanterns"], ["1.1", "1.10"], ["2020", "2020.0"], ["Ada", "ada"], ["7", "+7"]],
)
def test_an_exact_match_wins_and_a_note_names_the_other_spelling(cli, labels):
    plain, other = labels
    assert kept(cli, labels, other)[0] == [other]
    labels_kept, notes = kept(cli, labels, plain)
    assert labels_kept == [plain]
    assert f"leaves out the spellings {other!r}" in notes


@pytest.mark.parametrize(
    ("labels", "value", "found"),
    [
        (["2020.0", "2021.0"], "2020", ["2020.0"]),
        (["4 - Agree", "5 - Fully"], "4", ["4 - Agree"]),
        (["12.0", "12 Lanterns"], "12", ["12.0"]),
        (["North", "South"], "north", ["North"]),
        ([BIG, BIG + 1, BIG + 2], BIG + 1, [BIG + 1]),
        ([f"{BIG}.0", f"{BIG + 1}.0"], BIG + 1, [f"{BIG + 1}.0"]),
    ],
)
def test_a_looser_match_serves_where_none_is_exact(cli, labels, value, found):
    labels_kept, notes = kept(cli, labels, value)
    assert labels_kept == found
    assert ("leaves out" in notes) == ("12 Lanterns" in labels)


def test_a_long_id_that_no_row_has_matches_no_neighbour():
    table = pl.DataFrame({"id": [BIG, 5], "q": [1, 2]})
    with pytest.raises(ValueError, match="no row has"):
        mecjax.survey(table, "q", scale="1..5", where={"id": BIG + 1})
    with pytest.raises(ValueError, match="names no one group"):
        mecjax.survey(table, "q", scale="1..5", by="id", baseline=BIG + 1)


@pytest.mark.parametrize("dtype", ["Int64", "UInt64", "int64[pyarrow]", "category", object])
def test_long_ids_in_pandas_stay_apart(dtype):
    ids = pd.Series([BIG, BIG, BIG + 1, None], dtype=object).astype(dtype)
    scored = mecjax.survey(pd.DataFrame({"id": ids, "q": 3}), "q", scale="1..5", by="id")
    assert scored["n"].tolist() == [2, 1, 1]
    assert scored["id"][:2].tolist() == [BIG, BIG + 1]


@pytest.mark.parametrize("blank", [pd.NA, pd.NaT, None, float("nan")])
def test_a_blank_in_a_list_is_a_missing_answer(blank):
    scored = mecjax.survey(pd.DataFrame({"q": [[1, 5, blank], [3]]}), "q", scale="1..5")
    assert (scored["n"][0], scored["n_missing"][0]) == (3, 1)


@pytest.mark.parametrize(
    ("missing", "counts"), [("[3]", (5, 1)), ("[3],[1,2]", (3, 2)), ("3", (5, 1)), ("9", (6, 0))]
)
def test_a_declared_code_is_matched_before_it_is_taken_for_a_list(missing, counts):
    table = pl.DataFrame({"q": ["[3]", "[1, 2]", "[4, 5]", "1"]})
    scored = mecjax.survey(table, "q", scale="1..5", missing=missing)
    assert scored.select("n", "n_missing").row() == counts


@pytest.mark.parametrize("suffix", ["csv", "parquet", "json", "xlsx"])
@pytest.mark.parametrize("names", [("^a$", "^.*$", "^w$"), ("*", "a.", "(w")])
def test_a_name_is_never_a_regular_expression(cli, suffix, names):
    group, item, weight = names
    table = pd.DataFrame({group: ["x", "x", "y"], item: [1, 5, 3], weight: [1.5, 1.5, 2], "a": 1})
    two_camps = pytest.approx(2 * 0.5**2 * 0.5**1.15)
    expected = [("x", item, 2, 0, two_camps), ("y", item, 1, 0, 0)]
    for frame in (table, pl.DataFrame(table.to_dict("list"))):
        scored = mecjax.survey(frame, item, by=group, weight=weight, scale="1..5", measures="mec")
        assert scored.columns[0] == group
        assert list(zip(*(scored[name] for name in scored.columns), strict=True)) == expected

    table.to_csv("in.csv", index=False)
    cli("score", "in.csv", "--columns", f"{item},a", "--keep-bins", "-o", f"kept.{suffix}")
    options = "--items", item, "--by", group, "--weight", weight, "--scale", "1..5"
    run = cli("survey", f"kept.{suffix}", *options, "--measures", "mec", "--where", f"{group}=x,y")
    assert run.table.columns[0] == group
    assert run.table.rows() == expected
