"""`mecjax fit` on files as studies collect them."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from mecjax.fitting import report
from tests import oracle

RNG = np.random.default_rng(0)
MASSES = [RNG.integers(1, 50, bins) for bins in (3, 5) * 15]
SCORES = np.array([oracle.on_shares([row], None, 2.5, 1.5)[0] for row in MASSES])
TABLE = pl.DataFrame(
    [[*map(int, m), *[None] * (5 - len(m))] for m in MASSES], [*"12345"], orient="row"
)
RATERS = {
    "ann": pl.Series(np.where(np.arange(30) % 4, 1000 * SCORES + 20, np.nan), nan_to_null=True),
    "bo": 50 * SCORES,
    "cy": 40 * SCORES + 1,
}
QUICK = ["--ragged", "--replicates", 0]


@pytest.fixture(autouse=True)
def a_coarse_grid(monkeypatch):
    monkeypatch.setattr(report, "_GRID_SCORES", 0)


def assert_recovered(run, error):
    first = run.table.row(0, named=True)
    assert (first["alpha"], first["beta"]) == pytest.approx((2.5, 1.5), abs=error)


def test_a_column_for_each_rater(cli):
    TABLE.with_columns(**RATERS).write_csv("in.csv")
    options = [*QUICK, "--rating", "ann..cy", "--loss", "squared"]
    run = cli("fit", "in.csv", *options, "--per-rater")
    assert_recovered(run, 1e-3)
    assert run.table.filter(method="raters")["tau"].item() > 0.9
    assert "so their mean misleads" in cli("fit", "in.csv", *options).notes


def test_a_long_file_in_which_low_means_polarized(cli):
    parts = [TABLE.with_columns(who=pl.lit(name), rating=-own) for name, own in RATERS.items()]
    pl.concat(parts).write_csv("in.csv")
    options = [*QUICK, "--rater", "who", "--loss", "squared"]
    assert "warning: the ratings look reversed" in cli("fit", "in.csv", *options).notes
    assert_recovered(run := cli("fit", "in.csv", *options, "--reverse"), 1e-3)
    assert "warning" not in run.notes


def test_choices(cli):
    TABLE.with_columns(name=pl.Series([f"h{i}" for i in range(30)])).write_csv("in.csv")
    a, b = np.random.default_rng(1).permuted(np.tile(range(30), (20_000, 1)), axis=1)[:, :2].T
    right = np.random.default_rng(2).logistic(0, 0.1, len(a)) < np.log(SCORES[a] / SCORES[b])
    rows = "".join(f"h{i},h{j}\n" for i, j in np.where(right, [a, b], [b, a]).T)
    Path("pairs.csv").write_text("more,less\n" + rows)
    options = [*QUICK, "--pairs", "pairs.csv", "--id", "name"]
    assert_recovered(cli("fit", "in.csv", *options, "--plot", "fit.png"), 0.1)
    Path("pairs.csv").write_text("more,less\nh1,h77\n")
    assert "line 2, column 'less': 'h77' is not in" in cli("fit", "in.csv", *options).error
