"""The command `mecjax compare`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mecjax.cli import options as o
from mecjax.cli.file_options import FILE_HELP, opened, reads_a_file
from mecjax.defaults import ALPHA, BETA, PAPER_MEASURES
from mecjax.devices.engine import Engine
from mecjax.notes import counted, warn
from mecjax.tables.read_options import ReadOptions

if TYPE_CHECKING:
    import numpy as np

    from mecjax.scoring.scorer import Scorer
    from mecjax.tables.source import Source


@reads_a_file
def compare(
    file: Annotated[
        Path | None, typer.Argument(help=f"{FILE_HELP} By default, the corpus.")
    ] = None,
    *,
    columns: o.Columns = None,
    positions: o.Positions = None,
    transpose: o.Transpose = False,
    agents: o.Agents = 100,
    bins: o.CorpusBins = 5,
    measures: Annotated[str | None, o.option("By default, the paper's nine.")] = None,
    alpha: o.Alpha = ALPHA,
    beta: o.Beta = BETA,
    radius: o.Radius = 0,
    device: o.Device = None,
    output: o.Output = None,
    plot: o.Plot = None,
    reading: ReadOptions,
) -> None:
    """Show how alike the measures rank the rows, by Kendall's tau-b.

    Example: mecjax compare examples/ratings.csv --measures mec,variance,leik
    """
    import polars as pl

    from mecjax.cli.output import check_outputs, emit, progress
    from mecjax.fitting.tau_matrix import tau_matrix
    from mecjax.measures.table import parse
    from mecjax.plots.agreement import plot_tau_matrix
    from mecjax.scoring.on_scales import score_on_scale
    from mecjax.scoring.scorer import Scorer

    check_outputs(file, output, plot)
    places = o.number_list(positions, "--positions")

    def scorer_for(distinct_bins: int) -> Scorer:
        papers = parse(PAPER_MEASURES)
        usual = [each.name for each in papers if each.measure.defined_for(distinct_bins)]
        return Scorer(measures or usual, alpha, beta, engine=Engine(device), radius=radius)

    if file is None:
        o.needs_a_file(columns=columns, positions=positions, transpose=transpose)
        scorer = scorer_for(bins)
        scores = _scores_of_the_corpus(agents, bins, scorer)
        is_on_jax = True
    else:
        with opened(file, reading, transpose=transpose) as source:
            counts, scale = _read_histograms(source, columns or [], places)
        scorer = scorer_for(len(set(scale)))
        _check_two_of_each(str(file), len(counts), scorer)
        scores = score_on_scale(scorer, counts, scale).scores
        is_on_jax = scorer.uses_jax(*counts.shape)

    names = list(scores)
    with progress("Comparing", math.comb(len(names), 2)) as advance:
        scores = _where_defined(scores)
        matrix = tau_matrix(scores, scorer.engine if is_on_jax else None, advance)
    table = {"measure": names} | dict(zip(names, matrix, strict=True))
    emit([pl.DataFrame(table, nan_to_null=True)], output)
    if plot:
        plot_tau_matrix(plot, names, matrix)


def _scores_of_the_corpus(agents: int, bins: int, scorer: "Scorer") -> dict[str, "np.ndarray"]:
    from mecjax.pipeline.corpus import corpus_scores
    from mecjax.scoring.corpus import Corpus

    corpus = Corpus(agents, bins)
    _check_two_of_each("the corpus", corpus.rows, scorer)
    return corpus_scores(corpus, scorer)


def _check_two_of_each(name: str, rows: int, scorer: "Scorer") -> None:
    measures = len(scorer.named)
    if rows < 2 or measures < 2:
        got = f"{counted(rows, 'row')} and {counted(measures, 'measure')}"
        raise ValueError(f"{name}: a comparison needs two of each, got {got}.")


def _read_histograms(
    source: "Source", columns: list[str], positions: list[float] | None
) -> tuple["np.ndarray", "np.ndarray"]:
    """Return the counts of all rows that have any, and their positions."""
    import numpy as np

    from mecjax.histograms.bins import find_bins
    from mecjax.histograms.counts import read_counts, settle_counts, warn_of_a_total
    from mecjax.pipeline.scored_folders import settle_folder

    bins = find_bins(source, columns, positions)
    if source.parts:
        settle_folder(source, bins)
    whole = settle_counts(source, bins)
    parts = [read_counts(source, batch, bins, whole) for batch in source.batches(bins.columns)]
    counts = np.concatenate([part.masses for part in parts])
    warn_of_a_total(source, counts)

    has_mass = counts.any(axis=1)
    if has_mass.all():
        return counts, bins.positions
    source.warn(f"left out {counted(int(np.count_nonzero(~has_mass)), 'all-zero row')}.")
    return counts[has_mass], bins.positions


def _where_defined(scores: dict[str, "np.ndarray"]) -> dict[str, "np.ndarray"]:
    """Keep the rows that have all scores. NaN has no place in a ranking."""
    import numpy as np

    lacking = [name for name, values in scores.items() if np.isnan(values).any()]
    if not lacking:
        return scores
    kept = ~np.any([np.isnan(scores[name]) for name in lacking], axis=0)
    cause = f"there is no {', '.join(lacking)} for {counted(int((~kept).sum()), 'row')}"
    if kept.sum() < 2:
        raise ValueError(f"{cause}, which leaves too few to compare. Drop it from --measures.")
    warn(f"{cause}, so the comparison goes by the other rows.")
    return {name: values[kept] for name, values in scores.items()}
