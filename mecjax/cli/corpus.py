"""`mecjax corpus`."""

import time
from collections import deque
from typing import Annotated

import typer

from mecjax.cli import options as o
from mecjax.defaults import ALPHA, BETA
from mecjax.notes import counted, note


def corpus(
    agents: o.Agents = 100,
    bins: o.CorpusBins = 5,
    mirrors: Annotated[
        bool, typer.Option("--mirrors", help="Keep both of each mirror pair.")
    ] = False,
    measures: o.Measures = "mec",
    alpha: o.Alpha = ALPHA,
    beta: o.Beta = BETA,
    radius: o.Radius = 0,
    precision: o.Precision = "float64",
    device: o.Device = None,
    output: o.Output = None,
    plot: o.Plot = None,
) -> None:
    """Score every histogram of a given size. Prints a summary; -o writes all the rows.

    Example: mecjax corpus --agents 20 --measures mec,leik
    """
    from mecjax.cli.output import check_outputs, check_rows, emit, tracked
    from mecjax.pipeline.stream import Job, corpus_source, scored_frames
    from mecjax.pipeline.summary import Summary
    from mecjax.plots.scores import plot_scores
    from mecjax.scoring.scorer import Scorer

    scorer = Scorer(measures, alpha, beta, precision, device, radius, always_jax=True)
    check_outputs(None, output, plot)
    source, columns = corpus_source(agents, bins, canonical=not mirrors)
    check_rows(source, output)
    note(f"Scoring {counted(source.rows or 0, 'row')} in {precision}.")

    started, summary = time.perf_counter(), Summary(list(scorer.measures), sampled=bool(plot))
    scored = scored_frames(source, Job(columns, scorer, keep_bins=True))
    frames = tracked(summary.watch(scored), source.rows)
    if output:
        emit(frames, output)
    else:
        deque(frames, maxlen=0)
    seconds = time.perf_counter() - started
    rate = summary.rows / seconds
    note(f"{rate:,.0f} rows per second: {seconds:.2f} s to make and score them.")
    emit([summary.table()], None)
    if plot:
        plot_scores(plot, summary.sample, summary.measures, summary.rows)
