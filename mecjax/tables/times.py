"""The one reading of cells as times: their days, their periods, and their places in years.

Most spellings explain themselves. Some need the whole column, whose *form* settles whether
03/04/2020 lies in March or in April, and whether 202003200000 is a day in 2020 or milliseconds
since 1970.
"""

from collections.abc import Iterable
from typing import Literal, get_args

import numpy as np
import polars as pl

Period = Literal["year", "quarter", "month", "week", "day"]

# From the longest to the shortest. A cell's *span* is the index of the period that it names.
PERIODS: tuple[Period, ...] = get_args(Period)

# Of those that read a whole column, the first is taken.
Form = Literal["packed", "float", "usual", "month first", "day first"]
FORMS: tuple[Form, ...] = get_args(Form)

_YEAR, _PACKED_YEAR = r"(?<year>\d{4})", r"(?<year>(?:19|20)\d\d)"
_MONTH, _DAY = r"(?<month>\d\d?)", r"(?<day>\d\d?)"
_PACKED_DAY = rf"{_PACKED_YEAR}(?<month>\d\d)(?<day>\d\d)"
_HOUR, _SIXTY = r"(?:[01]\d|2[0-3])", r"[0-5]\d"
_WHOLE = r"(?:\.0+)?"
_QUARTER = r"(?<quarter>[1-4])"
_NAME = r"(?<name>[a-z]{3,9})\.?"
_ORDINAL = r"(?:st|nd|rd|th|\.)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"

# Each form's spellings of a cell in lower case, without its clock, and the period that each names.
_SPELLINGS: dict[Form, list[tuple[Period, str]]] = {
    "packed": [("day", rf"{_PACKED_DAY}(?:{_HOUR}(?:{_SIXTY}){{0,2}})?{_WHOLE}")],
    "float": [("month", rf"{_PACKED_YEAR}[.,](?<hundredths>0[1-9]|1[12]?)")],
    "usual": [
        ("day", rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}(?:[ t].*)?"),
        ("day", rf"{_PACKED_DAY}(?:[ t_]?{_HOUR}{_SIXTY}{_SIXTY}z?|[ t_]\d{{4}})?{_WHOLE}"),
        ("day", rf"{_WEEKDAY}{_DAY}{_ORDINAL}[-/ ]?{_NAME},?[-/ ]?{_YEAR}"),
        ("day", rf"{_WEEKDAY}{_NAME} {_DAY}{_ORDINAL},? {_YEAR}"),
        ("week", rf"{_YEAR}-w(?<week>\d\d)"),
        ("week", rf"{_YEAR}w(?<week>\d\d?)"),
        ("week", rf"{_YEAR}-{_MONTH}-{_DAY}/\d{{4}}-\d\d-\d\d"),
        ("month", rf"{_YEAR}[-/](?<month>\d\d)"),
        ("month", rf"{_YEAR}[- ]?m{_MONTH}"),
        ("month", rf"{_PACKED_YEAR}[.,]{_MONTH}"),
        ("month", rf"{_PACKED_YEAR}(?<month>\d\d){_WHOLE}"),
        ("month", rf"{_MONTH}[-/]{_YEAR}"),
        ("month", rf"{_NAME},?[-/ ]?{_YEAR}"),
        ("month", rf"{_YEAR}[-/ ]{_NAME}"),
        ("quarter", rf"{_YEAR}[-/_: ]?q{_QUARTER}"),
        ("quarter", rf"q{_QUARTER}[-/_ ]?{_YEAR}"),
        ("quarter", rf"{_QUARTER} ?q ?{_YEAR}"),
        ("year", rf"{_YEAR}[- ]?h(?<half>[12])"),
        ("year", rf"(?<year>[12]\d{{3}}){_WHOLE}"),
    ],
    "month first": [("day", rf"{_MONTH}[-/.]{_DAY}[-/.]{_YEAR}")],
    "day first": [("day", rf"{_DAY}[-/.]{_MONTH}[-/.]{_YEAR}")],
}

# The names in `calendar` would follow the machine's language.
_MONTH_NAMES = """
    january february march april may june july august september october november december
"""
_MONTHS = {
    name[:letters]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for letters in (3, 4, len(name))
}

