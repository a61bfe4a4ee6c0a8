"""`mecjax fit` on files as studies collect them."""

from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.optimize import minimize_scalar
from scipy.stats import kendalltau

import mecjax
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
BRIEF = ["--replicates", 0, "--grid-step", 0.5]
QUICK = ["--ragged", *BRIEF]
STUDY = Path(__file__).parents[1] / "cases" / "studies"
HISTOGRAMS = [STUDY / "histograms.csv", "--id", "id", *BRIEF]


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


@pytest.mark.parametrize("loss", ["rank", "squared"])
@pytest.mark.parametrize(
    ("file", "options", "joined_options"),
    [
        ("qualtrics.csv", [], []),
        ("qualtrics.csv", ["--per-rater"], ["--per-rater"]),
        ("long.csv", ["--rater", "participant"], ["--per-rater"]),
        ("long.csv", [], []),
    ],
)
def test_ratings_in_a_file_of_their_own(cli, loss, file, options, joined_options):
    ours = cli("fit", *HISTOGRAMS, "--ratings", STUDY / file, *options, "--loss", loss)
    joined_options = ["--rating", "r1..r6", *joined_options, "--loss", loss, *BRIEF]
    joined = cli("fit", STUDY / "joined.csv", *joined_options)
    assert_frame_equal(ours.table, joined.table, rel_tol=1e-6)
    assert ("left out: 'Finished', 'ResponseId'" in ours.notes) == (file == "qualtrics.csv")


def test_histograms_that_nobody_rated_are_named(cli):
    pl.read_csv(STUDY / "long.csv").filter(pl.col("id") != "h3").write_csv("long.csv")
    run = cli("fit", *HISTOGRAMS, "--ratings", "long.csv", "--rater", "participant")
    assert "without a rating are left out: 'h3'" in run.notes


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("who,id,rating\na,h1,3\na,h77,4", ["--rater", "who"], "line 3, column 'id': 'h77' is not"),
        ("who,q1,q2\na,3,4", [], "no header is one of the ids"),
        ("who,h1,h2\na,3,high", [], "line 2, column 'h2': 'high' is not a number"),
    ],
)
def test_bad_files_of_ratings(cli, text, options, message):
    Path("ratings.csv").write_text(text)
    assert message in cli("fit", *HISTOGRAMS, "--ratings", "ratings.csv", *options).error


@pytest.mark.parametrize(
    ("cell", "missing"), [("-99", "-99"), ("-99.0", "-99..-1"), ("Pass", "pass")]
)
def test_skipped_ratings_are_blanks(cli, cell, missing):
    text = (STUDY / "skipped_99.csv").read_text()
    Path("coded.csv").write_text(text.replace("-99", cell))
    Path("blank.csv").write_text(text.replace("-99", ""))
    options = ["--rating", "r1..r6", *BRIEF]
    coded = cli("fit", "coded.csv", *options, "--missing", missing)
    assert_frame_equal(coded.table, cli("fit", "blank.csv", *options).table)
    assert "counted 2 ratings as skipped" in coded.notes


def test_a_code_for_skipping_is_no_silent_rating(cli):
    run = cli("fit", STUDY / "skipped_99.csv", "--rating", "r1..r6", *BRIEF)
    assert "add --missing -99" in run.notes


def test_a_count_stands_for_that_many_choices(cli):
    tallies = pl.read_csv(STUDY / "tallies.csv")
    tallies[np.repeat(range(len(tallies)), tallies["count"])].drop("count").write_csv("all.csv")
    counted = cli("fit", *HISTOGRAMS, "--pairs", STUDY / "tallies.csv")
    assert_frame_equal(counted.table, cli("fit", *HISTOGRAMS, "--pairs", "all.csv").table)
    assert "1,800 choices" in counted.notes


@pytest.mark.parametrize("count", ["-1", "0.5", ""])
def test_a_count_of_choices_is_a_whole_number(cli, count):
    Path("pairs.csv").write_text(f"more,less,count\nh1,h2,3\nh2,h3,{count}\n")
    assert "line 3, column 'count'" in cli("fit", *HISTOGRAMS, "--pairs", "pairs.csv").error


