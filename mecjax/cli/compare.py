"""`mecjax compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mecjax.cli import options as o
from mecjax.cli.reading import FILE_HELP, Reading, opened, reads_a_file
from mecjax.defaults import ALPHA, BETA, PAPER_MEASURES
from mecjax.notes import warn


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
    measures: Annotated[str | None, typer.Option(help="By default, the paper's nine.")] = None,
    alpha: o.Alpha = ALPHA,
    beta: o.Beta = BETA,
    radius: o.Radius = 0,
    device: o.Device = None,
    output: o.Output = None,
    plot: o.Plot = None,
    reading: Reading,
) -> None:
    """Show how alike the measures rank the rows, by Kendall's tau-b.

    Example: mecjax compare examples/ratings.csv --measures mec,variance,leik
    """
    import numpy as np
    import polars as pl

    from mecjax.cli.output import check_outputs, emit, progress
    from mecjax.datasets import corpus
    from mecjax.fitting.kendall import tau_matrix
    from mecjax.histograms.bins import find_bins
    from mecjax.histograms.counts import read_counts, settle_counts, warn_of_a_total
    from mecjax.measures.lookup import parse
    from mecjax.pipeline.scored_folders import settle_folder
    from mecjax.plots.agreement import plot_tau_matrix
    from mecjax.scoring.on_scales import score_on_scale
    from mecjax.scoring.scorer import Scorer

    check_outputs(file, output, plot)
    places = o.number_list(positions, "--positions")
    if file is None:
        o.needs_a_file(columns=columns, positions=positions, transpose=transpose)
        counts, scale = corpus(agents, bins), np.arange(1.0, bins + 1)
    else:
        with opened(file, reading, transpose=transpose) as source:
            found = find_bins(source, columns or [], places)
            if source.parts:
                settle_folder(source, found)
            whole, scale = settle_counts(source, found), found.positions
            batches = source.batches(found.columns)
            counts = np.concatenate([read_counts(source, b, found, whole).masses for b in batches])
        warn_of_a_total(source, counts)
        if empty := np.count_nonzero(~counts.any(axis=1)):
            warn(f"{file}: {empty:,} all-zero row(s) are left out.")
            counts = counts[counts.any(axis=1)]
    usual = [n.name for n in parse(PAPER_MEASURES) if n.measure.defined_for(len(set(scale)))]
    on_the_corpus = file is None
    scorer = Scorer(
        measures or usual, alpha, beta, device=device, radius=radius, always_jax=on_the_corpus
    )
    names = list(scorer.measures)
    if len(counts) < 2 or len(names) < 2:
        got = f"{len(counts)} row(s) and {len(names)} measure(s)"
        raise ValueError(f"{file or 'the corpus'}: a comparison needs two of each, got {got}.")

    with progress("Comparing", len(names) * (len(names) - 1) // 2) as advance:
        scores = _where_defined(score_on_scale(scorer, counts, scale).scores)
        matrix = tau_matrix(scores, advance)
    emit(
        [
            pl.DataFrame(
                {"measure": names} | dict(zip(names, matrix, strict=True)), nan_to_null=True
            )
        ],
        output,
    )
    if plot:
        plot_tau_matrix(plot, names, matrix)


def _where_defined(scores: dict[str, Any]) -> dict[str, Any]:
    """The scores of the rows that have them all. NaN has no place in a ranking."""
    import numpy as np

    lacking = [name for name, values in scores.items() if np.isnan(values).any()]
    if not lacking:
        return scores
    kept = ~np.any([np.isnan(scores[name]) for name in lacking], axis=0)
    cause = f"{np.count_nonzero(~kept):,} row(s) have no {', '.join(lacking)}"
    if kept.sum() < 2:
        raise ValueError(f"{cause}, which leaves too few to compare. Drop it from --measures.")
    warn(f"{cause}, and are left out.")
    return {name: values[kept] for name, values in scores.items()}
