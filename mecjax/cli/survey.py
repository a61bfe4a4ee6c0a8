"""`mecjax survey`."""

from pathlib import Path
from typing import Annotated

import typer

from mecjax.cli import options as o
from mecjax.cli.reading import FILE_HELP, Reading, opened, reads_a_file
from mecjax.defaults import ALPHA, BETA, REPLICATES


@reads_a_file
def survey(
    file: Annotated[Path, typer.Argument(help=FILE_HELP)],
    *,
    items: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B,…", help="The columns of answers; also a1..a9 or 'a*'."),
    ] = None,
    codebook: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Each item's scale, as mecjax codebook writes them."),
    ] = None,
    scale: Annotated[
        str | None, typer.Option(help="1..5, or 'Low|Middle|High'. By default, from value labels.")
    ] = None,
    bins: Annotated[
        int | None, typer.Option(help="Cut a continuous scale into this many bins.")
    ] = None,
    missing: Annotated[
        list[str] | None, typer.Option(metavar="A,B,…", help="Further non-answers; also -9..-1.")
    ] = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="A,B,…", help="The columns that form groups.")
    ] = None,
    weight: Annotated[str | None, typer.Option(help="The column of weights.")] = None,
    count: Annotated[
        str | None, typer.Option(help="The column that says how many people a row stands for.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=A,B", help="Keep only these rows.")
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="GROUP", help="Add each group's difference from this one.")
    ] = None,
    measures: o.Measures = o.USUAL_MEASURES,
    alpha: o.Alpha = ALPHA,
    beta: o.Beta = BETA,
    radius: Annotated[
        float | None,
        o.option("As a part of the scale. By default 0, or 0.5 with --joint.", "Scoring"),
    ] = None,
    joint: Annotated[
        bool, o.option("One score for all the items together.", "Scoring", "--joint")
    ] = False,
    device: o.Device = None,
    ci: o.Level = None,
    strata: Annotated[str | None, o.option("The column of strata.", "Intervals")] = None,
    psu: Annotated[
        str | None, o.option("The column of primary sampling units.", "Intervals")
    ] = None,
    replicate_weights: Annotated[
        list[str] | None,
        o.option("The survey's own replicate weights.", "Intervals", metavar="A,B,…"),
    ] = None,
    variance_factor: Annotated[
        float | None, o.option("For those, the factor on the sum of squares.", "Intervals")
    ] = None,
    replicates: o.Replicates = REPLICATES,
    seed: o.Seed = 0,
    output: o.Output = None,
    plot: o.Plot = None,
    reading: Reading,
) -> None:
    """Score a file with one respondent per row."""
    from mecjax.cli.output import check_outputs, emit, progress
    from mecjax.intervals.bootstrap import Bootstrap
    from mecjax.plots.joint import plot_joint
    from mecjax.plots.surveys import plot_survey
    from mecjax.scoring.scorer import Scorer
    from mecjax.surveys.analysis import analyse
    from mecjax.surveys.request import Request, radius_for

    scorer = Scorer(measures, alpha, beta, device=device, radius=radius_for(radius, joint))
    bootstrap = None if ci is None else Bootstrap(ci, replicates, seed)
    request = Request(
        items=items or [],
        scale=scale,
        bins=bins,
        missing=missing or [],
        by=by or [],
        weight=weight,
        strata=strata,
        psu=psu,
        baseline=baseline,
        scorer=scorer,
        bootstrap=bootstrap,
        where=where,
        count=count,
        replicate_weights=replicate_weights or [],
        variance_factor=variance_factor,
        joint=joint,
        codebook=codebook,
    )
    check_outputs(file, output, plot)
    check_outputs(codebook, output, plot)
    with opened(file, reading) as source, progress("Scoring"):
        analysis = analyse(source, request)
    emit([analysis.table], output)
    if plot:
        (plot_joint if joint else plot_survey)(plot, analysis, scorer, ci)
