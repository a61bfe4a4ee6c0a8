"""`mecjax fit`."""

from dataclasses import replace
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
    per_rater: Annotated[
        bool, typer.Option("--per-rater", help="Each --rating column is on a scale of its own.")
    ] = False,
    rater: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Who gave each row's rating.")
    ] = None,
    pairs: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Choices, in the columns more and less.")
    ] = None,
    id_column: Annotated[
        str | None, typer.Option("--id", metavar="COLUMN", help="The names that --pairs uses.")
    ] = None,
    reverse: Annotated[
        bool, typer.Option("--reverse", help="A low rating means more polarized, as in a ranking.")
    ] = False,
    ragged: o.Ragged = False,
    loss: Annotated[
        Literal["rank", "squared"] | None, typer.Option(help="Fit the order (default), or a line.")
    ] = None,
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
    """Fit alpha and beta to ratings or choices, beside the grid's best and the rival measures."""
    import numpy as np
    import polars as pl

    from mecjax.cli.output import check_outputs, emit, progress
    from mecjax.datasets.ratings import CREDIT, experts
    from mecjax.fitting.report import report
    from mecjax.fitting.study import rated
    from mecjax.pipeline.bins import find_bins
    from mecjax.pipeline.studies import read_choices, read_ratings
    from mecjax.plots.agreement import plot_fit

    check_outputs(file, output, plot)
    check_outputs(pairs, output, plot)
    if bool(pairs) != bool(id_column):
        raise ValueError("--pairs FILE and --id COLUMN go together. Give both.")
    if pairs and (rating or rater or per_rater or loss):
        raise ValueError("--pairs has a model of its own. Drop --rating, --loss and the raters.")
    if file is None:
        o.needs_a_file(
            columns=columns, positions=positions, rating=rating, rater=rater, pairs=pairs
        )
        o.needs_a_file(**{"per-rater": per_rater, "reverse": reverse, "ragged": ragged})
        note(f"Mean ratings by 58 experts, from {CREDIT}.")
        name, study = "the expert ratings", rated(*experts(), None)
    else:
        with opened(file, reading) as source:
            name, places = source.name, o.number_list(positions, "--positions")
            raters = [] if pairs else source.find_all(rating or ["rating"], "--rating")
            who = rater and source.find(rater, "--rater")
            key = id_column and source.find(id_column, "--id")
            others = [*raters, *filter(None, (who, key))]
            bins = find_bins(source, columns or [], places, ragged=ragged, others=others)
            if pairs and key:
                with opened(pairs, {"encoding": reading["encoding"]}) as choices:
                    study = read_choices(source, bins, key, choices)
            else:
                study = read_ratings(source, bins, raters, who, per_rater=per_rater)
        study = (
            replace(study, rating=1 - study.rating if pairs else -study.rating)
            if reverse
            else study
        )
    if replicates is None:
        replicates = _REPLICATES if len(study.shares) <= _MOST_RESAMPLED_ROWS else 0
        if not replicates:
            note("Intervals and leave-out tau take long on this many rows; --replicates adds them.")

    try:
        with progress("Fitting"):
            result = report(
                study, "logistic" if pairs else loss or "rank", replicates, seed, device
            )
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    best, cells = len(result.grid.best), result.grid.tau.size
    note(f"{best:,} of the grid's {cells:,} cells tie for best; a middle one is shown.")
    for alpha, beta in np.unique(result.fit.ends[:, :2].round(2), axis=0):
        if max(abs(alpha - result.fit.alpha), abs(beta - result.fit.beta)) > 0.05:
            note(f"Another start ended at alpha {alpha:.2f}, beta {beta:.2f}.")
    if result.fit.temperature is not None:
        note(f"The temperature of the choices is {result.fit.temperature:.3g}.")
    emit([pl.DataFrame(result.rows).with_columns(pl.selectors.float().fill_nan(None))], output)
    if plot:
        plot_fit(plot, result, study)
