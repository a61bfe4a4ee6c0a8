"""`mecjax score`."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mecjax.cli import options as o
from mecjax.cli.file_options import FILE_HELP, opened, reads_a_file
from mecjax.defaults import ALPHA, BETA, REPLICATES
from mecjax.devices.engine import Engine
from mecjax.tables.read_options import ReadOptions

if TYPE_CHECKING:
    from mecjax.pipeline.scored_folders import Task
    from mecjax.pipeline.stream import Job
    from mecjax.tables.source import Source


@reads_a_file
def score(
    file: Annotated[Path, typer.Argument(help=FILE_HELP)],
    *,
    columns: o.Columns = None,
    positions: o.Positions = None,
    transpose: o.Transpose = False,
    ragged: o.Ragged = False,
    keep_bins: Annotated[bool, o.switch("--keep-bins", "Copy the counts to the result.")] = False,
    cluster: Annotated[
        str | None, o.option("A Dask scheduler, or 'local'. Needs FOLDER -o FOLDER.", "ADDRESS")
    ] = None,
    shrink: o.Shrink = False,
    prior: o.Prior = 0,
    min_n: o.MinN = 0,
    top: o.Top = None,
    measures: o.TableMeasures = None,
    alpha: o.Alpha = ALPHA,
    beta: o.Beta = BETA,
    radius: o.Radius = 0,
    precision: o.Precision = "float64",
    device: o.Device = None,
    ci: o.Level = None,
    replicates: o.Replicates = REPLICATES,
    seed: o.Seed = 0,
    resampling: o.Resampling = "multinomial",
    output: o.Output = None,
    plot: o.Plot = None,
    reading: ReadOptions,
) -> None:
    """Score a file with one histogram per row.

    Example: mecjax score examples/ratings.csv --ci 0.95
    """
    from mecjax.cli.output import check_outputs, check_rows
    from mecjax.histograms.bins import find_bins
    from mecjax.intervals.bootstrap import bootstrap_for
    from mecjax.pipeline.scored_folders import Task, settle_folder
    from mecjax.pipeline.stream import Job, expecting, with_its_prior
    from mecjax.scoring.on_scales import for_a_table
    from mecjax.scoring.ranking import Ranking
    from mecjax.scoring.scorer import Scorer

    scorer = for_a_table(Scorer("mec", alpha, beta, precision, Engine(device), radius), measures)
    bootstrap = bootstrap_for(ci, replicates, seed, resampling)
    ranking = Ranking(prior, min_n, top, shrink)
    places = o.number_list(positions, "--positions")
    into_a_folder = file.is_dir() and output is not None and (output.is_dir() or not output.suffix)
    if into_a_folder:
        _refuse_for_a_folder(plot=plot, transpose=transpose, top=top)
    elif cluster:
        raise ValueError("--cluster scores a folder into a folder: mecjax score FOLDER -o FOLDER")
    check_outputs(file, None if into_a_folder else output, plot)

    with opened(file, reading, transpose=transpose) as source:
        bins = find_bins(source, columns or [], places, ragged=ragged)
        if top is None and not min_n:
            check_rows(source, output)
        if source.parts:
            settle_folder(source, bins)
        job = Job(bins, expecting(scorer, source.rows), bootstrap, keep_bins, ranking)
        job = with_its_prior(source, job)
        if into_a_folder and output is not None:
            job = replace(job, scorer=expecting(scorer, source.rows, bootstrap))
            _score_folder(Task(file, output, job, reading), source, cluster)
        elif top is None:
            _score_table(source, job, output, plot)
        else:
            _rank_table(source, job, output, plot)


def _refuse_for_a_folder(*, plot: Path | None, transpose: bool, top: int | None) -> None:
    remedy = "and -o names a folder. Drop one of the two."
    if plot:
        raise ValueError(f"--plot draws one table, {remedy}")
    if transpose:
        raise ValueError(f"--transpose turns one table, {remedy}")
    if top is not None:
        raise ValueError(f"--top ranks the rows of all parts in one table, {remedy}")


def _score_table(source: "Source", job: "Job", output: Path | None, plot: Path | None) -> None:
    from mecjax.cli.output import emit, tracked
    from mecjax.pipeline.stream import scored_frames
    from mecjax.plots.sample import Sample
    from mecjax.plots.scores import plot_scores
    from mecjax.plots.style import remark_on

    frames = scored_frames(source, job)
    sample = Sample()
    if plot:
        frames = sample.watch(frames)
    emit(tracked(frames, source.rows), output)
    if plot:
        remark = remark_on(None, shrunk=job.ranking.shrink)
        plot_scores(plot, sample.frame, list(job.scorer.measures), sample.rows, remark)


def _rank_table(source: "Source", job: "Job", output: Path | None, plot: Path | None) -> None:
    from mecjax.cli.output import emit, progress
    from mecjax.pipeline.stream import scored_rows
    from mecjax.plots.ranking import plot_top_rows
    from mecjax.plots.style import remark_on

    with progress("Ranking"):
        ((table, counts, indices),) = scored_rows(source, job)
    emit([table], output)
    if plot:
        level = job.bootstrap.level if job.bootstrap else None
        remark = remark_on(level, shrunk=job.ranking.shrink)
        plot_top_rows(plot, table, counts, job.bins.positions, indices, remark)


def _score_folder(whole: "Task", source: "Source", cluster: str | None) -> None:
    from mecjax.cli.output import progress
    from mecjax.pipeline.cluster import cluster_runner
    from mecjax.pipeline.scored_folders import score_folder
    from mecjax.pipeline.tasks import run_here
    from mecjax.tables.folder_parts import partitions

    runner = cluster_runner(cluster, whole.job.scorer.engine) if cluster else nullcontext(run_here)
    with runner as run, progress("Scoring", len(partitions(whole.partition))) as advance:
        score_folder(whole, source, run, advance)
