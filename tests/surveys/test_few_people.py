"""An interval of a trend or of a share covers, or else is empty."""

import logging
import sys

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import beta

import mecjax
from experiments import false_alarms

BELL, CAMPS = np.array([1, 2, 4, 2, 1]), np.array([4, 1, 0, 1, 4])


def counted(histograms, **columns):
    """A frame with a row for each part and answer, and its count of people."""
    counts = np.array(histograms)
    part, answer = np.indices(counts.shape).reshape(2, -1)
    others = {name: np.array(labels)[part] for name, labels in columns.items()}
    return pl.DataFrame({"part": part, "q": answer + 1, "people": counts.ravel(), **others})


def survey(table, **options):
    options = {"scale": "1..5", "measures": "mec", "count": "people"} | options
    return mecjax.survey(table, "q", **options)


@pytest.mark.parametrize(
    ("thin_wave", "enough"),
    [([0, 0, 1, 0, 0], 40), ([4, 8, 15, 8, 4], 40), ([1, 0, 68, 0, 1], 71)],
)
def test_a_thin_wave_empties_the_interval_until_min_n_leaves_it_out(thin_wave, enough):
    table = counted([thin_wave, 10 * CAMPS, 10 * CAMPS])
    with pytest.warns(RuntimeWarning, match=f"empty for 1 trend.*`min_n={enough}`.*longer period"):
        result = survey(table, trend="part", ci=0.95)
    assert result.select("mec_trend_low", "mec_trend_high").row(0) == (None, None)
    assert result["mec_trend"][0] > 0
    low, high = survey(table, trend="part", ci=0.95, min_n=enough).row(0)[-2:]
    assert low < 0 < high


def test_waves_that_are_just_enough_get_their_interval_without_a_warning():
    table = counted([4 * BELL, [1, 1, 37, 1, 0]])
    assert survey(table, trend="part", ci=0.95)["mec_trend_low"][0] is not None


@pytest.mark.filterwarnings("ignore:.*bias of")
def test_weights_do_not_make_people():
    table = counted([BELL, 10 * BELL], w=[50, 1])
    with pytest.warns(RuntimeWarning, match="empty for 1 trend"):
        survey(table, trend="part", ci=0.95, weight="w")
    table = counted([[1, 0, 0, 0, 1], 10 * BELL], w=[50, 1])
    with pytest.warns(RuntimeWarning, match="shares have no interval"):
        survey(table, between="part", ci=0.95, weight="w")


def test_a_large_wave_in_which_nearly_all_agree_keeps_its_interval_with_a_warning():
    with pytest.warns(RuntimeWarning, match="nearly all people agree in 1 wave"):
        result = survey(counted([[0, 0, 100, 0, 0], 10 * BELL]), trend="part", ci=0.95)
    assert result["mec_trend_low"][0] > 0


@pytest.mark.filterwarnings("ignore:.*(chance alone|bias of)")
def test_two_pairs_who_agree_get_no_interval_and_neither_does_a_difference_from_them():
    table = counted([[2, 0, 0, 0, 0], [0, 0, 0, 0, 2], 5 * BELL, 5 * CAMPS], post=list("aabb"))
    with pytest.warns(RuntimeWarning, match="no interval in 1 row.*`min_n`"):
        result = survey(table, by="post", between="part", ci=0.95, baseline="a")
    assert result["variance_between"].to_list() == pytest.approx([1, 0])
    for share in ("mec_between", "variance_between"):
        assert result[f"{share}_low"].is_null().to_list() == [True, False]
        assert result[f"{share}_diff_high"].is_null().all()


def test_thin_groups_empty_the_shares_trends_alone():
    table = counted([[1, 1, 0, 0, 0], 9 * BELL, 5 * BELL, 5 * CAMPS], wave=[1, 1, 2, 2])
    with pytest.warns(RuntimeWarning, match="shares have no interval for 1 trend"):
        result = survey(table, trend="wave", between="part", ci=0.95)
    assert result["variance_between_trend_low"][0] is None
    assert result["mec_trend_low"][0] is not None


def test_a_few_stragglers_beside_two_parties_change_nothing():
    table = counted([10 * BELL, 10 * CAMPS, [1, 0, 0, 0, 0], [0, 2, 0, 0, 0]])
    assert survey(table, between="part", ci=0.95)["variance_between_high"][0] > 0


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("option", "sizes", "most"), [("trend", (50, 2), 10), ("between", (8, 3), 7)]
)
def test_false_alarms_are_rare(option, sizes, most):
    cell = false_alarms.cell(option, false_alarms.uneven(*sizes), [60, 5, 35])
    per_cent, _, printed = cell.partition("% of ")
    assert int(printed) > 50
    assert int(per_cent) <= most


