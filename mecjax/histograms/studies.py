"""A table of histograms, with their ratings or with a table of choices between them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.fitting.kendall import kendall_tau
from mecjax.fitting.study import Study, judgements_of_choices, study_of
from mecjax.histograms.bins import Bins
from mecjax.histograms.counts import read_counts, warn_of_a_total
from mecjax.notes import argument, counted, warn
from mecjax.scoring.units import on_unit_interval
from mecjax.tables.answers import Missing, answer_of, is_an_aggregate
from mecjax.tables.cells import flat
from mecjax.tables.names import listing
from mecjax.tables.numbers import numeric, parse, read_with_numbers, refuse_mixed_percentages
from mecjax.tables.source import Batch, Source

# The names by which one table refers to the rows of another.


def identifiers(batch: Batch, column: str) -> pl.Series:
    """Read a column as names. 7.0 is 7, as spreadsheets write either."""
    text = flat(batch.frame[column]).cast(pl.String).str.strip_chars().replace("", None)
    return text.str.replace(r"^(-?\d+)\.0$", "${1}")


def rows_named(source: Source, batch: Batch, column: str, ids: pl.Series, owner: str) -> np.ndarray:
    """Look each name in a column up among the `ids` of the file `owner`, and return its row."""
    names = identifiers(batch, column)
    rows = names.replace_strict(ids, np.arange(len(ids)), default=None, return_dtype=pl.Int64)
    if rows.has_nulls():
        unknown = rows.is_null().arg_true()[0]
        message = f"{names[unknown] or ''!r} is not in column {ids.name!r} of {owner}. Correct it."
        raise source.error_at(batch, unknown, column, message)
    return rows.to_numpy()


# Ratings from a table: beside the histograms, or in a file of their own.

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


class Judgements(NamedTuple):
    """For each rating: the row of its histogram, a number for its rater, and its value."""

    row: np.ndarray
    rater: np.ndarray
    rating: np.ndarray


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
    if rater_column is not None:
        names = identifiers(batch, rater_column)
        nameless = names.is_null().to_numpy() & ~np.isnan(table[:, 0])
        source.refuse(batch, nameless, "name the rater.", rater_column)
        of_raters = ~_are_summaries(source, batch, [rater_column])[row]
        row, ratings = row[of_raters], ratings[of_raters]
        rater = names.rank("dense").to_numpy()[row]
    return Judgements(row, rater, ratings)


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
    return Judgements(row, rater, table[rater, column])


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

    typed = None if batch.typed is None else blanked(batch.typed)
    return batch._replace(frame=blanked(batch.frame), typed=typed)


def _warn_of_skip_codes(source: Source, table: np.ndarray) -> None:
    values = np.unique(table[~np.isnan(table)])
    usual = (values >= _USUAL_RATINGS[0]) & (values <= _USUAL_RATINGS[1])
    codes = [f"{value:g}" for value in values[~usual]]
    if codes and usual.any() and all(map(_SKIP_CODE.fullmatch, codes)):
        warn(
            f"{source.name}: {', '.join(codes)} counts as a rating. If it stands for a skipped "
            f"one, add {argument('missing', ','.join(codes))}."
        )


# A table of histograms, with their ratings or with a table of choices between them.

# Counts, and positions from 0 to 1.
Histograms = tuple[np.ndarray, np.ndarray]

# The plain mean misleads if it orders the histograms this differently from the standardized one.
_LEAST_FAIR_TAU = 0.95


def study_in_one_file(source: Source, bins: Bins, options: RatingOptions) -> Study:
    """Read histograms that have their ratings beside them."""
    columns, rater_column = rating_columns(source, options)
    of_numbers = [*bins.columns, *columns]
    batch = read_with_numbers(source, [*of_numbers, *filter(None, [rater_column])], of_numbers)
    histograms = _histograms(source, batch, bins)
    judgements = ratings_in_rows(source, batch, options)
    unrated = np.bincount(judgements.row, minlength=len(batch.frame)) == 0
    if not options.keeps_raters_apart:
        source.refuse(batch, unrated, "the row has no rating. Rate it, or remove it.")
    elif unrated.any():
        source.note(f"left out {counted(unrated.sum(), 'row')} without a rating.")
    return _rated_study(source, histograms, judgements, options)


def study_with_ratings(
    source: Source, bins: Bins, id_column: str, ratings: Source, options: RatingOptions
) -> Study:
    """Read histograms, and a file of ratings that names them by their `id_column`."""
    histograms, ids = _named_histograms(source, bins, id_column)
    judgements = ratings_by_id(ratings, options, id_column, ids, source.name)
    unrated = ids.filter(np.bincount(judgements.row, minlength=len(ids)) == 0)
    if len(unrated):
        source.note(f"histograms without a rating are left out: {listing(unrated.to_list())}.")
    return _rated_study(ratings, histograms, judgements, options)


def study_with_choices(source: Source, bins: Bins, id_column: str, choices: Source) -> Study:
    """Read histograms, and a file whose columns `more` and `less` name two of them in each row.

    If it has a column `count`, a row stands for that many choices.
    """
    histograms, ids = _named_histograms(source, bins, id_column)
    sides = [choices.find(side, "pairs") for side in ("more", "less")]
    count_column = choices.find("count", "pairs") if choices.names.matches("count") else None
    of_numbers = [] if count_column is None else [count_column]
    batch = read_with_numbers(choices, [*sides, *of_numbers], of_numbers)
    more, less = (rows_named(choices, batch, side, ids, source.name) for side in sides)
    counts = np.ones(len(more))
    if count_column is not None:
        counts = _counts_of_choices(choices, batch, count_column)
    made = counts > 0
    choices.refuse(batch, made & (more == less), "a histogram is compared with itself. Remove it.")
    judgements = judgements_of_choices(np.column_stack([more, less])[made])
    return _study(source, histograms, Judgements(*judgements), times=counts[made].repeat(2))


def _counts_of_choices(choices: Source, batch: Batch, column: str) -> np.ndarray:
    counts = numeric(choices, batch, [column]).to_series().to_numpy().astype(float)
    whole = (counts >= 0) & (counts < 2**53) & (counts == counts.round())
    choices.refuse(batch, ~whole, "a count of choices must be a whole number, 0 or more.", column)
    choices.note(f"its rows stand for {counts.sum():,.0f} choices, by the column {column!r}.")
    return counts


def _named_histograms(source: Source, bins: Bins, id_column: str) -> tuple[Histograms, pl.Series]:
    batch = read_with_numbers(source, [*bins.columns, id_column], bins.columns)
    histograms = _histograms(source, batch, bins)
    ids = identifiers(batch, id_column)
    unusable = (ids.is_null() | ~ids.is_first_distinct()).to_numpy()
    message = "each histogram needs a name of its own. Correct the cell."
    source.refuse(batch, unusable, message, id_column)
    return histograms, ids


def _histograms(source: Source, batch: Batch, bins: Bins) -> Histograms:
    """Read the counts. A ragged row is filled up with empty bins at the position -1."""
    counts, lengths = read_counts(source, batch, bins)
    warn_of_a_total(source, counts)
    source.refuse(batch, counts.max(axis=1) == 0, "every count is 0. Remove the row.")
    if lengths is None:
        return counts, on_unit_interval(bins.positions)
    positions = np.full(counts.shape, -1.0)
    for length in np.unique(lengths):
        positions[lengths == length, :length] = on_unit_interval(bins.positions[:length])
    return counts, positions


def _study(
    source: Source, histograms: Histograms, judgements: Judgements, times: np.ndarray | None = None
) -> Study:
    """Check the study, with the file's name in an error. Only choices have `times`."""
    try:
        return study_of(*histograms, judgements, choices=times is not None, times=times)
    except ValueError as error:
        raise source.error(str(error)) from None


