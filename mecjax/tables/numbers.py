"""Numbers as people write them: decimal commas, thousands separators and percentages."""

from collections import defaultdict
from collections.abc import Iterable

import polars as pl

from mecjax.checks import LARGEST_EXACT_INTEGER
from mecjax.tables.names import MINUS_SIGNS
from mecjax.tables.source import Batch, Source

# For each decimal mark, a number in which any other mark separates thousands.
_FORMS = {
    ".": r"^[+-]?(\d+|[1-9]\d{0,2}([, ']\d{3})+|[1-9]\d?(,\d\d)+,\d{3})?(\.\d*)?([eE][+-]?\d+)?$",
    ",": r"^[+-]?(\d+|[1-9]\d{0,2}([. ']\d{3})+)?(,\d*)?([eE][+-]?\d+)?$",
}

# Such as 1.234, which is a number under either mark.
_AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
TEXT = (pl.String, pl.Categorical, pl.Enum)


def _tidy(text: pl.Series) -> pl.Series:
    marks = dict.fromkeys("\u00a0\u202f\u2009", " ") | dict.fromkeys(MINUS_SIGNS, "-") | {"’": "'"}
    text = text.str.replace_many(list(marks), list(marks.values()))
    return text.str.strip_chars().str.strip_suffix("%").str.strip_chars()


def is_percentage(series: pl.Series) -> pl.Series:
    """Flag the cells that end in a percent sign."""
    return series.cast(pl.String).str.strip_chars().str.ends_with("%").fill_null(False)


def is_blank(text: pl.Series) -> pl.Series:
    """Flag the cells that are empty, or hold what statistics programs write for that."""
    blanks = ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "."]
    return text.str.strip_chars().str.to_lowercase().is_in(blanks).fill_null(True)


def parse(text: pl.Series, decimal: str) -> pl.Series:
    """Return the face value of each cell, so 12 for "12%", and null for what is no number."""
    text = _tidy(text)
    separators = "[, ']" if decimal == "." else "[. ']"
    digits = text.str.replace_all(separators, "").str.replace(",", ".")
    is_a_number = text.str.contains(_FORMS[decimal]).fill_null(False)
    return digits.cast(pl.Float64, strict=False).set(~is_a_number, None)


def written(batch: Batch, name: str) -> pl.Series | None:
    """Return a column's cells of text, or None if it can hold none. A typed number is null here."""
    series = batch.frame[name]
    if series.dtype not in TEXT:
        return None
    text = series.cast(pl.String)
    return text if batch.typed is None else text.set(batch.typed[name].is_not_null(), None)


def settle_numbers(source: Source, batches: Iterable[Batch], names: list[str]) -> bool:
    """Find the decimal mark from all cells of these columns, and say whether all are whole.

    No other column is evidence. Where the mark matters and nothing shows it, ask.
    """
    if source.parts:
        return _settle_parts(source, batches, names)
    evidence = _Evidence(source)
    for batch in batches:
        evidence.add(batch, names)
    source.decimal = source.decimal or evidence.likelier_mark()
    if evidence.first_doubt and not source.decimal and not source.usual_decimal:
        raise evidence.first_doubt
    return evidence.are_whole[source.decimal or "."]


def read_with_numbers(source: Source, columns: list[str], of_numbers: list[str]) -> Batch:
    """Read all rows of these columns, and settle the decimal mark of some of them."""
    of_numbers = list(dict.fromkeys(of_numbers))
    if source.parts and of_numbers:  # they must agree on a mark before their rows are joined
        settle_numbers(source, source.batches(of_numbers), of_numbers)
        return source.read(columns)
    batch = source.read(columns)
    settle_numbers(source, [batch], of_numbers)
    return batch


def _settle_parts(folder: Source, batches: Iterable[Batch], names: list[str]) -> bool:
    """Find each part's own mark. From then on, the folder gives its numbers with one mark."""
    by_file = defaultdict[str | None, _Evidence](lambda: _Evidence(folder))
    for batch in batches:
        by_file[batch.file].add(batch, names)
    seen = [(part, by_file[part.name]) for part in folder.parts if part.name in by_file]
    for part, evidence in seen:
        part.decimal = part.decimal or evidence.likelier_mark()

    shown = {part.decimal for part in folder.parts if part.decimal}
    are_whole = True
    for part, evidence in seen:
        if evidence.first_doubt and not part.decimal:
            part.decimal = _mark_in_doubt(folder, part, evidence, shown)
        folder.decimal = folder.decimal or part.decimal
        mark_of_the_batches = folder.decimal if part.respelled.issuperset(names) else part.decimal
        are_whole &= evidence.are_whole[mark_of_the_batches or "."]
        if part.decimal not in (None, folder.decimal):
            part.respelled |= set(names)
    return are_whole


def _mark_in_doubt(folder: Source, part: Source, evidence: "_Evidence", shown: set[str]) -> str:
    """Choose a mark for a part whose cells are such as 1.500, given those that others show."""
    of_the_others = min(shown) if len(shown) == 1 else None
    if of_the_others and evidence.doubtful_marks == shown:
        return of_the_others
    mark = part.usual_decimal or of_the_others
    if mark is None:
        assert evidence.first_doubt is not None
        raise evidence.first_doubt
    if shown - {part.usual_decimal}:
        folder.warn(
            f"{part.name} does not show its decimal mark, and {mark!r} is assumed. So 1.500 and "
            "1,500 may be off a thousandfold. Check them, and name the mark with `decimal`.",
            topic="decimal",
        )
    return mark


