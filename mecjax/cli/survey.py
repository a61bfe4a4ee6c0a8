"""The command `mecjax survey`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mecjax.cli import options as o
from mecjax.cli.file_options import FILE_HELP, opened, reads_a_file
from mecjax.defaults import ALPHA, BETA, REPLICATES
from mecjax.devices.engine import Engine
from mecjax.tables.read_options import ReadOptions

if TYPE_CHECKING:
    from mecjax.surveys.analysis import Analysis
    from mecjax.surveys.request import Request
    from mecjax.tables.source import Source


@reads_a_file
def survey(
    file: Annotated[Path, typer.Argument(help=FILE_HELP)],
    *,
    items: Annotated[
        list[str] | None, o.option("The columns of answers; also a1..a9 or 'a*'.", "A,B,…")
    ] = None,
    pool: Annotated[
        bool, o.switch("--pool", "Count the items together, as for a column a rater.")
    ] = False,
    codebook: Annotated[
        Path | None, o.option("Each item's scale, as mecjax codebook writes them.", "FILE")
    ] = None,
    scale: Annotated[
        str | None, o.option("1..5, 1..5:0.5 or 'Low|Middle|High'. By default, from labels.")
    ] = None,
    bins: Annotated[int | None, o.option("Cut a continuous scale into this many bins.")] = None,
    missing: Annotated[
        list[str] | None, o.option("Further non-answers; also -9..-1.", "A,B,…")
    ] = None,
    by: Annotated[
        list[str] | None, o.option("The columns that form groups; also when:month.", "A,B,…")
    ] = None,
    between: Annotated[
        str | None, o.option("Add the part of the score that lies between its groups.", "COLUMN")
    ] = None,
    trend: Annotated[
        str | None, o.option("Give each score's change per unit of it, or per year.", "COLUMN")
    ] = None,
    weight: Annotated[str | None, o.option("The column of weights.")] = None,
    count: Annotated[
        str | None, o.option("The column that says how many people a row stands for.")
    ] = None,
    where: Annotated[list[str] | None, o.option("Keep only these rows.", "COLUMN=A,B")] = None,
    baseline: Annotated[
        str | None, o.option("Add differences from this group; also year=1974.", "GROUP")
    ] = None,
    keep_bins: Annotated[
        bool, o.switch("--keep-bins", "Add each point's count to the result.")
    ] = False,
    cluster: Annotated[
        str | None, o.option("Count a folder on a Dask scheduler, or on 'local'.", "ADDRESS")
    ] = None,
    shrink: o.Shrink = False,
    prior: o.Prior = 0,
    min_n: o.MinN = 0,
    top: o.Top = None,
    measures: o.TableMeasures = None,
    alpha: o.Alpha = ALPHA,
    beta: o.Beta = BETA,
    radius: Annotated[
        float | None,
        o.option("As a part of the scale. By default 0, or 0.5 with --joint.", panel="Scoring"),
    ] = None,
    joint: Annotated[
        bool, o.switch("--joint", "One score for all the items together.", panel="Scoring")
    ] = False,
    device: o.Device = None,
    ci: o.Level = None,
    strata: Annotated[str | None, o.option("The column of strata.", panel="Intervals")] = None,
    psu: Annotated[
        str | None, o.option("The column of primary sampling units.", panel="Intervals")
    ] = None,
    replicate_weights: Annotated[
        list[str] | None,
        o.option("The survey's own replicate weights.", "A,B,…", panel="Intervals"),
    ] = None,
    variance_factor: Annotated[
        float | None, o.option("For those, the factor on the sum of squares.", panel="Intervals")
    ] = None,
    replicates: o.Replicates = REPLICATES,
    seed: o.Seed = 0,
    resampling: o.Resampling = "multinomial",
    output: o.Output = None,
    plot: o.Plot = None,
    reading: ReadOptions,
) -> None:
    """Score a file with one respondent per row.

    Example: mecjax survey examples/survey.csv --items trust --scale 0..10 --missing 99 --by wave
    """
    arguments = dict(locals())
    from mecjax.cli.output import check_outputs, emit, progress
    from mecjax.plots.joint import plot_joint
    from mecjax.plots.surveys import plot_survey
    from mecjax.surveys.analysis import analyse
    from mecjax.surveys.request import request_from

    request = request_from(**arguments)
    check_outputs(file, output, plot)
    check_outputs(codebook, output, plot)
    if cluster and not file.is_dir():
        raise ValueError("--cluster counts the parts of a folder: mecjax survey FOLDER")
    with opened(file, reading) as source:
        if cluster:
            analysis = _analyse_on_a_cluster(source, request, file, reading, cluster)
        else:
            with progress("Scoring"):
                analysis = analyse(source, request)
    emit([analysis.table], output)
    if plot and joint:
        plot_joint(plot, analysis, request.scorer, ci)
    elif plot:
        plot_survey(plot, analysis, request)


def _analyse_on_a_cluster(
    source: "Source", request: "Request", folder: Path, reading: ReadOptions, address: str
) -> "Analysis":
    from mecjax.cli.output import progress
    from mecjax.pipeline.cluster import cluster_runner
    from mecjax.pipeline.counted_folders import count_folder
    from mecjax.surveys.analysis import analyse

    if request.needs_respondents:
        raise ValueError(
            "--cluster adds up counts, and --joint or --ci with weights or a design needs each "
            "respondent. Drop one of them."
        )
    runner = cluster_runner(address, Engine("cpu"))
    with runner as run, progress("Counting", len(source.parts)) as advance:
        count = partial(count_folder, run, folder, reading, advance)
        return analyse(source, request, count)
