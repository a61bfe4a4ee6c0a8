"""Ratings from a table: beside the histograms, or in a file of their own."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.fitting.study import Judgements
from mecjax.histograms.identifiers import identifiers, rows_named
from mecjax.notes import argument, counted, listing, warn
from mecjax.tables.answers import answer_of
from mecjax.tables.cells import flat
from mecjax.tables.missing import Missing
from mecjax.tables.numbers import numeric, parse, read_with_numbers, refuse_mixed_percentages
from mecjax.tables.source import Batch, Source
from mecjax.tables.summaries import is_an_aggregate

# Codes that survey tools write for a skipped question, and the ratings that they stand out from.
_SKIP_CODE = re.compile(r"-9+|-(88|77)\d?|999+")
_USUAL_RATINGS = (0, 100)

# A rater's name is in one of the first columns that hold no ratings. Later ones are remarks.
_MOST_LABEL_COLUMNS = 2


class RatingOptions(NamedTuple):
    """The user's words for the ratings' columns, the raters' column and skipped ratings."""

    columns: list[str] | None = None
    rater: str | None = None
    per_rater: bool = False
    missing: Sequence[str] = ()

    @property
    def keeps_raters_apart(self) -> bool:
        """Say whether each rater has a scale of their own, or their ratings are averaged."""
        return self.per_rater or self.rater is not None


def rating_columns(source: Source, options: RatingOptions) -> tuple[list[str], str | None]:
    """Find the columns of ratings, and that of the raters' names if there is one."""
    columns = source.find_all(options.columns or ["rating"], "rating")
    if options.rater is None:
        if options.per_rater and len(columns) < 2:
            raise source.error("`per_rater` needs a column for each rater, as in `rating='a,b,c'`.")
        return columns, None
    if len(columns) > 1:
        raise source.error("`rater` names who gave each rating, so `rating` takes one column.")
    return columns, source.find(options.rater, "rater")


def ratings_in_rows(source: Source, batch: Batch, options: RatingOptions) -> Judgements:
    """Read a batch in which each row is about one histogram. `row` counts the batch's rows."""
    columns, rater_column = rating_columns(source, options)
    table = _rating_cells(source, batch, columns, options.missing, one_scale=not options.per_rater)
    row, rater = np.nonzero(~np.isnan(table))
    ratings = table[row, rater]
    if rater_column is None:
        return Judgements(row, rater, ratings, columns)
    names = identifiers(batch, rater_column)
    nameless = names.is_null().to_numpy() & ~np.isnan(table[:, 0])
    source.refuse(batch, nameless, "name the rater.", rater_column)
    of_raters = ~_are_summaries(source, batch, [rater_column])[row]
    row, ratings = row[of_raters], ratings[of_raters]
    rater = names.gather(row).rank("dense").to_numpy().astype(int) - 1
    return Judgements(row, rater, ratings, names.gather(row).unique().sort().to_list())


def ratings_by_id(
    source: Source, options: RatingOptions, id_column: str, ids: pl.Series, owner: str
) -> Judgements:
    """Read a file of ratings for the histograms that have these `ids` in the file `owner`.

    It has a column for each id, unless `rater` or `rating` is given or no header is an id.
    """
    if options.rater is None and not options.columns:
        if column_of_row := _columns_named_by(source, ids):
            return _ratings_in_columns(source, column_of_row, options)
        if not source.names.matches(id_column):
            raise source.error(
                f"no header is one of the ids in {owner} ({listing(ids.to_list(), 5)}), and there "
                f"is no column {id_column!r}. The columns are {listing(source.columns)}."
            )
    key = source.find(id_column, "id")
    columns, rater_column = rating_columns(source, options)
    batch = read_with_numbers(source, [key, *columns, *filter(None, [rater_column])], columns)
    histogram_of_row = rows_named(source, batch, key, ids, owner)
    judgements = ratings_in_rows(source, batch, options)
    if unrated := len(batch.frame) - len(np.unique(judgements.row)):
        source.note(f"left out {counted(unrated, 'row')} without a rating.")
    return judgements._replace(row=histogram_of_row[judgements.row])


def _columns_named_by(source: Source, ids: pl.Series) -> dict[int, str]:
    """Return {a histogram's row: its column}. An id takes no header that is another id exactly."""
    all_ids = set(ids)
    found = {}
    for row, name in enumerate(ids):
        matches = source.names.matches(name)
        if matches and (matches[0] == name or matches[0] not in all_ids):
            found[row] = source.find(name, "id")
    return found


