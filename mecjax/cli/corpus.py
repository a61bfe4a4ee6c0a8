"""The command `mecjax corpus`."""

import time
from collections import deque
from typing import Annotated

from mecjax.cli import options as o
from mecjax.defaults import ALPHA, BETA
from mecjax.devices.engine import Engine
from mecjax.notes import counted, note


def corpus(
    agents: o.Agents = 100,
    bins: o.CorpusBins = 5,
    mirrors: Annotated[bool, o.switch("--mirrors", "Keep both of each mirror pair.")] = False,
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
    from mecjax.cli.output import check_outputs, check_rows, emit, progress
    from mecjax.pipeline.corpus import CorpusJob
    from mecjax.plots.sample import SAMPLE_ROWS, Sample
    from mecjax.plots.scores import plot_scores
    from mecjax.scoring.corpus import Corpus
    from mecjax.scoring.scorer import Scorer

    scorer = Scorer(measures, alpha, beta, precision, Engine(device), radius)
    check_outputs(None, output, plot)
    histograms = Corpus(agents, bins, canonical=not mirrors)
    rows = histograms.rows
    check_rows(rows, output)
    note(f"Scoring {counted(rows, 'row')} in {precision}.")

    rows_back = 0
    if output or plot:
        rows_back = rows if output else SAMPLE_ROWS
    job = CorpusJob(histograms, scorer)
    sample = Sample()
    started = time.perf_counter()
    with progress("Scoring", rows) as advance:
        frames = job.frames(rows_back, advance)
        if plot:
            frames = sample.watch(frames)
        if output:
            emit(frames, output)
        else:
            deque(frames, maxlen=0)
    seconds = time.perf_counter() - started
    note(f"{rows / seconds:,.0f} rows per second: {seconds:.2f} s to make and score them.")
    emit([job.summary()], None)
    if plot:
        plot_scores(plot, sample.frame, list(scorer.measures), rows)