_CLOCK = (
    r"(?:,? +(?:at +)?|[t:])(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d(?:\.\d+)?))?"
    r"(?: ?(?<half>[ap]m))?(?: ?(?:[a-z]{1,5}|[-+]\d\d(?::?\d\d)?))*"
)
_PACKED_CLOCK = r"^\d{8}[ t_]?(?<hour>\d\d)(?<minute>\d\d)?(?<second>\d\d)?"

# Times since 1970, from 1973 to 2286, lie between these: in seconds, or in these parts of a second.
_FIRST_SECOND, _LAST_SECOND = 1e8, 1e10
_PARTS_OF_A_SECOND = (1, 1e3, 1e6, 1e9)

_SECONDS_A_DAY = 86_400
_DAYS_A_YEAR = 365.25

# These cells of a batch settle most columns' form, which spares reading the others twice.
_FIRST_CELLS = 1000

_LABELS = {"month": "%Y-%m", "week": "%G-W%V", "day": "%Y-%m-%d"}
_DAYS = pl.Schema({"day": pl.Date, "span": pl.UInt8})


class OpenOrderError(ValueError):
    """No cell of a column says whether the day or the month comes first."""


def form_of(column: Iterable[pl.Series]) -> Form:
    """Find the form that reads a column's times. It reads only as many batches as that takes."""
    forms = list(FORMS)
    example = None
    for batch in column:
        for cells in (batch.head(_FIRST_CELLS), batch):
            cells = cells.unique(maintain_order=True)
            days = {form: days_of(cells, form)["day"] for form in forms}
            most_read = max(days.values(), key=pl.Series.count).is_not_null()
            forms = [form for form in forms if days[form].is_not_null().equals(most_read)]
            if len(forms) == 1:
                return forms[0]
            if example is None and forms == ["month first", "day first"]:
                example = next(iter(cells.filter(days["month first"] != days["day first"])), None)
    if example is not None:
        raise OpenOrderError(
            f"{example!r} could have the day or the month first, and no day above 12 in the column "
            "settles that. Write the dates as 2020-01-31."
        )
    return "usual" if len(forms) == len(FORMS) else forms[0]


def days_of(cells: pl.Series, form: Form) -> pl.DataFrame:
    """Return each cell's first `day` and its `span`, or nulls. A time counts in its own zone."""
    if cells.dtype in (pl.Date, pl.Datetime):
        return _single_days(cells.dt.date(), form)
    days = _single_days(_days_since_1970(cells).cast(pl.Int32).cast(pl.Date), form)
    if days["day"].count() == cells.count():
        return days

    # Without their clocks, even millions of times are only a few thousand texts.
    texts = _as_text(cells).str.replace(_CLOCK, "")
    distinct = texts.unique().drop_nulls()
    table = _spelled_days(distinct, form).with_columns(text=distinct)
    spelled = texts.to_frame("text").join(table, "text", "left", maintain_order="left")
    return pl.DataFrame({name: spelled[name].fill_null(days[name]) for name in _DAYS})


def are_dates(texts: pl.Series) -> pl.Series:
    """Flag the texts that are a date in at least one of the forms."""
    in_each_form = (days_of(texts, form)["day"].is_not_null() for form in FORMS)
    return pl.select(pl.any_horizontal(in_each_form)).to_series()


def _single_days(days: pl.Series, form: Form) -> pl.DataFrame:
    """Give a span to days that needed no spelling. They belong to the usual form."""
    day = pl.col("day") if form == "usual" else pl.lit(None, pl.Date)
    span = pl.when(pl.col("day").is_not_null()).then(pl.lit(PERIODS.index("day"), pl.UInt8))
    return days.to_frame("day").with_columns(day=day).with_columns(span=span)


def _days_since_1970(cells: pl.Series) -> pl.Series:
    """Read numbers as times since 1970, in UTC. Return days with fractions, or nulls."""
    written = cells if cells.dtype.is_numeric() else cells.cast(pl.String).str.strip_chars()
    numbers = written.cast(pl.Float64, strict=False).to_frame("number")
    in_each_unit = (pl.col("number") / parts for parts in _PARTS_OF_A_SECOND)
    seconds = pl.coalesce(
        pl.when(reading.is_between(_FIRST_SECOND, _LAST_SECOND)).then(reading)
        for reading in in_each_unit
    )
    return numbers.select(seconds / _SECONDS_A_DAY).to_series()


