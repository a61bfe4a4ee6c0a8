"""The command `mecjax fit`."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from mecjax.cli import options as o
from mecjax.cli.file_options import FILE_HELP, opened, reads_a_file
from mecjax.defaults import RatingLoss
from mecjax.devices.engine import Engine
from mecjax.notes import note
from mecjax.tables.read_options import ReadOptions

if TYPE_CHECKING:
    from mecjax.fitting.objective import LossName
    from mecjax.fitting.report import Report
    from mecjax.fitting.study import Study
    from mecjax.histograms.ratings import RatingOptions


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
        o.option("The mean rating, or a column per rater. By default, 'rating'.", "A,B,…"),
    ] = None,
    per_rater: Annotated[
        bool, o.switch("--per-rater", "Each --rating column is on a scale of its own.")
    ] = False,
    rater: Annotated[str | None, o.option("Who gave each row's rating.", "COLUMN")] = None,
    ratings: Annotated[
        Path | None, o.option("Ratings in a column per id, or with --rater in a row each.", "FILE")
    ] = None,
    missing: Annotated[list[str] | None, o.option("Skipped ratings; also -9..-1.", "A,B,…")] = None,
    pairs: Annotated[
        Path | None, o.option("Choices, in the columns more, less and perhaps count.", "FILE")
    ] = None,
    id_column: Annotated[
        str | None,
        typer.Option("--id", metavar="COLUMN", help="The names that --ratings or --pairs uses."),
    ] = None,
    reverse: Annotated[
        bool, o.switch("--reverse", "A low rating means more polarized, as in a ranking.")
    ] = False,
    ragged: o.Ragged = False,
    loss: Annotated[
        RatingLoss | None, o.option("Fit the order (default), a line, or a curve.")
    ] = None,
    measures: Annotated[
        str | None, o.option("Fit these rivals too, and test MEC's lead over each.", "A,B,…")
    ] = None,
    grid_step: Annotated[
        float | None, o.option("Search a full grid of this step, however long it takes.")
    ] = None,
    replicates: Annotated[
        int | None,
        o.option(f"Bootstrap fits; by default {_REPLICATES}, up to {_MOST_RESAMPLED_ROWS} rows."),
    ] = None,
    draw_raters: Annotated[
        bool, o.switch("--draw-raters", "Draw the raters too, for intervals beyond this panel.")
    ] = False,
    seed: o.Seed = 0,
    device: o.Device = None,
    output: o.Output = None,
    plot: o.Plot = None,
    reading: ReadOptions,
) -> None:
    """Fit alpha and beta to ratings or choices, beside the grid's best and the rival measures.

    Example: mecjax fit --replicates 0
    """
    import polars as pl

    from mecjax.cli.output import check_outputs, emit, progress
    from mecjax.datasets.expert_ratings import CREDIT, experts
    from mecjax.fitting.affordable_grid import check_step
    from mecjax.fitting.study import rated
    from mecjax.histograms.ratings import RatingOptions
    from mecjax.measures.table import parse

    for input_file in (file, ratings, pairs):
        check_outputs(input_file, output, plot)
    if ratings and pairs:
        raise ValueError("--ratings and --pairs are two kinds of study. Give one.")
    if bool(ratings or pairs) != bool(id_column):
        second_file = "--ratings" if ratings else "--pairs" if pairs else "--ratings or --pairs"
        raise ValueError(f"{second_file} FILE and --id COLUMN go together. Give both.")
    if pairs and (rating or rater or per_rater or loss or missing):
        raise ValueError(
            "--pairs has a model of its own. Drop --rating, --missing, --loss and the raters."
        )
    if grid_step is not None:
        check_step(grid_step)
    rivals = [] if measures is None else parse(measures)

    if file is None:
        o.needs_a_file(columns=columns, positions=positions, rating=rating, rater=rater)
        o.needs_a_file(pairs=pairs, ratings=ratings, missing=missing, reverse=reverse)
        o.needs_a_file(per_rater=per_rater, ragged=ragged)
        note(f"Mean ratings by 58 experts, from {CREDIT}.")
        study = rated(*experts(), None)
    else:
        layout = _Layout(columns or [], o.number_list(positions, "--positions"), ragged, id_column)
        options = RatingOptions(rating, rater or None, per_rater, missing or ())
        study = _read_study(file, ratings, pairs, layout, options, reading)
    if reverse:
        study = study.reversed()
    if replicates is None:
        replicates = _REPLICATES if len(study.shares) <= _MOST_RESAMPLED_ROWS else 0
        if not replicates:
            note("Intervals and leave-out tau take long on this many rows; --replicates adds them.")

    # These load JAX, which bad input need not wait for.
    from mecjax.fitting.gradient import FitOptions
    from mecjax.fitting.report import report
    from mecjax.plots.agreement import plot_fit

    try:
        with progress("Fitting"):
            loss_name: LossName = "logistic" if pairs else loss or "rank"
            fit_options = FitOptions(replicates, seed, draw_raters)
            result = report(study, loss_name, fit_options, Engine(device), grid_step, rivals)
    except ValueError as error:
        name = "standard input" if str(file) == "-" else file or "the expert ratings"
        raise ValueError(f"{name}: {error}") from None
    _note_what_the_table_lacks(result)
    emit([pl.DataFrame(result.rows).with_columns(pl.selectors.float().fill_nan(None))], output)
    if plot:
        plot_fit(plot, result.fit, result.grid)


class _Layout(NamedTuple):
    """What the options say of the file of histograms."""

    columns: list[str]
    positions: list[float] | None
    ragged: bool
    id_column: str | None


def _read_study(
    file: Path,
    ratings: Path | None,
    pairs: Path | None,
    layout: _Layout,
    options: "RatingOptions",
    reading: ReadOptions,
) -> "Study":
    from mecjax.histograms import studies
    from mecjax.histograms.bins import find_bins
    from mecjax.histograms.ratings import rating_columns

    second_file = ratings or pairs
    shared = reading if second_file is None else _for_the_second_file(reading, second_file)
    with opened(file, reading) as source:
        bins_beside = partial(
            find_bins, source, layout.columns, layout.positions, ragged=layout.ragged
        )
        if second_file is None or layout.id_column is None:
            columns, rater = rating_columns(source, options)
            bins = bins_beside(others=[*columns, *filter(None, [rater])])
            return studies.study_in_one_file(source, bins, options)

        id_column = source.find(layout.id_column, "id")
        bins = bins_beside(others=[id_column])
        with opened(second_file, shared) as second:
            if pairs:
                return studies.study_with_choices(source, bins, id_column, second)
            return studies.study_with_ratings(source, bins, id_column, second, options)


def _for_the_second_file(reading: ReadOptions, second_file: Path) -> ReadOptions:
    """Keep the options that serve both files. Name the others, which its reader may suggest."""
    shared = ReadOptions(encoding=reading.encoding, decimal=reading.decimal)
    for name, value in asdict(reading).items():
        if value != getattr(shared, name):
            note(
                f"`{name}` applies only to the histograms. If {second_file} needs it, "
                "save that table as a CSV file with one header row."
            )
    return shared


def _note_what_the_table_lacks(result: "Report") -> None:
    import numpy as np

    from mecjax.fitting.affordable_grid import FINE_STEP
    from mecjax.fitting.descent import SAME_MINIMUM

    grid, fitted = result.grid, result.fit
    if grid.refined:
        coarse_step = grid.whole.alphas[1] - grid.whole.alphas[0]
        note(
            f"The grid has the step {coarse_step:.2g}, refined to {FINE_STEP} around its best "
            f"cells. --grid-step {FINE_STEP} tries every cell."
        )
    ties = len(grid.best.best)
    if ties == 1:
        note(f"1 of the grid's {grid.cells:,} cells is best.")
    else:
        note(f"{ties:,} of the grid's {grid.cells:,} cells tie for best; a middle one is shown.")
    for alpha, beta in np.unique(fitted.ends[:, :2].round(2), axis=0):
        if max(abs(alpha - fitted.alpha), abs(beta - fitted.beta)) > SAME_MINIMUM:
            note(f"Another start ended at alpha {alpha:.2f}, beta {beta:.2f}.")
    if fitted.temperature is not None:
        note(f"The temperature of the choices is {fitted.temperature:.3g}.")
