"""`mecjax survey`."""

from pathlib import Path
from typing import Annotated

import typer

from mecjax.cli import options as o
from mecjax.cli.process import note
from mecjax.cli.reading import FILE_HELP, Reading, opened, reads_a_file
from mecjax.defaults import ALPHA, BETA, REPLICATES


@reads_a_file
def survey(
    file: Annotated[Path, typer.Argument(help=FILE_HELP)],
    *,
    items: Annotated[list[str], typer.Option(metavar="A,B,…", help="The columns of answers.")],
    scale: Annotated[
        str | None, typer.Option(help="1..5, or 'Low|Middle|High'. By default, from value labels.")
    ] = None,
    bins: Annotated[
        int | None, typer.Option(help="Cut a continuous scale into this many bins.")
    ] = None,
    missing: Annotated[
        list[str] | None, typer.Option(metavar="A,B,…", help="Further values that are no answer.")
    ] = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="A,B,…", help="The columns that form groups.")
    ] = None,
    weight: Annotated[str | None, typer.Option(help="The column of weights.")] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="GROUP", help="Add each group's difference from this one.")
    ] = None,
    measures: o.Measures = o.USUAL_MEASURES,
    alpha: o.Alpha = ALPHA,
    beta: o.Beta = BETA,
    device: o.Device = None,
    ci: o.Level = None,
    strata: Annotated[str | None, o.option("The column of strata.", "Intervals")] = None,
    psu: Annotated[
        str | None, o.option("The column of primary sampling units.", "Intervals")
    ] = None,
    replicates: o.Replicates = REPLICATES,
    seed: o.Seed = 0,
    output: o.Output = None,
    plot: o.Plot = None,
    reading: Reading,
) -> None:
    """Score a file with one respondent per row."""
    from mecjax.cli.output import check_outputs, emit, progress
    from mecjax.plots.surveys import plot_survey
    from mecjax.scoring.bootstrap import Bootstrap
    from mecjax.scoring.score import Scorer
    from mecjax.surveys.analysis import Request, analyse

    scorer = Scorer(measures, alpha, beta, device=device)
    bootstrap = None if ci is None else Bootstrap(ci, replicates, seed)
    request = Request(
        items,
        scale,
        bins,
        missing or [],
        by or [],
        weight,
        strata,
        psu,
        baseline,
        scorer,
        bootstrap,
    )
    check_outputs(file, output, plot)
    if (strata or psu) and ci is None:
        note("--strata and --psu affect only intervals; add --ci 0.95 to get them.")
    with opened(file, reading) as source, progress("Scoring"):
        analysis = analyse(source, request)
    emit([analysis.table], output)
    if plot:
        plot_survey(plot, analysis, scorer, ci)