def _ratings_in_columns(
    source: Source, column_of_row: dict[int, str], options: RatingOptions
) -> Judgements:
    """Read a table with a row for each rater and a column for each histogram."""
    columns = list(column_of_row.values())
    used = set(columns)
    if others := [name for name in source.columns if name not in used]:
        source.note(f"columns that name no histogram are left out: {listing(others)}.")
    labels = others[:_MOST_LABEL_COLUMNS]
    batch = read_with_numbers(source, [*labels, *columns], columns)
    table = _rating_cells(source, batch, columns, options.missing, one_scale=True)
    table[_are_summaries(source, batch, labels)] = np.nan
    rater, column = np.nonzero(~np.isnan(table))
    row = np.array(list(column_of_row))[column]
    return Judgements(row, rater, table[rater, column], _names_of_raters(source, batch, labels))


def _names_of_raters(source: Source, batch: Batch, label_columns: list[str]) -> list[str]:
    """Name each row by a column that tells all of them apart, or else by its place in the file."""
    for column in label_columns:
        labels = identifiers(batch, column)
        if labels.drop_nulls().n_unique() == len(labels):
            return labels.to_list()
    return [source.place(batch, row) for row in range(len(batch.frame))]


def _are_summaries(source: Source, batch: Batch, label_columns: list[str]) -> np.ndarray:
    """Flag the rows that are called "Total" or "Mean", and so are no rater's."""
    flags = np.zeros(len(batch.frame), bool)
    for column in label_columns:
        labels = identifiers(batch, column)
        found = [label for label in labels.drop_nulls().unique().sort() if is_an_aggregate(label)]
        if found:
            source.warn(f"left out, as a summary and no rater: {listing(found)}.")
            flags |= labels.is_in(found).fill_null(False).to_numpy()
    return flags


def _rating_cells(
    source: Source, batch: Batch, columns: list[str], missing: Sequence[str], *, one_scale: bool
) -> np.ndarray:
    """Read these columns as a table of numbers, with NaN where a rating was skipped."""
    if missing:
        batch = _without_skipped(source, batch, columns, missing)
    frame = numeric(source, batch, columns)
    scales = [frame] if one_scale else [series.to_frame() for series in frame]
    for scale in scales:
        refuse_mixed_percentages(source, batch, scale)
    table = frame.to_numpy().astype(float)
    source.refuse(batch, np.isinf(table).any(axis=1), "a rating is not finite. Correct the cell.")
    _warn_of_skip_codes(source, table)
    return table


def _without_skipped(
    source: Source, batch: Batch, columns: list[str], declared: Sequence[str]
) -> Batch:
    """Blank the cells that the user declares to be no rating."""
    texts = {name: flat(batch.frame[name]).cast(pl.String) for name in columns}
    distinct = pl.concat(texts.values()).drop_nulls().unique()
    # A cell such as "-99,0" may be declared by its number, or as it is written.
    as_written = [answer_of(text) for text in distinct]
    as_numbers = map(answer_of, distinct, parse(distinct, source.decimal or "."))
    missing = Missing(declared, as_written)
    skipped = [answer.text for answer in (*as_written, *as_numbers) if answer in missing]
    is_skipped = {name: text.is_in(skipped).fill_null(False) for name, text in texts.items()}
    count = sum(int(flags.sum()) for flags in is_skipped.values())
    source.note(f"counted {counted(count, 'rating')} as skipped.")

    def blanked(frame: pl.DataFrame) -> pl.DataFrame:
        kept = (frame[name].set(flags, None) for name, flags in is_skipped.items())
        return frame.with_columns(kept)

    return batch.changed(blanked)


def _warn_of_skip_codes(source: Source, table: np.ndarray) -> None:
    values = np.unique(table[~np.isnan(table)])
    usual = (values >= _USUAL_RATINGS[0]) & (values <= _USUAL_RATINGS[1])
    codes = [f"{value:g}" for value in values[~usual]]
    if codes and usual.any() and all(map(_SKIP_CODE.fullmatch, codes)):
        warn(
            f"{source.name}: {', '.join(codes)} counts as a rating. If it stands for a skipped "
            f"one, add {argument('missing', ','.join(codes))}."
        )