def _as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_float() and (cells.fill_nan(None) % 1 == 0).all():
        cells = cells.cast(pl.Int64, strict=False)  # or a long number would get an exponent
    return cells.cast(pl.String).str.strip_chars().str.to_lowercase()


def _spelled_days(texts: pl.Series, form: Form) -> pl.DataFrame:
    """Read each text by the first spelling that makes a day of it."""
    found = _DAYS.to_frame().clear(len(texts))
    for period, pattern in _SPELLINGS[form]:
        if found["day"].count() == len(texts):
            break
        parts = texts.str.extract_groups(f"^{pattern}$").struct.unnest()
        spelled = parts.select(day=_first_day(parts.columns))["day"]
        span = pl.when(spelled.is_not_null()).then(pl.lit(PERIODS.index(period), pl.UInt8))
        found = found.select(pl.col("day").fill_null(spelled), pl.col("span").fill_null(span))
    return found


def _first_day(parts: list[str]) -> pl.Expr:
    """Make a date of the parts that a spelling has, or null if there is no such day."""
    if "week" in parts:
        monday = pl.format("{}-W{}-1", "year", pl.col("week").str.zfill(2))
        return monday.str.to_date("%G-W%V-%u", strict=False)
    month_from = {
        "month": pl.col("month"),
        "hundredths": pl.col("hundredths").str.pad_end(2, "0"),
        "name": pl.col("name").replace_strict(_MONTHS, default=None),
        "quarter": 3 * pl.col("quarter").cast(pl.Int32, strict=False) - 2,
        "half": 6 * pl.col("half").cast(pl.Int32, strict=False) - 5,
    }
    month = next((month_from[part] for part in parts if part in month_from), pl.lit(1))
    day = pl.col("day") if "day" in parts else pl.lit(1)
    return pl.format("{}-{}-{}", "year", month, day).str.to_date("%Y-%m-%d", strict=False)


def periods_of(days: pl.DataFrame, period: Period) -> pl.Series:
    """Label `days_of`, as 2020, 2020Q1, 2020-01, 2020-W05 or 2020-01-31. Labels sort by time."""
    # A week belongs where its middle lies, as in ISO 8601.
    is_a_week = pl.col("span") == PERIODS.index("week")
    middles = days.select(pl.col("day").cast(pl.Int32) + 3 * is_a_week).to_series()
    distinct = middles.unique().drop_nulls()
    dates = distinct.cast(pl.Date).dt
    if period == "year":
        labels = dates.year().cast(pl.Int64)
    elif period == "quarter":
        labels = dates.strftime("%YQ") + dates.quarter().cast(pl.String)
    else:
        labels = dates.strftime(_LABELS[period])
    table = pl.DataFrame({"day": distinct, "label": labels})
    return middles.to_frame("day").join(table, "day", "left", maintain_order="left")["label"]


def years_of(cells: pl.Series, form: Form) -> np.ndarray:
    """Return times, or the starts of periods, as years with fractions. Other cells get NaN."""
    days = days_of(cells, form)["day"].cast(pl.Int32) + _parts_of_days(cells, form)
    return (1970 + days / _DAYS_A_YEAR).to_numpy()


def _parts_of_days(cells: pl.Series, form: Form) -> pl.Series:
    """Return how much of its day has passed at each cell's time."""
    texts = _as_text(cells)
    clock, packed = (
        texts.str.extract_groups(pattern).struct.unnest() for pattern in (_CLOCK, _PACKED_CLOCK)
    )
    hours, minutes, seconds = (
        clock[part].fill_null(packed[part]).cast(pl.Float64).fill_null(0)
        for part in ("hour", "minute", "second")
    )
    hours_before = clock["half"].replace_strict({"am": 0, "pm": 12})
    hours = (hours % 12 + hours_before).fill_null(hours)
    on_the_clock = (3600 * hours + 60 * minutes + seconds) / _SECONDS_A_DAY
    if form != "usual" or cells.dtype.is_temporal():
        return on_the_clock
    return (_days_since_1970(cells) % 1).fill_null(on_the_clock)
