"""Times that a file stores as numbers, with a display format that says what they count."""

import re
from datetime import datetime

import polars as pl

_STATA_AND_SAS_START = datetime(1960, 1, 1)
_SPSS_START = datetime(1582, 10, 14)

# Stata counts these since 1960: how many a year has, and the letter before their number.
_STATA_PERIODS = {"h": (2, "H"), "q": (4, "Q"), "m": (12, "M"), "w": (52, "W")}

_STATA = re.compile(r"%-?t?(?P<unit>[hqmwdcC]).*")
_SPSS = re.compile(r"(?P<unit>QYR|MOYR|WKYR)\d*")
_SAS = re.compile(
    r"(?P<unit>YYQ|MONYY|YYMON|YYMMDD|YYMM|MMYY|YEAR|WORDDAT|WEEKDAT)[A-Z]{0,2}\d*\.?"
)


def spelled_out(numbers: pl.Series, display_format: str) -> pl.Series:
    """Write a column's numbers as the times that they show as. Other columns stay as they are."""
    if not numbers.dtype.is_numeric():
        return numbers
    if found := _STATA.fullmatch(display_format):
        return _from_stata(numbers.floor().cast(pl.Int64), found["unit"])
    if found := _SPSS.fullmatch(display_format):
        return _shown_as(_after(_SPSS_START, 1000 * numbers), found["unit"])
    if found := _SAS.fullmatch(display_format):
        return _shown_as(_after(_STATA_AND_SAS_START, 86_400_000 * numbers), found["unit"])
    return numbers


def _from_stata(counts: pl.Series, unit: str) -> pl.Series:
    if unit in _STATA_PERIODS:
        a_year, letter = _STATA_PERIODS[unit]
        years, numbers = 1960 + counts // a_year, 1 + counts % a_year
        return years.cast(pl.String) + letter + numbers.cast(pl.String)
    return _after(_STATA_AND_SAS_START, 86_400_000 * counts if unit == "d" else counts)


def _after(start: datetime, milliseconds: pl.Series) -> pl.Series:
    return milliseconds.cast(pl.Int64).cast(pl.Duration("ms")) + start


def _shown_as(times: pl.Series, unit: str) -> pl.Series:
    """Keep as much of each time as the format shows."""
    if unit in ("QYR", "YYQ"):
        return times.dt.strftime("%YQ") + times.dt.quarter().cast(pl.String)
    if unit in ("MOYR", "MONYY", "YYMON", "YYMM", "MMYY"):
        return times.dt.strftime("%Y-%m")
    return times
