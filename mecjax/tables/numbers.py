"""Numbers as people write them: decimal commas, thousands separators and percentages."""

import polars as pl

from mecjax.tables.source import Batch, Source

# For each decimal mark, a number in which any other mark separates thousands.
_FORMS = {
    ".": r"^[+-]?(\d+|[1-9]\d{0,2}([, ']\d{3})+|[1-9]\d?(,\d\d)+,\d{3})?(\.\d*)?([eE][+-]?\d+)?$",
    ",": r"^[+-]?(\d+|[1-9]\d{0,2}([. ']\d{3})+)?(,\d*)?([eE][+-]?\d+)?$",
}
_AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def _tidy(text: pl.Series) -> pl.Series:
    text = text.str.replace_many(
        ["\u00a0", "\u202f", "\u2009", "’", "−"], [" ", " ", " ", "'", "-"]
    )
    return text.str.strip_chars().str.strip_suffix("%").str.strip_chars()


def is_percentage(series: pl.Series) -> pl.Series:
    """Which cells end in a percent sign."""
    return series.cast(pl.String).str.strip_chars().str.ends_with("%").fill_null(False)


def parse(text: pl.Series, decimal: str) -> pl.Series:
    """The face value of each cell, so 12 for "12%", and null for what is no number."""
    text = _tidy(text)
    bare = text.str.replace_all("[, ']" if decimal == "." else "[. ']", "").str.replace(",", ".")
    return bare.cast(pl.Float64, strict=False).set(
        ~text.str.contains(_FORMS[decimal]).fill_null(False), None
    )


def _evident_decimal(texts: list[pl.Series]) -> str | None:
    """The mark under which more of the cells are numbers."""
    lead = 0
    for text in texts:
        lead += int(parse(text, ",").null_count() - parse(text, ".").null_count())
    return None if lead == 0 else "." if lead > 0 else ","


def decimal_mark(source: Source, batch: Batch, names: list[str]) -> str:
    """The decimal mark of these columns. Where it matters and nothing shows it, ask."""
    if source.decimal is None:
        frame = batch.frame.select(pl.selectors.string())
        own = [frame[name] for name in names if name in frame.columns]
        source.decimal = _evident_decimal([text.unique() for text in own])
        for text in own if source.decimal is None else []:
            if (ambiguous := _tidy(text).str.contains(_AMBIGUOUS)).any():
                others = (
                    None
                    if source.usual_decimal
                    else _evident_decimal(frame.head(1000).get_columns())
                )
                source.decimal = source.usual_decimal or others
                if source.decimal is None:
                    row = ambiguous.arg_true()[0]
                    message = (
                        f"the mark in {text[row]!r} could be a decimal or separate thousands. "
                        "Name the decimal mark with --decimal . or --decimal ,"
                    )
                    raise source.error_at(batch, row, text.name, message)
    return source.decimal or "."


def numeric(source: Source, batch: Batch, names: list[str]) -> pl.DataFrame:
    """Columns as numbers, with null for a blank. Integer columns keep their width."""
    columns = []
    for name in names:
        series = batch.frame[name]
        if series.dtype.is_float():
            series = series.fill_nan(None)
        elif series.dtype.is_decimal() or series.dtype in (pl.Null, pl.Int128, pl.UInt128):
            series = series.cast(pl.Float64)
        elif series.dtype in (pl.String, pl.Categorical, pl.Enum):
            series = _from_text(source, batch, series.cast(pl.String), names)
        elif not series.dtype.is_integer():
            raise source.error(f"column {name!r} holds {series.dtype}, not numbers. Name another.")
        columns.append(series)
    return pl.DataFrame(columns)


def _from_text(source: Source, batch: Batch, text: pl.Series, names: list[str]) -> pl.Series:
    whole = text.cast(pl.Int64, strict=False)
    if whole.null_count() == text.null_count():
        return whole
    decimal = decimal_mark(source, batch, names)
    values = parse(text, decimal)
    blank = text.str.strip_chars().str.to_lowercase().is_in(["", "na", "n/a", "nan", "null", "."])
    if (bad := values.is_null() & ~blank).any():
        row = bad.arg_true()[0]
        hint = f" with the decimal mark {decimal!r} (see --decimal)" if "," in text[row] else ""
        message = f"{text[row][:60]!r} is not a number{hint}. Correct the cell."
        raise source.error_at(batch, row, text.name, message)
    return (values / 100).zip_with(is_percentage(text), values)
