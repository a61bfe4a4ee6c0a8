"""Where waves lie on a line of time, by their labels. Trends and plots both go by this."""

from collections.abc import Iterable
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import argument
from mecjax.tables.times import FORMS, PERIODS, Form, days_of, form_of, years_of

_YEARS = 1800, 2200

# Between these years, a long number is surely a time since 1970.
_YEARS_OF_LOGS = 1990, 2040

# Up to here, the digits after a year may count quarters, terms or waves, and not months.
_MOST_QUARTERS = 4

# Digits such as 20194, 201952 and 25122020, which are no date to us and lie unevenly as numbers.
_YEAR_AMONG_DIGITS = (r"^((?:19|20)\d\d)\d{1,4}$", r"^\d{1,4}((?:19|20)\d\d)$")

_NUMBER_IN_WORDS = r"^(?<before>\D*)(?<number>\d+)(?:st|nd|rd|th)?(?<after>\D*)$"


class Axis(NamedTuple):
    """Each label's place, with NaN for a blank.

    Attributes:
        kind: "dates" lie in years with fractions. "words" lie at the numbers within them.
        doubt: Why these places may not be what the labels mean.
    """

    times: np.ndarray
    kind: Literal["dates", "numbers", "words"]
    doubt: str | None = None

    @property
    def is_in_years(self) -> bool:
        """Whether a step of 1 is a year."""
        low, high = _YEARS
        return self.kind == "dates" or not ((self.times < low) | (self.times > high)).any()


def axis_of(
    labels: pl.Series, numbers: pl.Series | None = None, column: Iterable[pl.Series] = ()
) -> Axis | None:
    """Place the labels, or return None unless all are dates, numbers, or words around a number.

    Args:
        labels: The waves as they are written.
        numbers: The same as numbers, if a file's decimal mark has read them.
        column: All cells of their column, in case the labels alone leave the form of dates open.
    """
    plain = _as_numbers(labels if numbers is None else numbers)
    form = _form_of_all(labels, column)
    if form is not None and plain is not None:
        return _of_digits(labels, plain, form)
    if plain is not None:
        return Axis(plain, "numbers", _doubt_of_other_digits(labels))

    # Among dates, 2020 or 2020.5 has no one place.
    has_bare_years = labels.cast(pl.String).str.contains(r"^\d{4}([.,]\d+)?$").any()
    if form is not None and not has_bare_years:
        return Axis(years_of(labels, form), "dates")
    return _of_words(labels)


def _form_of_all(labels: pl.Series, column: Iterable[pl.Series]) -> Form | None:
    """Return the form in which all labels are dates, if there is one."""

    def reads_all(form: Form) -> bool:
        return days_of(labels, form)["day"].count() == labels.count() > 0

    if not any(map(reads_all, FORMS)):
        return None
    form = form_of(chain([labels], column))
    return form if reads_all(form) else None


def _as_numbers(labels: pl.Series) -> np.ndarray | None:
    numbers = labels.cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False)
    are_finite = numbers.is_finite().sum() == labels.count()
    return numbers.to_numpy() if are_finite else None


def _of_digits(labels: pl.Series, numbers: np.ndarray, form: Form) -> Axis:
    """Choose between two readings. Digits are dates only where nothing else is plausible."""
    days = days_of(labels, form)
    periods = {PERIODS[span] for span in days["span"].drop_nulls().unique()}
    months = days["day"].dt.month().drop_nulls()
    texts = labels.cast(pl.String)
    if "year" in periods:
        return Axis(numbers, "numbers")

    if "day" in periods:
        period, years = "day", days["day"].dt.year()
        is_packed = (texts.str.head(4) == years.cast(pl.String)).all()
        is_sure = is_packed or years.is_between(*_YEARS_OF_LOGS).all()
    elif texts.str.contains("[.,]0*[1-9]").any():
        period, is_sure = "month", texts.str.contains(r"[.,]\d\d$").any()
        if not is_sure and months.n_unique() == 1:  # as for 2019.5 and 2020.5, both readings agree
            return Axis(numbers, "numbers")
    else:
        period, is_sure = "month", (months > _MOST_QUARTERS).any()
    if is_sure:
        return Axis(years_of(labels, form), "dates")
    doubt = (
        f"{texts.drop_nulls()[0]} and the others count as plain numbers, but they look like dates. "
        f"If they are, use {argument('trend', f'{labels.name}:{period}')}."
    )
    return Axis(numbers, "numbers", doubt)


def _doubt_of_other_digits(labels: pl.Series) -> str | None:
    texts = labels.cast(pl.String).drop_nulls().str.replace(r"\.0$", "")
    for pattern in _YEAR_AMONG_DIGITS:
        years = texts.str.extract(pattern).drop_nulls()
        if 2 * len(years) > len(texts) and years.n_unique() > 1 and not _are_round(texts):
            return (
                f"{texts[-1]} and the others count as plain numbers, but they look like a year and "
                "a part of it. If so, write them as dates: 2020Q1, 2020-W05 or 2020-01-31."
            )
    return None


def _are_round(texts: pl.Series) -> bool:
    """Say so of amounts such as 19000 and 20500."""
    return bool(texts.str.ends_with("00").all())


def _of_words(labels: pl.Series) -> Axis | None:
    """Read labels such as "Wave 8" and "Wave 12", which differ in one number alone."""
    texts = labels.cast(pl.String).str.to_lowercase()
    parts = texts.str.extract_groups(_NUMBER_IN_WORDS).struct.unnest()
    words = parts.select(pl.concat_str("before", "after", separator="#")).to_series().drop_nulls()
    words = words.str.replace_all(r"\s", "")
    if len(words) < labels.count() or words.n_unique() != 1:
        return None
    if words.str.contains("ago|before").any():  # these count backwards
        return None
    return Axis(parts["number"].cast(pl.Float64).to_numpy(), "words")