def _rated_study(
    source: Source, histograms: Histograms, judgements: Judgements, options: RatingOptions
) -> Study:
    """Keep the raters apart, or else give each histogram the mean of its ratings."""
    if options.keeps_raters_apart:
        return _study(source, histograms, judgements)
    rows, item = np.unique(judgements.row, return_inverse=True)
    means = np.bincount(item, judgements.rating) / np.bincount(item)
    study = _study(source, histograms, Judgements(rows, np.zeros_like(rows), means))
    if np.ptp(judgements.rater) > 0:
        shares, positions = histograms
        panel = Study(shares[rows], positions, item, judgements.rater, judgements.rating)
        _judge_the_mean(source, panel, means)
    return study


def _judge_the_mean(source: Source, panel: Study, means: np.ndarray) -> None:
    """Say how well the raters agree, and warn if their different scales bend the mean."""
    agreement = panel.rater_tau()
    if agreement is not None:
        source.note(f"each rater agrees with the others at tau {agreement:.2f}.")
    if _scales_differ(panel) and kendall_tau(means, panel.mean_ratings()) < _LEAST_FAIR_TAU:
        warn(
            f"{source.name}: the raters use different scales, so their mean misleads. "
            "`per_rater` compares ratings only within a rater."
        )


def _scales_differ(panel: Study) -> bool:
    """Say whether the raters' spreads differ threefold, or their levels differ and they skip."""
    own_ratings = [panel.rating[panel.rater == rater] for rater in np.unique(panel.rater)]
    spreads = np.array([own.std() for own in own_ratings if len(own) > 2])
    levels = np.array([own.mean() for own in own_ratings if len(own) > 2])
    if len(spreads) < 2:
        return False
    if spreads.max() > 3 * spreads.min():
        return True
    some_skip = len(panel.item) < len(panel.shares) * len(own_ratings)
    return some_skip and bool(np.ptp(levels) > np.median(spreads))
