"""`mecjax fit`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from mecjax.cli import options as o
from mecjax.cli.process import note
from mecjax.cli.reading import FILE_HELP, Reading, opened, reads_a_file

_REPLICATES = 200
_MOST_RESAMPLED_ROWS = 100


@reads_a_file
def fit(
    file: Annotated[
        Path | None, typer.Argument(help=f"{FILE_HELP} By default, the expert ratings.")
    ] = None,
    *,
    columns: o.Columns = None,
    positions: o.Positions = None,
    rating: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B,…", help="The mean rating, or a column per rater. By default, 'rating'."
        ),
    ] = None,
    loss: Annotated[
        Literal["rank", "squared"], typer.Option(help="Fit the order, or a line.")
    ] = "rank",
    replicates: Annotated[
        int | None,
        typer.Option(
            help=f"Bootstrap fits; by default {_REPLICATES}, up to {_MOST_RESAMPLED_ROWS} rows."
        ),
    ] = None,
    seed: o.Seed = 0,
    device: o.Device = None,
    output: o.Output = None,
    plot: o.Plot = None,
    reading: Reading,
) -> None:
    """Fit alpha and beta to ratings, beside the grid's best and the rival measures."""
    import numpy as np
    import polars as pl

    from mecjax.cli.output import check_outputs, emit, progress
    from mecjax.datasets.ratings import CREDIT, experts
    from mecjax.fitting.report import report
    from mecjax.pipeline.ratings import read_rated
    from mecjax.plots.agreement import plot_fit
    from mecjax.scoring.scale import on_unit_interval

    check_outputs(file, output, plot)
    if file is None:
        o.needs_a_file(columns=columns, positions=positions, rating=rating)
        note(f"Mean ratings by 58 experts, from {CREDIT}.")
        name, counts, ratings, scale = "the expert ratings", *experts(), np.arange(5.0)
    else:
        with opened(file, reading) as source:
            name, places = source.name, o.number_list(positions, "--positions")
            counts, ratings, scale = read_rated(source, columns or [], rating or ["rating"], places)
    if replicates is None:
        replicates = _REPLICATES if len(counts) <= _MOST_RESAMPLED_ROWS else 0
        if not replicates:
            note("Intervals and leave-out tau take long on this many rows; --replicates adds them.")

    options = {"loss": loss, "replicates": replicates, "seed": seed, "device": device}
    try:
        with progress("Fitting"):
            result = report(counts, ratings, on_unit_interval(scale), **options)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    best, cells = len(result.grid.best), result.grid.tau.size
    note(f"{best:,} of the grid's {cells:,} cells tie for best; a middle one is shown.")
    for alpha, beta in np.unique(result.fit.ends[:, :2].round(2), axis=0):
        if max(abs(alpha - result.fit.alpha), abs(beta - result.fit.beta)) > 0.05:
            note(f"Another start ended at alpha {alpha:.2f}, beta {beta:.2f}.")
    if not result.fit.converged:
        note("warning: the descent did not converge, so do not rely on its alpha and beta.")
    emit([pl.DataFrame(result.rows).with_columns(pl.selectors.float().fill_nan(None))], output)
    if plot:
        plot_fit(plot, result, ratings)
