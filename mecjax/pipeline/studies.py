"""A table of histograms, with their ratings or with a table of choices between them."""

from typing import Any

import numpy as np
import polars as pl

from mecjax.fitting.kendall import kendall_tau
from mecjax.fitting.study import Study, study_of
from mecjax.notes import warn
from mecjax.pipeline.bins import Bins
from mecjax.pipeline.counts import read_counts, warn_of_a_total
from mecjax.scoring.checks import first
from mecjax.scoring.scale import on_unit_interval
from mecjax.tables.cells import flat
from mecjax.tables.numbers import numeric, refuse_mixed_percentages, settle_numbers
from mecjax.tables.source import Batch, Source


def _refuse(source: Source, batch: Batch, flags: Any, message: str, name: Any = None) -> None:
    if flags.any():
        raise source.error_at(batch, first(flags)[0], name, message)


def _histograms(source: Source, batch: Batch, bins: Bins) -> tuple[np.ndarray, np.ndarray]:
    """Counts, and positions from 0 to 1. A ragged row is filled up with empty bins at -1."""
    counts, lengths = read_counts(source, batch, bins)
    warn_of_a_total(source, counts)
    _refuse(source, batch, ~counts.any(axis=1), "every count is 0. Remove the row.")
    if lengths is None:
        return counts, on_unit_interval(bins.positions)
    positions = np.full(counts.shape, -1.0)
    for length in np.unique(lengths):
        positions[lengths == length, :length] = on_unit_interval(bins.positions[:length])
    return counts, positions


def _names(batch: Batch, name: str) -> pl.Series:
    """Identifiers as text. 7.0 is 7, as spreadsheets write either."""
    text = flat(batch.frame[name]).cast(pl.String).str.strip_chars().replace("", None)
    return text.str.replace(r"^(-?\d+)\.0$", "${1}")


def _study(source: Source, *arguments: Any, choices: bool = False) -> Study:
    try:
        return study_of(*arguments, choices=choices)
    except ValueError as error:
        raise source.error(str(error)) from None


def read_ratings(
    source: Source, bins: Bins, columns: list[str], rater: str | None, *, per_rater: bool
) -> Study:
    """By default, each row's mean over the columns. `rater` names each row's rater."""
    if rater and len(columns) > 1:
        raise source.error("--rater names who gave each rating, so --rating takes one column.")
    if per_rater and not rater and len(columns) < 2:
        raise source.error("--per-rater needs a column for each rater, as in --rating a,b,c.")
    batch = source.read([*bins.columns, *columns, *filter(None, [rater])])
    settle_numbers(source, [batch], [*bins.columns, *columns])
    histograms, table = _histograms(source, batch, bins), numeric(source, batch, columns)
    for together in [series.to_frame() for series in table] if per_rater else [table]:
        refuse_mixed_percentages(source, batch, together)
    ratings = table.to_numpy().astype(float)
    _refuse(source, batch, np.isinf(ratings).any(1), "a rating is not finite. Correct the cell.")
    row, who = np.nonzero(~np.isnan(ratings))
    given, unrated = ratings[row, who], np.isnan(ratings).all(axis=1)
    if not (rater or per_rater):
        _refuse(source, batch, unrated, "the row has no rating. Rate it, or remove it.")
        rows, means = np.arange(len(ratings)), np.nanmean(ratings, axis=1)
        study = _study(source, *histograms, (rows, 0 * rows, means))
        if len(columns) > 1:
            _judge_the_mean(source, Study(*histograms, row, who, given), means)
        return study
    if unrated.any():
        source.note(f"{unrated.sum():,} row(s) without a rating are left out.")
    if rater:
        names = _names(batch, rater)
        _refuse(source, batch, names.is_null().to_numpy() & ~unrated, "name the rater.", rater)
        who = names.rank("dense").to_numpy()[row]
    return _study(source, *histograms, (row, who, given))


def _judge_the_mean(source: Source, raters: Study, means: np.ndarray) -> None:
    """Say how well the raters agree, and whether their scales bend the mean."""
    if (agreement := raters.rater_tau()) is not None:
        source.note(f"each rater agrees with the others at tau {agreement:.2f}.")
    fair = np.bincount(raters.item, raters.standardized()) / np.bincount(raters.item)
    owns = [raters.rating[raters.rater == rater] for rater in np.unique(raters.rater)]
    centres, spreads = (
        np.array([(own.mean(), own.std()) for own in owns if len(own) > 2]).reshape(-1, 2).T
    )
    skipped = len(raters.item) < len(means) * len(owns)
    usual = np.median(spreads) if len(spreads) else np.inf
    unlike = len(spreads) > 1 and (
        spreads.max() > 3 * spreads.min() or (skipped and np.ptp(centres) > usual)
    )
    if unlike and kendall_tau(means, fair) < 0.95:
        warn(
            f"{source.name}: the raters use different scales, so their mean misleads. "
            "--per-rater compares ratings only within a rater."
        )


def read_choices(source: Source, bins: Bins, key: str, choices: Source) -> Study:
    """The columns `more` and `less` of `choices` hold values of the column `key`."""
    batch = source.read([*bins.columns, key])
    settle_numbers(source, [batch], bins.columns)
    histograms, names = _histograms(source, batch, bins), _names(batch, key)
    odd = (names.is_null() | ~names.is_first_distinct()).to_numpy()
    _refuse(source, batch, odd, "each histogram needs a name of its own. Correct the cell.", key)
    sides = [choices.find(side, "--pairs") for side in ("more", "less")]
    made, rows = choices.read(sides), []
    for side in sides:
        given = _names(made, side)
        found = given.replace_strict(
            names, np.arange(len(names)), default=None, return_dtype=pl.Int64
        )
        if found.has_nulls():
            row = found.is_null().arg_true()[0]
            message = f"{given[row] or ''!r} is not in column {key!r} of {source.name}. Correct it."
            raise choices.error_at(made, row, side, message)
        rows.append(found.to_numpy())
    _refuse(choices, made, rows[0] == rows[1], "a histogram is compared with itself. Remove it.")
    rater, less = np.divmod(np.arange(2 * len(made.frame)), 2)
    judgements = np.column_stack(rows).ravel(), rater, 1 - less
    return _study(source, *histograms, judgements, choices=True)
