"""Numbers as people write them: decimal commas, thousands separators and percentages."""

from collections.abc import Iterable

import polars as pl

from mecjax.tables.names import MINUS_SIGNS
from mecjax.tables.source import Batch, Source

# For each decimal mark, a number in which any other mark separates thousands.
_FORMS = {
    ".": r"^[+-]?(\d+|[1-9]\d{0,2}([, ']\d{3})+|[1-9]\d?(,\d\d)+,\d{3})?(\.\d*)?([eE][+-]?\d+)?$",
    ",": r"^[+-]?(\d+|[1-9]\d{0,2}([. ']\d{3})+)?(,\d*)?([eE][+-]?\d+)?$",
}
_AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_TEXT = (pl.String, pl.Categorical, pl.Enum)


def _tidy(text: pl.Series) -> pl.Series:
    marks = dict.fromkeys("\u00a0\u202f\u2009", " ") | dict.fromkeys(MINUS_SIGNS, "-") | {"’": "'"}
    text = text.str.replace_many(list(marks), list(marks.values()))
    return text.str.strip_chars().str.strip_suffix("%").str.strip_chars()


def is_percentage(series: pl.Series) -> pl.Series:
    """Which cells end in a percent sign."""
    return series.cast(pl.String).str.strip_chars().str.ends_with("%").fill_null(False)


def is_blank(text: pl.Series) -> pl.Series:
    """Which cells are empty, or hold what statistics programs write for that."""
    blanks = ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "."]
    return text.str.strip_chars().str.to_lowercase().is_in(blanks).fill_null(True)


def parse(text: pl.Series, decimal: str) -> pl.Series:
    """The face value of each cell, so 12 for "12%", and null for what is no number."""
    text = _tidy(text)
    bare = text.str.replace_all("[, ']" if decimal == "." else "[. ']", "").str.replace(",", ".")
    return bare.cast(pl.Float64, strict=False).set(
        ~text.str.contains(_FORMS[decimal]).fill_null(False), None
    )


def written(batch: Batch, name: str) -> pl.Series | None:
    """The cells of a column that are text, if it can hold any. A typed number is null here."""
    series = batch.frame[name]
    if series.dtype not in _TEXT:
        return None
    text = series.cast(pl.String)
    return text if batch.typed is None else text.set(batch.typed[name].is_not_null(), None)


def settle_numbers(source: Source, batches: Iterable[Batch], names: list[str]) -> bool:
    """Find the decimal mark from all cells of these columns, and say whether all are whole.

    No other column is evidence. Where the mark matters and nothing shows it, ask.
    """
    lead, whole, doubt = 0, dict.fromkeys(_FORMS, True), None
    for batch in batches:
        for name in names:
            text = written(batch, name)
            typed = batch.frame[name] if text is None else None
            typed = typed if batch.typed is None else batch.typed[name]
            if typed is not None and not (typed.dtype.is_integer() or _are_whole(typed, text)):
                whole = dict.fromkeys(_FORMS, False)
            if text is None or text.cast(pl.Int64, strict=False).null_count() == text.null_count():
                continue
            cells = text.alias("text").value_counts(name="times")
            values = {mark: parse(cells["text"], mark) for mark in _FORMS}
            point, comma = (
                int(cells["times"].filter(v.is_not_null()).sum()) for v in values.values()
            )
            lead += point - comma
            plain = not is_percentage(cells["text"]).any()
            whole = {m: whole[m] and plain and _are_whole(values[m], text) for m in _FORMS}
            if doubt is None and _tidy(cells["text"]).str.contains(_AMBIGUOUS).any():
                row = _tidy(text).str.contains(_AMBIGUOUS).arg_true()[0]
                message = (
                    f"the mark in {text[row]!r} could be a decimal or separate thousands. "
                    "Name the decimal mark with `decimal='.'` or `decimal=','`"
                )
                doubt = source.error_at(batch, row, name, message)
    source.decimal = source.decimal or ("." if lead > 0 else "," if lead < 0 else None)
    if doubt and not source.decimal and not source.usual_decimal:
        raise doubt
    return whole[source.decimal or "."]


def _are_whole(values: pl.Series, text: pl.Series | None) -> bool:
    """A column of floats is never whole, whatever it holds: its type says so."""
    return text is not None and bool(((values == values.round()) & (values.abs() < 2**53)).all())


def face_values(source: Source, batch: Batch, name: str, text: pl.Series) -> pl.Series:
    """The numbers of a column whose `written` cells are these."""
    values = parse(text, source.decimal or ".")
    return values if batch.typed is None else values.fill_null(batch.typed[name])


def numeric(source: Source, batch: Batch, names: list[str]) -> pl.DataFrame:
    """Columns as numbers, with null for a blank, once they are settled. Integers stay narrow."""
    columns = []
    for name in names:
        series = batch.frame[name]
        if series.dtype.is_float():
            series = series.fill_nan(None)
        elif series.dtype.is_decimal() or series.dtype in (pl.Null, pl.Int128, pl.UInt128):
            series = series.cast(pl.Float64)
        elif (text := written(batch, name)) is not None:
            series = _from_text(source, batch, text)
        elif not series.dtype.is_integer():
            raise source.error(f"column {name!r} holds {series.dtype}, not numbers. Name another.")
        columns.append(series)
    return pl.DataFrame(columns)


def _from_text(source: Source, batch: Batch, text: pl.Series) -> pl.Series:
    whole = text.cast(pl.Int64, strict=False)
    if batch.typed is None and whole.null_count() == text.null_count():
        return whole
    values = face_values(source, batch, text.name, text)
    if (bad := values.is_null() & ~is_blank(text)).any():
        row, mark = bad.arg_true()[0], source.decimal or "."
        other = parse(text[row : row + 1], "," if mark == "." else ".").count()
        hint = f" with the decimal mark {mark!r} (see `decimal`)" if other else ""
        message = f"{text[row][:60]!r} is not a number{hint}. Correct the cell."
        raise source.error_at(batch, row, text.name, message)
    return (values / 100).zip_with(is_percentage(text), values)


def may_have_a_decimal_comma(text: pl.Series) -> bool:
    """Say whether any cell reads as another number, or only as one, with a decimal comma."""
    with_comma = parse(text, ",")
    return bool((with_comma.is_not_null() & with_comma.ne_missing(parse(text, "."))).any())


class PercentageWatch:
    """Watches numbers of one kind go by. "48%" beside 44 might be 48 or 0.48, and is refused."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._first_percentage: ValueError | None = None
        self._has_bare_numbers = False

    def add(self, batch: Batch, values: pl.Series) -> None:
        """Take in the `values` that were read from a column of the batch."""
        text = written(batch, values.name)
        if text is None:
            return
        percent = is_percentage(text)
        if self._first_percentage is None and percent.any():
            row = percent.arg_true()[0]
            message = f"{text[row]!r} is a percentage, and others are not. Write them all one way."
            self._first_percentage = self._source.error_at(batch, row, text.name, message)
        self._has_bare_numbers |= bool((values.filter(~percent).abs() > 1).any())
        if self._first_percentage and self._has_bare_numbers:
            raise self._first_percentage


def refuse_mixed_percentages(source: Source, batch: Batch, values: pl.DataFrame) -> None:
    """Apply a `PercentageWatch` to columns that are all at hand."""
    watch = PercentageWatch(source)
    for series in values:
        watch.add(batch, series)
