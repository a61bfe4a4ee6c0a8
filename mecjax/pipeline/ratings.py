"""A table of histograms with their ratings."""

from dataclasses import replace

import numpy as np

from mecjax.pipeline.bins import find_bins, read_counts, warn_of_a_total
from mecjax.scoring.checks import first
from mecjax.tables.numbers import numeric
from mecjax.tables.source import Source


def read_rated(
    source: Source, columns: list[str], raters: list[str], positions: list[float] | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Counts, each row's mean over the raters who rated it, and positions."""
    raters = source.find_all(raters, "--rating")
    others = replace(source, columns=[name for name in source.columns if name not in raters])
    bins = find_bins(others, columns, positions)
    batch = source.read([*bins.columns, *raters])
    counts = read_counts(source, batch, bins.columns)
    warn_of_a_total(source, counts)
    ratings = numeric(source, batch, raters).to_numpy().astype(float)
    for flags, message in (
        (~counts.any(axis=1), "every count is 0. Remove the row."),
        (np.isnan(ratings).all(axis=1), "the row has no rating. Rate it, or remove it."),
        (np.isinf(ratings).any(axis=1), "a rating is not finite. Correct the cell."),
    ):
        if flags.any():
            raise source.error_at(batch, first(flags)[0], None, message)
    return counts, np.nanmean(ratings, axis=1), bins.positions
