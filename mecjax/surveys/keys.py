"""The columns that form groups, and each row's cells in them."""

from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple

import polars as pl

from mecjax.tables.answers import answer_of
from mecjax.tables.cells import on_its_own_clock, ordinary
from mecjax.tables.missing import Missing
from mecjax.tables.numbers import is_blank
from mecjax.tables.source import Batch, Source
from mecjax.tables.time_codes import spelled_out
from mecjax.tables.times import (
    PERIODS,
    Form,
    OpenOrderError,
    Period,
    are_dates,
    days_of,
    form_of,
    periods_of,
)

Option = Literal["by", "trend", "between"]

# A column has few kinds of non-answer, and its first other cell ends the reading.
_MOST_NON_ANSWERS = 100


class Key(NamedTuple):
    """A column that forms groups, by its cells or by the `period` that its times lie in.

    Attributes:
        option: The argument that named it.
        form: How its times are written, if it has a period.
        missing: The values that the user declares to be no answer.
    """

    name: str
    column: str
    period: Period | None = None
    option: Option = "by"
    form: Form = "usual"
    missing: tuple[str, ...] = ()

    @property
    def spelled_in_full(self) -> str:
        """The column with its period, as in "when:month"."""
        return f"{self.column}:{self.period}" if self.period else self.column


def find_keys(source: Source, wanted: list[str], option: Option) -> list[Key]:
    """Look up columns, and forms such as "when:month". A column of just that name wins."""
    keys = []
    for piece in (piece for text in wanted for piece in source.names.pieces(text)):
        name, _, ending = piece.rpartition(":")
        period = ending.strip().lower()
        names_columns = source.names.matches(piece) or source.names.several(piece)
        if names_columns or not source.names.matches(name):
            keys += [
                Key(column, column, None, option) for column in source.find_all([piece], option)
            ]
        elif period in PERIODS:
            column = source.find(name, option)
            with source.blamed(OpenOrderError, f"column {column!r}: "):
                form = form_of(times_in(source, column))
            keys.append(Key(column, column, period, option, form))
        else:
            raise source.error(f"{ending!r} is no period. Use {', '.join(PERIODS)}.")
    return keys


def with_distinct_names(keys: list[Key]) -> list[Key]:
    """Name a period after its column alone, unless that column forms groups twice."""
    uses = Counter(key.column for key in keys)
    return [key._replace(name=key.spelled_in_full) if uses[key.column] > 1 else key for key in keys]


def key_names(keys: list[Key]) -> list[str]:
    """Return names for the `by` columns that cannot clash, or pass for a pattern."""
    return [f"key {index}" for index in range(len(keys))]


def raw_keys(source: Source, batch: Batch, keys: list[Key]) -> pl.DataFrame:
    """Return the cells that name each row's group, under the `key_names`."""
    columns = (
        comparable(source, batch.frame[key.column])
        if key.period is None
        else _periods(source, batch, key, key.period)
        for key in keys
    )
    return pl.DataFrame(dict(zip(key_names(keys), columns, strict=True)))


def comparable(source: Source, series: pl.Series) -> pl.Series:
    """Give a column a type whose cells can be compared between batches."""
    if series.dtype.is_nested():
        message = f"column {series.name!r} holds {series.dtype}, which cannot name groups."
        raise source.error(message)
    series = ordinary(series)
    return series.cast(pl.String) if series.dtype in (pl.Categorical, pl.Null) else series


def as_times(source: Source, series: pl.Series) -> pl.Series:
    """Return a column's times as it shows them: on their own clock, in its format, or by label."""
    name = series.name
    check_can_be_times(source, series)
    cells = comparable(source, on_its_own_clock(series))
    cells = spelled_out(cells, source.formats.get(name, ""))
    labels = source.labels.get(name, {})
    texts = pl.Series(list(labels.values()), dtype=pl.String)
    if labels and are_dates(texts).any():
        codes = series.unique().drop_nulls()
        shown = [labels.get(code, str(code)) for code in codes]
        cells = series.replace_strict(codes, shown, default=None, return_dtype=pl.String)
    return cells.alias(name)


def check_can_be_times(source: Source, series: pl.Series) -> None:
    """Refuse durations, whose unit a slope could not name, and bytes."""
    if series.dtype in (pl.Duration, pl.Binary):
        raise source.error(
            f"column {series.name!r} holds {series.dtype}, and no times. Give numbers or dates."
        )


def times_in(source: Source, column: str) -> Iterator[pl.Series]:
    """Read a column `as_times`, a batch at a time."""
    for batch in source.batches([column]):
        yield as_times(source, batch.frame[column])


def _periods(source: Source, batch: Batch, key: Key, period: Period) -> pl.Series:
    """Label each row by the period of its time, and refuse a cell that lies in no one period."""
    cells = as_times(source, batch.frame[key.column])
    days = days_of(cells, key.form)
    is_unread = days["day"].is_null() & cells.is_not_null()
    if is_unread.any():
        _refuse_other_cells(source, batch, key, cells, is_unread)

    is_too_long = (days["span"] < PERIODS.index(period)).fill_null(False)
    if is_too_long.any():
        own_period = PERIODS[days["span"].filter(is_too_long)[0]]
        message = (
            f"{cells.filter(is_too_long)[0]!r} names no one {period}. "
            f"Use {key.column}:{own_period}, or the column as it is."
        )
        source.refuse(batch, is_too_long.to_numpy(), message, key.column)
    return periods_of(days, period)


def _refuse_other_cells(
    source: Source, batch: Batch, key: Key, cells: pl.Series, is_unread: pl.Series
) -> None:
    """Refuse a cell that is no time, unless it is blank or declared missing."""
    texts = cells.cast(pl.String)
    codes = comparable(source, batch.frame[key.column]).cast(pl.String)
    unread = pl.DataFrame({"text": texts, "code": codes}).with_row_index("row")
    unread = unread.filter(is_unread & ~is_blank(texts)).unique("code", keep="first").sort("row")
    labels = source.labels.get(key.column, {})
    seen = [*unread["text"].head(_MOST_NON_ANSWERS), *labels.values()]
    missing = Missing(key.missing, map(answer_of, seen))
    for row, text, code in unread.iter_rows():
        label = labels.get(batch.frame[row, key.column], text)
        if answer_of(label) in missing or answer_of(code) in missing:
            continue
        has_another_form = are_dates(pl.Series([text])).item()
        message = f"{text!r} is no date. Write it as 2020-01-31, or leave it out with `missing`."
        if has_another_form:
            message = f"{text!r} is not written as the other dates are. Write them all one way."
        raise source.error_at(batch, row, key.column, message)
