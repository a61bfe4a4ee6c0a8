"""`trend` and periods read a column's times alike, however they are spelled."""

import logging
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pyarrow
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from scipy.stats import linregress

import mecjax
from tests import oracle

HISTOGRAMS = [[4, 12, 32, 12, 4], [8, 16, 20, 12, 8], [16, 12, 8, 12, 16], [28, 4, 4, 4, 24]]
SCORES = np.array(oracle.on_shares(HISTOGRAMS))
DAYS = [datetime(2019, 10, 3), datetime(2019, 12, 25), datetime(2020, 1, 7), datetime(2021, 4, 2)]
MONDAYS = [day - timedelta(days=day.weekday()) for day in DAYS]
MONTHS = [day.replace(day=1) for day in DAYS]
QUARTERS = [datetime(2019, 7, 1), datetime(2019, 10, 1), datetime(2020, 1, 1), datetime(2021, 4, 1)]
EVENING = timedelta(hours=23, minutes=30)
LATE = [day + EVENING for day in DAYS]


def people(waves):
    """A pandas frame with one of the histograms at each wave."""
    rows = [
        (wave, answer)
        for wave, counts in enumerate(HISTOGRAMS)
        for answer in np.repeat(range(1, 6), counts)
    ]
    places, answers = np.array(rows).T
    return pd.DataFrame({"when": pd.Series(waves).iloc[places].array, "q": answers})


def survey(table, **options):
    return mecjax.survey(table, "q", scale="1..5", measures="mec", **options)


def slope(times):
    if isinstance(times[0], datetime):
        times = [(time - times[0]) / timedelta(days=365.25) for time in times]
    return linregress(times, SCORES).slope


def assert_read_as(table, times, period):
    forms = {"day": "%F", "month": "%Y-%m", "week": "%G-W%V"}
    by_period = survey(table, by=f"when:{period}")
    assert_allclose(by_period["mec"], SCORES)
    if period in forms:
        assert list(by_period["when"]) == [time.strftime(forms[period]) for time in times]
    assert list(survey(table, by="when:year")["when"]) == [2019, 2020, 2021]
    assert_allclose(survey(table, trend="when")["mec_trend"], slope(times), rtol=1e-9)


SPELLINGS = {
    "day": (DAYS, "%m/%d/%Y|%d.%m.%Y|%d-%m-%Y|%Y.%m.%d|%Y%m%d|%d %B %Y|%b %d, %Y|%d%b%Y|%d-%b-%Y"),
    "day at night": (
        LATE,
        "%F %R|%FT%T+05:30|%FT%T.000Z|%m/%d/%Y %I:%M %p|%d/%m/%Y, %T|%Y%m%d%H%M|%Y%m%d%H%M%S"
        "|%Y%m%dT%H%M%SZ|%a %b %d %T +0000 %Y|%a, %d %b %Y %T GMT|%d%b%Y:%T|%a %b %d %T %Y",
    ),
    "month": (MONTHS, "%Y-%m|%Y/%m|%Ym%m|%Y%m|%Y.%m|%m/%Y|%b %Y|%B %Y|%Y %b"),
}


@pytest.mark.parametrize(
    ("period", "spelling"),
    [(period, own) for period, (_, spellings) in SPELLINGS.items() for own in spellings.split("|")],
)
def test_times_in_text(period, spelling):
    times = SPELLINGS[period][0]
    table = people([time.strftime(spelling) for time in times])
    assert_read_as(table, times, period.split()[0])


