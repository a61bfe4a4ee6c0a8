"""`mecjax score`."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mecjax.cli import options as o
from mecjax.cli.reading import FILE_HELP, Reading, opened, reads_a_file
from mecjax.defaults import ALPHA, BETA, REPLICATES

if TYPE_CHECKING:
    from mecjax.pipeline.folders import Task


@reads_a_file
def score(
    file: Annotated[Path, typer.Argument(help=f"{FILE_HELP} Or a folder of Parquet files.")],
    *,
    columns: o.Columns = None,
    positions: o.Positions = None,
    transpose: o.Transpose = False,
    ragged: o.Ragged = False,
    keep_bins: Annotated[
        bool, typer.Option("--keep-bins", help="Copy the counts to the result.")
    ] = False,
    cluster: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="A Dask scheduler, or 'local'. Needs FOLDER -o FOLDER."
        ),
    ] = None,
    measures: o.Measures = o.USUAL_MEASURES,
    alpha: o.Alpha = ALPHA,
    beta: o.Beta = BETA,
    radius: o.Radius = 0,
    precision: o.Precision = "float64",
    device: o.Device = None,
    ci: o.Level = None,
    replicates: o.Replicates = REPLICATES,
    seed: o.Seed = 0,
    output: o.Output = None,
    plot: o.Plot = None,
    reading: Reading,
) -> None:
    """Score a file with one histogram per row."""
    from mecjax.cli.output import check_outputs, check_rows, emit, tracked
    from mecjax.histograms.bins import find_bins
    from mecjax.intervals.bootstrap import Bootstrap
    from mecjax.pipeline.folders import Task, settle_folder
    from mecjax.pipeline.stream import Job, expecting, scored_frames
    from mecjax.pipeline.summary import Summary
    from mecjax.plots.scores import plot_scores
    from mecjax.scoring.scorer import Scorer

    scorer = Scorer(measures, alpha, beta, precision, device, radius)
    bootstrap = None if ci is None else Bootstrap(ci, replicates, seed)
    places = o.number_list(positions, "--positions")
    results = (
        output if file.is_dir() and output and (output.is_dir() or not output.suffix) else None
    )
    if results and plot:
        raise ValueError("--plot draws one table, and -o names a folder. Drop one of the two.")
    if cluster and not results:
        raise ValueError("--cluster scores a folder into a folder: mecjax score FOLDER -o FOLDER")
    check_outputs(file, None if results else output, plot)

    if results and transpose:
        raise ValueError("--transpose turns one table, and -o names a folder. Drop one of the two.")
    with opened(file, reading, transpose=transpose) as source:
        bins = find_bins(source, columns or [], places, ragged=ragged)
        job = Job(bins, expecting(scorer, source.rows, bootstrap), bootstrap, keep_bins)
        check_rows(source, output)
        if source.parts:
            settle_folder(source, bins)
        if results:
            _score_folder(Task(file, results, job, source.decimal), cluster)
            return
        frames, summary = scored_frames(source, job), Summary(list(scorer.measures), sampled=True)
        emit(tracked(summary.watch(frames) if plot else frames, source.rows), output)
    if plot:
        plot_scores(plot, summary.sample, summary.measures, summary.rows)


def _score_folder(whole: "Task", cluster: str | None) -> None:
    from mecjax.cli.output import progress
    from mecjax.pipeline.cluster import cluster_runner
    from mecjax.pipeline.folders import run_here, score_folder
    from mecjax.tables.folders import partitions

    runner = cluster_runner(cluster, whole.job.scorer.device) if cluster else nullcontext(run_here)
    with runner as run, progress("Scoring", len(partitions(whole.partition))) as advance:
        score_folder(whole, run, advance)
