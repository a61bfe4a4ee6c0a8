import sys
from pathlib import Path

import jax
import matplotlib
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kendalltau, kurtosis, skew

import mecjax
from mecjax.cli.output import emit
from tests import oracle


def test_the_corpus(cli):
    run = cli("corpus")
    assert run.table.select("measure", "rows").rows() == [("mec", 2_299_726)]
    assert run.table["mean"][0] == pytest.approx(0.0481846748, abs=5e-11)
    assert "rows per second" in run.notes


def test_a_corpus_into_a_file(cli):
    assert cli("corpus", "--agents", 4, "--mirrors", "-o", "all.parquet").status == 0
    table = pl.read_parquet("all.parquet")
    assert len(table) == 70
    assert_allclose(table["mec"], oracle.on_shares(table[:, :5].to_numpy()), 1e-11, 1e-16)


def test_a_corpus_too_large_is_refused_with_its_size(cli):
    assert "rows, too many" in cli("corpus", "--agents", 1000, "--bins", 20).error


def test_compare_on_a_file(cli, examples):
    table = cli("compare", examples / "ratings.csv", "--measures", "mec(1,2),mec(2,2)").table
    counts = pl.read_csv(examples / "ratings.csv")[:, 2:].to_numpy()
    tau = kendalltau(*(oracle.on_shares(counts, None, alpha, 2) for alpha in (1, 2))).statistic
    assert_allclose(table[:, 1:], [[1, tau], [tau, 1]])


def test_compare_leaves_out_the_rows_that_a_measure_cannot_score(cli):
    counts = np.random.default_rng(0).integers(1, 50, (12, 4))
    text = pl.DataFrame(np.vstack([[0, 9, 0, 0], counts]), [*"1234"]).write_csv()
    run = cli("compare", "-", "--measures", "mec,bimodality", stdin=text)
    samples = [np.repeat(range(4), row) for row in counts]
    sarle = [(skew(s) ** 2 + 1) / kurtosis(s, fisher=False) for s in samples]
    assert_allclose(run.table[0, 2], kendalltau(oracle.on_shares(counts), sarle).statistic)
    assert "warning: there is no bimodality for 1 row" in run.notes
    few = cli("compare", "-", "--measures", "mec,bimodality", stdin="1,2\n0,3\n1,2\n")
    assert "too few to compare" in few.error


def test_compare_warns_of_a_row_of_totals(cli):
    text = "1,2,3,4,5\n1,0,0,0,1\n0,1,3,1,0\n1,1,3,1,1\n"
    run = cli("compare", "-", "--measures", "mec(1,2),mec(2,2)", stdin=text)
    assert "the last row is the sum of the others" in run.notes


def rated_file():
    counts, ratings = mecjax.datasets.experts()
    table = pl.DataFrame(counts, [f"c{i}" for i in range(1, 6)])
    second = np.where(np.arange(15) % 2, np.nan, ratings + 9)
    first = np.where(np.isnan(second), ratings, ratings - 9)
    return table.with_columns(ann=first, bo=pl.Series(second).fill_nan(None))


def test_fit_takes_the_mean_of_the_raters_who_rated(cli):
    options = ["--rating", "ann,bo", "--loss", "squared", "--replicates", 0]
    table = cli("fit", "-", *options, stdin=rated_file().write_csv()).table
    rows = table.rows_by_key("method", named=True, unique=True)
    assert_allclose([rows["gradient"][k] for k in ("alpha", "beta")], [2.0711, 1.1705], atol=5e-5)
    taus = [rows[method]["tau"] for method in ("grid", "mec", "esteban_ray", "van_der_eijk")]
    assert_allclose(taus, [0.8857, 0.8857, 0.8857, 0.6635], atol=5e-5)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (rated_file()[:3:2], "too few rows"),
        (rated_file().with_columns(bo=5), "the ratings are constant"),
        (rated_file(), "line 3: the row has no rating"),
    ],
)
def test_fit_refuses_a_file_with_nothing_to_fit(cli, table, message):
    assert message in cli("fit", "-", "--rating", "bo", stdin=table.write_csv()).error


def test_tipping(cli):
    move = ["tipping", "--masses", "40,60", "--positions", ".25,.75", "--beta", 2]
    assert cli(*move, "--from", 0.75, "--to", 1).table["tipping_point"][0] == pytest.approx(
        17.15598
    )
    never = cli(*move, "--from", 0.75, "--to", 0.6)
    assert never.table["tipping_point"][0] is None
    assert "never rises" in never.notes
    assert "There is mass at 0.25, 0.75" in cli(*move, "--from", 1, "--to", 0).error


def test_info(cli):
    values = dict(cli("info").table.rows())
    assert (values["mecjax"], values["jax"]) == (mecjax.__version__, jax.__version__)
    assert jax.devices()[0].device_kind in values["devices"]


def test_a_terminal_gets_an_aligned_table_in_which_text_stays_text(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TTY_COMPATIBLE", "0")
    emit([pl.DataFrame({"name": ["[red]a", "b\x1b"], "mec": [10.5, 1 / 3]})], None)
    assert capsys.readouterr().out.splitlines()[2:] == ["[red]a  10.500000", "b        0.333333"]


def test_users_text_stays_text_in_a_plot(cli):
    text = "income,q\n" + "$10 to $20,1\n$10 to $20,5\n$\\x{$,3\n"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        options = ["--items", "q", "--scale", "1..5", "--by", "income", "--plot", "plot.svg"]
        assert cli("survey", "-", *options, stdin=text).status == 0
    assert ">$10 to $20<" in Path("plot.svg").read_text()


def test_compare_on_a_folder_leaves_out_empty_rows_and_draws_its_matrix(cli):
    counts = np.random.default_rng(0).integers(1, 50, (12, 4))
    Path("parts").mkdir()
    pl.DataFrame(counts[:5], [*"1234"]).write_csv("parts/a.csv")
    pl.DataFrame(np.vstack([[0, 0, 0, 0], counts[5:]]), [*"1234"]).write_csv("parts/b.csv")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        run = cli("compare", "parts", "--measures", "mec(1,2),mec(2,2)", "--plot", "tau.svg")
    tau = kendalltau(*(oracle.on_shares(counts, None, alpha, 2) for alpha in (1, 2))).statistic
    assert_allclose(run.table[:, 1:], [[1, tau], [tau, 1]])
    assert "left out 1 all-zero row" in run.notes
    assert Path("tau.svg").read_text(encoding="utf-8").count(f">{tau:.3f}<") == 2
