"""A table of histograms, with their ratings or with a table of choices between them."""

import numpy as np
import polars as pl

from mecjax.checks import LARGEST_EXACT_INTEGER
from mecjax.fitting.kendall import kendall_tau
from mecjax.fitting.raters import rater_tau
from mecjax.fitting.study import Histograms, Judgements, Study, judgements_of_choices, study_of
from mecjax.histograms.bins import Bins
from mecjax.histograms.counts import read_counts, warn_of_a_total
from mecjax.histograms.identifiers import identifiers, rows_named
from mecjax.histograms.ratings import RatingOptions, rating_columns, ratings_by_id, ratings_in_rows
from mecjax.notes import counted, listing, warn
from mecjax.scoring.units import on_unit_interval
from mecjax.tables.numbers import numeric, read_with_numbers
from mecjax.tables.source import Batch, Source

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
    with source.blamed(ValueError):
        return study_of(histograms, judgements, choices=True, times=counts[made].repeat(2))


def _counts_of_choices(choices: Source, batch: Batch, column: str) -> np.ndarray:
    """Read how often each row's choice was made, which must be a whole number."""
    numbers = numeric(choices, batch, [column]).to_series()
    counts = numbers.to_numpy().astype(float)
    whole = (counts >= 0) & (counts < LARGEST_EXACT_INTEGER) & (counts == counts.round())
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
    """Read the counts, with positions from 0 to 1. The bins that fill a ragged row up lie at -1."""
    counts, lengths = read_counts(source, batch, bins)
    warn_of_a_total(source, counts)
    source.refuse(batch, counts.max(axis=1) == 0, "every count is 0. Remove the row.")
    if lengths is None:
        return Histograms(counts, on_unit_interval(bins.positions))
    positions = np.full(counts.shape, -1.0)
    for length in np.unique(lengths):
        positions[lengths == length, :length] = on_unit_interval(bins.positions[:length])
    return Histograms(counts, positions, lengths)


def _rated_study(
    source: Source, histograms: Histograms, judgements: Judgements, options: RatingOptions
) -> Study:
    """Keep the raters apart, or else give each histogram the mean of its ratings."""
    with source.blamed(ValueError):
        study = study_of(histograms, judgements, averaged=not options.keeps_raters_apart)
    if study.panel is not None and not options.keeps_raters_apart:
        _judge_the_mean(source, study.with_raters_apart(), study.mean_ratings())
    return study


def _judge_the_mean(source: Source, panel: Study, means: np.ndarray) -> None:
    """Say how well the raters agree, and warn if their different scales bend the mean."""
    agreement = rater_tau(panel)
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
    spreads = np.array([ratings.std() for ratings in own_ratings if len(ratings) > 2])
    levels = np.array([ratings.mean() for ratings in own_ratings if len(ratings) > 2])
    if len(spreads) < 2:
        return False
    if spreads.max() > 3 * spreads.min():
        return True
    some_skip = len(panel.item) < len(panel.shares) * len(own_ratings)
    return some_skip and bool(np.ptp(levels) > np.median(spreads))