@pytest.mark.parametrize(
    ("one_party", "is_told"), [([25, 25, 50, 0, 0], True), ([30, 10, 5, 3, 2], False)]
)
def test_a_note_says_when_the_groups_share_a_consensus_point(one_party, is_told, caplog):
    with caplog.at_level(logging.INFO, "mecjax"):
        survey(counted([one_party, one_party[::-1]]), between="part")
    assert ("share a consensus point" in caplog.text) == is_told


@pytest.mark.parametrize(
    ("measures", "first"),
    [
        ("variance_between", "near"),
        ("mec_between,mean", "split"),
        ("mec,variance_between", "split"),
    ],
)
def test_top_ranks_by_a_share_that_is_named_first(measures, first):
    near, split = [25, 25, 50, 0, 0], [15, 40, 10, 25, 10]
    histograms = [near, near[::-1], split, split[::-1]]
    table = counted(histograms, topic=["near", "near", "split", "split"])
    assert survey(table, by="topic", between="part", measures=measures, top=1)[0, 0] == first
    with pytest.raises(ValueError, match="Add `between`"):
        survey(table, measures=measures)


def slider(opinions, **options):
    table = pl.DataFrame({"q": opinions, "year": np.arange(len(opinions)) // 2000})
    return mecjax.survey(table, "q", **{"scale": "0..100"} | options)["mec"]


@pytest.mark.parametrize(("step", "radius"), [(5, 0.1), (10, 0.2)])
def test_heaps_get_a_warning_whose_radius_mends_them(step, radius):
    opinions = 100 * np.random.default_rng(0).beta(2, 2, 2000)
    rounded = step * (opinions / step).round()
    with pytest.warns(RuntimeWarning, match=f"heap on round numbers.*`radius={radius}`"):
        slider(rounded)
    assert_allclose(slider(rounded, radius=radius), slider(opinions.round(), radius=radius), 0.06)
    slider(rounded, alpha=1)


def test_heaps_in_one_year_of_many_are_found():
    opinions = 100 * np.random.default_rng(0).random(40_000)
    opinions[:2000] = 5 * (opinions[:2000] / 5).round()
    with pytest.warns(RuntimeWarning, match="heap on round numbers"):
        slider(opinions.round(), by="year")


@pytest.mark.parametrize("people", [20, 300, 50_000])
@pytest.mark.parametrize("shape", [(1, 1), (0.3, 0.3), (60, 40), (1, 9)])
def test_smooth_sliders_stay_quiet_even_with_many_at_the_ends_and_the_middle(people, shape):
    smooth = (100 * beta.rvs(*shape, size=people, random_state=0)).round()
    assert slider(np.append(smooth, [0, 50, 100] * (people // 10)), by="year").min() > 0


@pytest.mark.parametrize(("width", "is_joined"), [(40, True), (200, False)])
def test_a_narrow_terminal_has_each_interval_beside_its_estimate(
    cli, monkeypatch, width, is_joined
):
    counted([10 * BELL, 10 * CAMPS]).write_csv("people.csv")
    command = "survey", "people.csv", "--items", "q", "--scale", "1..5", "--count", "people"
    monkeypatch.setenv("COLUMNS", str(width))
    piped = cli(*command, "--ci", 0.95).table
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    shown = cli(*command, "--ci", 0.95).out
    beside = "{:.6f} [{:.6f}, {:.6f}]".format(*piped.select("mec", "mec_low", "mec_high").row(0))
    assert (beside in shown, "mec_low" in shown) == (is_joined, not is_joined)


@pytest.mark.filterwarnings("ignore:.*(chance alone|bias of)")
@pytest.mark.parametrize(
    "histograms",
    [
        [[2, 2, 1, 2, 2], 30 * BELL],
        [[0, 0, 99, 0, 0], 30 * BELL],
        [10 * BELL, 10 * BELL, *np.eye(5, dtype=int)[:3]],
    ],
    ids=["nine people", "all agree", "three alone"],
)
def test_groups_that_are_just_too_thin_get_no_interval(histograms):
    with pytest.warns(RuntimeWarning, match="shares have no interval"):
        result = survey(counted(histograms), between="part", ci=0.95)
    assert result["variance_between_low"][0] is None