def in_the_other_mark(part: Source, batch: Batch) -> Batch:
    """Swap the points and commas in the numbers of a part's `respelled` columns."""
    swapped = []
    for name in part.respelled.intersection(batch.frame.columns):
        if (text := written(batch, name)) is not None:
            is_a_number = parse(text, part.decimal or ".").is_not_null()
            swapped.append(
                text.str.replace_many([".", ","], [",", "."]).zip_with(is_a_number, text)
            )
    return batch._replace(frame=batch.frame.with_columns(swapped)) if swapped else batch


class _Evidence:
    """What the cells so far say of the decimal mark. Its dictionaries have an entry for each."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._readable_cells = dict.fromkeys(_FORMS, 0)
        self.are_whole = dict.fromkeys(_FORMS, True)
        self.doubtful_marks: set[str] = set()
        self.first_doubt: ValueError | None = None

    def likelier_mark(self) -> str | None:
        """Return the mark under which more cells are numbers, or None for a tie."""
        with_point, with_comma = self._readable_cells["."], self._readable_cells[","]
        if with_point == with_comma:
            return None
        return "." if with_point > with_comma else ","

    def add(self, batch: Batch, names: list[str]) -> None:
        """Take in these columns of a batch."""
        for name in names:
            self._add_column(batch, name)

    def _add_column(self, batch: Batch, name: str) -> None:
        text = written(batch, name)
        if _has_typed_fractions(batch, name, is_text=text is not None):
            self.are_whole = dict.fromkeys(_FORMS, False)
        if text is None or _are_plain_integers(text):
            return

        distinct, times = text.alias("text").value_counts(name="times")
        has_percentages = is_percentage(distinct).any()
        for mark in _FORMS:
            values = parse(distinct, mark)
            self._readable_cells[mark] += int(times.filter(values.is_not_null()).sum())
            self.are_whole[mark] &= not has_percentages and _are_whole(values)

        doubtful = distinct.filter(_tidy(distinct).str.contains(_AMBIGUOUS))
        self.doubtful_marks |= set(doubtful.str.extract("([.,])").unique())
        if self.first_doubt is None and len(doubtful):
            row = _tidy(text).str.contains(_AMBIGUOUS).arg_true()[0]
            self.first_doubt = self._source.error_at(batch, row, name, _doubt_about(text[row]))


def _doubt_about(cell: str) -> str:
    return (
        f"the mark in {cell!r} could be a decimal or separate thousands. "
        "Name the decimal mark with `decimal='.'` or `decimal=','`"
    )


def _has_typed_fractions(batch: Batch, name: str, *, is_text: bool) -> bool:
    """Say so of a column of floats whatever it holds, and of a sheet's numbers by their values."""
    if batch.typed is not None:
        typed = batch.typed[name]
        return not (typed.dtype.is_integer() or (is_text and _are_whole(typed)))
    return not is_text and not batch.frame[name].dtype.is_integer()


def _are_plain_integers(text: pl.Series) -> bool:
    return text.cast(pl.Int64, strict=False).null_count() == text.null_count()


def _are_whole(values: pl.Series) -> bool:
    return bool(((values == values.round()) & (values.abs() < LARGEST_EXACT_INTEGER)).all())


def face_values(source: Source, batch: Batch, name: str, text: pl.Series) -> pl.Series:
    """Return the numbers of a column whose `written` cells are these."""
    values = parse(text, source.decimal or ".")
    return values if batch.typed is None else values.fill_null(batch.typed[name])


def numeric(source: Source, batch: Batch, names: list[str]) -> pl.DataFrame:
    """Read columns as numbers, with null for a blank, once they are settled.

    Integers stay narrow.
    """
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
    is_unreadable = values.is_null() & ~is_blank(text)
    if is_unreadable.any():
        row = is_unreadable.arg_true()[0]
        mark = source.decimal or "."
        other_mark = "," if mark == "." else "."
        reads_otherwise = parse(text[row : row + 1], other_mark).count() > 0
        hint = f" with the decimal mark {mark!r} (see `decimal`)" if reads_otherwise else ""
        message = f"{text[row][:60]!r} is not a number{hint}. Correct the cell."
        raise source.error_at(batch, row, text.name, message)
    return (values / 100).zip_with(is_percentage(text), values)


def readings(text: pl.Series) -> dict[str, pl.Series]:
    """Return the numbers under each decimal mark that reads every cell."""
    by_mark = {mark: parse(text, mark) for mark in _FORMS}
    return {mark: values for mark, values in by_mark.items() if values.count() == text.count()}


def labels_as_numbers(source: Source, labels: pl.Series) -> pl.Series:
    """Read a column of labels as numbers if all of them are, and else return it as it is.

    Where either decimal mark would do, as for 2.016, the source's mark decides.
    """
    if labels.dtype not in TEXT:
        return labels
    text = labels.cast(pl.String)
    by_mark = readings(text)
    if not by_mark:
        return labels
    if len(by_mark) == 1:
        (only_reading,) = by_mark.values()
        return only_reading
    differing = text.filter(by_mark["."] != by_mark[","])
    if differing.is_empty():
        return by_mark["."]
    mark = source.decimal or source.usual_decimal
    if mark is None:
        raise source.error(f"column {labels.name!r}: {_doubt_about(differing[0])}")
    return by_mark[mark]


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