@pytest.mark.parametrize("spelling", ["{}Q{}", "{}q{}", "{}-Q{}", "Q{1} {0}", "{1} Q {0}"])
def test_quarters(spelling):
    texts = [spelling.format(time.year, 1 + time.month // 3) for time in QUARTERS]
    assert_read_as(people(texts), QUARTERS, "quarter")


@pytest.mark.parametrize(
    ("numbers", "times", "period"),
    [
        ([201910, 201912, 202001, 202104], MONTHS, "month"),
        ([2019.1, 2019.12, 2020.01, 2021.04], MONTHS, "month"),
        ([20191003.0, 20191225.0, 20200107.0, 20210402.0], DAYS, "day"),
        ([float(f"{time:%Y%m%d%H%M}") for time in LATE], LATE, "day"),
        *(
            ([int(time.replace(tzinfo=UTC).timestamp()) * parts for time in LATE], LATE, "day")
            for parts in (1, 10**3, 10**6, 10**9)
        ),
    ],
)
def test_times_as_numbers(numbers, times, period):
    assert_read_as(people(numbers), times, period)


def test_milliseconds_that_look_packed_follow_their_column():
    in_1976 = pl.DataFrame({"when": [202003200000, 202089600000], "q": [1, 2]})
    assert survey(in_1976, by="when:day")["when"].to_list() == ["1976-05-27", "1976-05-28"]


@pytest.mark.parametrize("in_a_file", [False, True])
@pytest.mark.parametrize(
    ("frequency", "times", "period"),
    [
        ("M", MONTHS, "month"),
        ("Q", QUARTERS, "quarter"),
        ("W", MONDAYS, "week"),
        ("min", LATE, "day"),
    ],
)
def test_the_periods_of_pandas(tmp_path, frequency, times, period, in_a_file):
    table = people(pd.DatetimeIndex(times).to_period(frequency))
    if in_a_file:
        table.to_parquet(tmp_path / "people.parquet")
        table = tmp_path / "people.parquet"
    assert_read_as(table, times, period)


def since(start, times, **unit):
    return [(time - start) / timedelta(**unit) for time in times]


@pytest.mark.parametrize(
    ("kind", "display", "numbers", "times", "period"),
    [
        ("dta", "%tm", [717, 719, 720, 735], MONTHS, "month"),
        ("dta", "%tq", [238, 239, 240, 245], QUARTERS, "quarter"),
        ("dta", "%tdDD/NN/CCYY", since(datetime(1960, 1, 1), DAYS, days=1), DAYS, "day"),
        ("sav", "QYR8", since(datetime(1582, 10, 14), QUARTERS, seconds=1), QUARTERS, "quarter"),
        ("sav", "MOYR8", since(datetime(1582, 10, 14), DAYS, seconds=1), MONTHS, "month"),
        ("xport", "MONYY7.", since(datetime(1960, 1, 1), DAYS, days=1), MONTHS, "month"),
    ],
)
def test_the_formats_of_statistics_programs(tmp_path, kind, display, numbers, times, period):
    path = tmp_path / f"people.{kind}"
    getattr(pyreadstat, f"write_{kind}")(people(numbers), path, variable_format={"when": display})
    assert_read_as(path, times, period)


def labelled(tmp_path, codes, labels):
    path = tmp_path / "people.sav"
    pyreadstat.write_sav(people(codes), path, variable_value_labels={"when": labels})
    return path


def test_value_labels_that_are_times(tmp_path):
    labels = {code: f"{month:%B %Y}" for code, month in enumerate(MONTHS, 1)}
    assert_read_as(labelled(tmp_path, [1, 2, 3, 4], labels), MONTHS, "month")


@pytest.mark.parametrize("minutes", [330, -210, 345, 600])
def test_a_time_at_an_offset_counts_there(tmp_path, monkeypatch, minutes):
    zone = timezone(timedelta(minutes=minutes))
    times = [day.replace(tzinfo=zone) + (EVENING if minutes < 0 else timedelta()) for day in DAYS]
    monkeypatch.delenv("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", raising=False)
    assert_read_as(pyarrow.table(people(times)), DAYS, "day")
    people(times).to_parquet(tmp_path / "people.parquet")
    assert_read_as(tmp_path / "people.parquet", DAYS, "day")
    assert_read_as(people(times), DAYS, "day")


@pytest.mark.parametrize("options", [{"by": "when:month"}, {"trend": "when"}])
def test_the_order_of_day_and_month_comes_from_the_whole_column(options):
    early = people(["01/02/2020", "01/03/2020", "01/04/2020", "01/05/2020"]).assign(kept=1)
    with pytest.raises(ValueError, match="no day above 12 in the column settles"):
        survey(early, **options)

    last = pd.DataFrame({"when": ["25/06/2020"], "q": 1, "kept": 0})
    table = pd.concat([early] * 5 + [last])
    result = survey(table, where="kept=1", **options)
    months = [datetime(2020, month, 1) for month in (2, 3, 4, 5)]
    assert_allclose(result.iloc[:, -1], slope(months) if "trend" in options else SCORES)

    both_orders = pd.concat([table, last.assign(when="06/25/2020")])
    with pytest.raises(ValueError, match=r"one way|different ways"):
        survey(both_orders, **options)


def test_a_month_names_no_week():
    with pytest.raises(ValueError, match=r"'2019-10' names no one week\. Use when:month"):
        survey(people([f"{month:%Y-%m}" for month in MONTHS]), by="when:week")


@pytest.mark.parametrize(
    ("numbers", "remedy"),
    [
        ([201903, 201904, 202001, 202002], "when:month"),
        ([2019.1, 2019.2, 2020.1, 2020.2], "when:month"),
        ([2 * 10**8, 3 * 10**8, 4 * 10**8, 5 * 10**8], "when:day"),
        ([20193, 20194, 20201, 20202], "2020Q1"),
        ([201951, 201952, 202001, 202002], "2020-W05"),
        ([3102019, 25122019, 7012020, 2042021], "2020-01-31"),
    ],
)
def test_digits_that_may_be_dates_stay_numbers_with_a_warning(numbers, remedy):
    with pytest.warns(RuntimeWarning, match=f"count as plain numbers.*{remedy}"):
        result = survey(people(numbers), trend="when")
    assert_allclose(result["mec_trend"], slope(numbers))


@pytest.mark.parametrize(
    ("waves", "times", "unit"),
    [
        ([1974, 1980, 2000, 2024], None, "year of 'when', from 1974 to 2024"),
        ([2019.5, 2020, 2020.25, 2021.5], None, "year of"),
        ([2018.5, 2019.5, 2020.5, 2021.5], None, "year of"),
        ([-2, -1, 0, 9], None, "unit of 'when', from -2 to 9"),
        ([19000, 19500, 20000, 20500], None, "unit of"),
        (["Wave 8", "Wave 9", "wave 10", "Wave 12"], [8, 9, 10, 12], "unit of the number in"),
        (["1st round", "2nd round", "3rd round", "11th round"], [1, 2, 3, 11], "unit of the"),
    ],
)
def test_plain_waves_stay_quiet_and_a_note_names_their_unit(waves, times, unit, caplog):
    with caplog.at_level(logging.INFO, "mecjax"):
        result = survey(people(waves), trend="when")
    assert_allclose(result["mec_trend"], slope(times or waves))
    assert f"The trends are per {unit}" in caplog.text


def test_codes_that_stand_in_for_years_get_a_warning(tmp_path):
    years = {1: "2010", 2: "2012", 3: "2019", 4: "2024 (web)"}
    with pytest.warns(RuntimeWarning, match=r"go by the codes.*'2024 \(web\)'"):
        survey(labelled(tmp_path, [1, 2, 3, 4], years), trend="when")
    both = {1: "W1 2010", 2: "W2 2012", 3: "W3 2019", 4: "W4 2024"}
    with pytest.warns(RuntimeWarning, match="go by the codes"):
        result = survey(labelled(tmp_path, [1, 2, 3, 4], both), trend="when")
    assert_allclose(result["mec_trend"], slope([1, 2, 3, 4]))
    words = {1: "Before", 2: "During", 3: "After", 4: "Long after"}
    result = survey(labelled(tmp_path, [1, 2, 3, 4], words), trend="when")
    assert_allclose(result["mec_trend"], slope([1, 2, 3, 4]))


def test_a_baseline_is_spelled_as_its_period_is():
    table = people(DAYS).assign(g="a")
    result = survey(table, by=["when:month", "g"], baseline="when:month=2019-12")
    assert_allclose(result["mec_diff"], SCORES - SCORES[1], atol=1e-15)


def test_between_and_trend_take_values():
    table = people([1, 2, 3, 5]).assign(side=lambda own: own.q > 2)
    given = survey(table[["q"]], between=table.side.iloc[::-1], trend=table.when.to_numpy())
    assert given.equals(survey(table, between="side", trend="when"))
    assert_allclose(given["mec_trend"], slope([1, 2, 3, 5]))


@pytest.mark.parametrize(
    ("name", "waves", "order"),
    [
        ("g", ["Wave 10", "Wave 8", "Wave 12", "Wave 9"], [1, 3, 0, 2]),
        ("g", ["12/25/2020", "01/05/2021", "02/01/2019", "11/11/2020"], [2, 3, 0, 1]),
        ("essround", [4, 3, 2, 1], [3, 2, 1, 0]),
        ("g", [1990, 2000, 2010, 2020], [0, 1, 2, 3]),
        ("g", [1, 2, 3, 4], None),
        ("candidate", [7, 11, 12, 40], None),
        ("movieId", [1990, 2000, 2010, 2020], None),
    ],
)
def test_a_plot_runs_along_times_and_not_along_ids(name, waves, order):
    result = survey(people(waves).rename(columns={"when": name}), by=name)
    axes = mecjax.plot(result).axes[0]
    assert (axes.get_xlabel() == name) == (order is not None)
    if order:
        assert_allclose(axes.get_lines()[0].get_ydata(), SCORES[order])


def test_the_hours_of_one_day_on_a_clock_of_twelve():
    times = [datetime(2020, 5, 1, hour, 30) for hour in (0, 9, 12, 21)]
    table = people([f"{time:%F %I:%M %p}" for time in times])
    assert_allclose(survey(table, trend="when")["mec_trend"], slope(times), rtol=1e-6)


def test_a_week_lies_in_the_year_of_its_thursday(tmp_path):
    weeks = people(["2019-W52", "2020-W01", "2020-W53", "2021-W01"])
    assert list(survey(weeks, by="when:year")["n"]) == [64, 128, 64]
    path = tmp_path / "people.dta"
    pyreadstat.write_dta(people([3119, 3120, 3121, 3171]), path, variable_format={"when": "%tw"})
    assert list(survey(path, by="when:week")["when"]) == [
        "2019-W52",
        "2020-W01",
        "2020-W02",
        "2020-W52",
    ]


def test_half_years_start_in_january_and_july():
    result = survey(people(["2019h2", "2020H1", "2020-H2", "2021 H1"]), by="when")
    times = mecjax.plot(result).axes[0].get_lines()[0].get_xdata()
    assert_allclose(times, [2019.5, 2020, 2020.5, 2021], atol=0.01)


def test_waves_that_count_backwards_are_refused():
    with pytest.raises(ValueError, match="needs numbers or dates"):
        survey(people([f"{years} years ago" for years in (9, 7, 5, 2)]), trend="when")


def test_na_is_no_time():
    result = survey(people(["2018", "2019", "NA", "2022"]), trend="when")
    assert_allclose(result["mec_trend"], linregress([2018, 2019, 2022], SCORES[[0, 1, 3]]).slope)


@pytest.mark.parametrize("options", [{"trend": "when"}, {"by": "when:day"}])
def test_durations_are_groups_but_no_times(options):
    table = pl.from_pandas(people([1, 2, 3, 4])).with_columns(when=pl.duration(days="when"))
    assert survey(table, between="when")["n"][0] == 256
    with pytest.raises(ValueError, match="holds Duration"):
        survey(table, **options)