def test_a_dear_grid_is_refined_to_the_best_cell_of_the_full_one(cli, monkeypatch):
    monkeypatch.setattr("mecjax.fitting.affordable_grid._AFFORDABLE_SCORES", 50_000)
    options = [STUDY / "joined.csv", "--rating", "r1..r6", "--per-rater", "--replicates", 0]
    refined, full = cli("fit", *options), cli("fit", *options, "--grid-step", 0.01)
    assert "The grid has the step 0.1, refined to 0.01" in refined.notes
    assert "60,501 cells" in full.notes
    assert "refined" not in full.notes
    assert refined.table["tau"][1] == full.table["tau"][1]
    assert "--grid-step must lie" in cli("fit", "--grid-step", 0).error


@pytest.mark.parametrize("second", ["--ratings", "--pairs"])
@pytest.mark.parametrize("option", [("--skip-rows", 0), ("--header-rows", 1), ("--delimiter", ",")])
def test_an_option_that_misses_the_second_file_is_noted(cli, second, option):
    Path("second.csv").write_text("a,b\n1,2\n")
    run = cli("fit", *HISTOGRAMS, second, "second.csv", *option)
    assert f"{option[0]} applies only to the histograms. If second.csv needs it" in run.notes
    assert "applies only" not in cli("fit", *HISTOGRAMS, second, "second.csv").notes


def esteban_ray(counts, alpha):
    shares, x = counts / counts.sum(axis=1, keepdims=True), np.linspace(0, 1, counts.shape[1])
    return np.sum(shares ** (1 + alpha) * (shares @ np.abs(x - x[:, None])), axis=1)


def test_rivals_are_fitted_by_the_same_loss(cli):
    counts, ratings = mecjax.datasets.experts()
    ratings = ratings + np.random.default_rng(0).normal(0, 6, 15)
    pl.DataFrame(counts, [*"12345"]).with_columns(rating=ratings).write_csv("a.csv")
    run = cli(
        "fit", "a.csv", *BRIEF, "--loss", "squared", "--measures", "esteban_ray,esteban_ray(1.6)"
    )
    ours, _, _, fitted, fixed = run.table.rows(named=True)

    def best_alpha(rows):
        def loss(alpha):
            return -np.corrcoef(esteban_ray(counts[rows], alpha), ratings[rows])[0, 1]

        return minimize_scalar(loss, bounds=(0.001, 1.6), options={"xatol": 1e-7}).x

    agreements = []
    for pair in map(list, combinations(range(15), 2)):
        unseen = esteban_ray(counts[pair], best_alpha(np.delete(range(15), pair)))
        agreements.append(np.sign(np.diff(unseen) * np.diff(ratings[pair])))

    assert fitted["alpha"] == pytest.approx(best_alpha(range(15)), abs=1e-5)
    assert fitted["lead"] == pytest.approx(ours["leave_out_tau"] - np.mean(agreements))
    fixed_tau = kendalltau(esteban_ray(counts, 1.6), ratings).statistic
    assert (fixed["alpha"], fixed["lead"]) == pytest.approx(
        (1.6, ours["leave_out_tau"] - fixed_tau)
    )
    assert all(fixed["lead_low"] < inside < fixed["lead_high"] for inside in (0, fixed["lead"]))
    assert "over esteban_ray(1.6) is not established" in run.notes
    assert fitted["leave_out_tau"] < fitted["tau"]


def test_on_the_experts_a_rival_is_ahead_by_least_squares(cli):
    notes = cli("fit", *BRIEF, "--loss", "squared", "--measures", "esteban_ray,koudenburg").notes
    assert "MEC 0.881, esteban_ray 0.885, koudenburg 0.885" in notes
    assert "esteban_ray orders unseen histograms better than the fitted MEC" in notes


def test_a_rival_gets_a_power_too_and_a_clear_lead_gets_no_note(cli):
    TABLE.with_columns(rating=np.sqrt(SCORES)).write_csv("a.csv")
    run = cli("fit", "a.csv", *QUICK, "--loss", "power", "--measures", "mec(2.5,1.5),reynal_querol")
    ours, _, _, same, poor = run.table.rows(named=True)
    assert (ours["power"], same["power"], same["lead"]) == pytest.approx((0.5, 0.5, 0), abs=1e-4)
    assert poor["lead_low"] > 0
    assert "over reynal_querol" not in run.notes
    assert (
        "koudenburg needs exactly 5"
        in cli("fit", "a.csv", *QUICK, "--measures", "koudenburg").error
    )
