"""What `mecjax.plot` and the commands draw."""

import re

import numpy as np
import polars as pl
import pytest
from matplotlib import font_manager
from numpy.testing import assert_allclose
from scipy.stats import kstest, linregress

import mecjax
from mecjax.plots import sample, style

RNG = np.random.default_rng(0)
YEARS = np.arange(1950, 2025)
PEOPLE = pl.DataFrame(
    {
        "year": RNG.choice(YEARS, 60_000),
        "party": RNG.choice(["left", "_right"], 60_000),
        "region": RNG.integers(0, 10, 60_000),
        "q": RNG.integers(1, 6, 60_000),
    }
)


def survey(table=PEOPLE, **options):
    return mecjax.survey(table, "q", scale="1..5", **options)


@pytest.mark.filterwarnings("ignore:.*bias")
def test_each_group_gets_a_line_with_all_its_waves_and_a_band():
    result = survey(by=["party", "year"], ci=0.9, replicates=20)
    (axes,) = mecjax.plot(result).axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["_right", "left"]
    assert len(axes.collections) == 2
    for line, rows in zip(axes.lines, result.partition_by("party"), strict=True):
        assert_allclose(line.get_xydata(), rows.select("year", "mec"))


def test_a_pandas_frame_that_was_filtered_shuffled_and_relabelled(tmp_path):
    result = survey(PEOPLE.to_pandas(), by=["year", "party"]).query("year > 2000").sample(frac=1)
    result = result.replace({"left": "$5 to $9"}).rename(columns={"year": "Jahr"})
    (axes,) = mecjax.plot(result, tmp_path / "a.svg").axes
    assert {line.get_label() for line in axes.lines} == {"$5 to $9", "_right"}
    assert_allclose(axes.lines[0].get_xdata(), np.arange(2001, 2025))
    assert (tmp_path / "a.svg").read_text(encoding="utf-8").startswith("<?xml")


def test_many_groups_get_a_panel_each():
    figure = mecjax.plot(survey(by=["region", "year"]))
    assert [len(axes.lines[0].get_xdata()) for axes in figure.axes] == [len(YEARS)] * 10


def test_the_two_shares_are_drawn_over_time():
    result = survey(by="year", between="party")
    _, shares = mecjax.plot(result).axes
    for line in shares.lines:
        assert_allclose(line.get_ydata(), result[line.get_label()])
    assert len(shares.lines) == 2


def test_a_ranking_stays_one_and_shows_the_bins_that_were_kept():
    result = survey(by="region", top=4, keep_bins=True)
    bars, dots = mecjax.plot(result).axes
    assert [label.get_text() for label in bars.get_yticklabels()] == [*map(str, result["region"])]
    assert_allclose(dots.lines[0].get_xdata(), result["mec"])
    assert len(bars.patches) == 20


def test_the_command_draws_a_trend_through_its_waves(cli, monkeypatch):
    figures = []
    monkeypatch.setattr(style, "_save", lambda figure, _path: figures.append(figure))
    PEOPLE.write_parquet("a.parquet")
    options = "--items", "q", "--scale", "1..5", "--trend", "year", "--plot", "a.png"
    slope = cli("survey", "a.parquet", *options).table["mec_trend"][0]
    waves, line = figures[0].axes[0].lines
    assert_allclose(waves.get_xydata(), survey(by="year").select("year", "mec"))
    assert linregress(*line.get_data()).slope == pytest.approx(slope)


def test_a_fit_shows_its_replicates_and_its_curve():
    fit = mecjax.fit(*mecjax.datasets.experts(), loss="power", init=(2, 2), replicates=20)
    surface, ratings, _ = mecjax.plot(fit).axes
    cloud = surface.collections[-1].get_offsets()
    assert len(cloud) >= 16
    assert set(map(tuple, cloud.tolist())) <= set(map(tuple, fit.draws.tolist()))
    x, y = ratings.lines[0].get_data()
    assert_allclose(y, fit.slope * x**fit.power + fit.intercept)


def test_a_grid():
    grid = mecjax.grid_search(*mecjax.datasets.experts(), alphas=[2, 1, 3], betas=[1, 2])
    assert_allclose(mecjax.plot(grid).axes[0].collections[0].get_array(), grid.tau[[1, 0, 2]].T)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([{"mec": [1]}], "result must come from survey"),
        ([PEOPLE], "this is no result of `survey`"),
        ([PEOPLE, "a.jpg"], "must end in .png"),
    ],
)
def test_what_cannot_be_drawn(arguments, message):
    with pytest.raises(ValueError, match=message):
        mecjax.plot(*arguments)


def test_characters_that_no_font_has_get_one_warning(tmp_path):
    result = pl.DataFrame({"g": ["\U00013000", "\U00013001a"], "n": [5, 5], "mec": [0.1, 0.2]})
    with pytest.warns(RuntimeWarning, match="no installed font has 2 characters") as caught:
        mecjax.plot(result, tmp_path / "a.png")
    assert len(caught) == 1


def test_a_font_that_is_newer_than_matplotlibs_list_is_used(tmp_path, monkeypatch):
    # matplotlib's own STIX stands in for the new font. It has a script A, and DejaVu Sans has none.
    known = font_manager.fontManager.ttflist
    files = [font.fname for font in known if font.name == "STIXGeneral"]
    older = [font for font in known if font.name != "STIXGeneral"]
    (tmp_path / "broken.ttf").write_text("no font")
    files.append(str(tmp_path / "broken.ttf"))
    monkeypatch.setattr(font_manager.fontManager, "ttflist", older)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    monkeypatch.setattr(style, "_EAST_ASIAN_FONT", re.compile("STIXGeneral"))

    result = pl.DataFrame({"g": ["\U0001d49c", "b"], "n": [5, 5], "mec": [0.1, 0.2]})
    drawn = mecjax.plot(result, tmp_path / "a.png")
    assert "STIXGeneral" in drawn.axes[0].get_yticklabels()[0].get_fontfamily()


def test_a_long_stream_is_sampled_evenly(monkeypatch):
    monkeypatch.setattr(sample, "SAMPLE_ROWS", 2000)
    frames = pl.DataFrame({"row": np.arange(100_000)}).iter_slices(1000)
    watcher = sample.Sample()
    assert sum(map(len, watcher.watch(frames))) == watcher.rows == 100_000
    assert 1000 <= len(watcher.frame) <= 2000
    assert kstest(watcher.frame["row"] / 100_000, "uniform").pvalue > 0.01
