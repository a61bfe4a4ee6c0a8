"""The command `mecjax design`."""

from typing import Annotated

from mecjax.cli import options as o
from mecjax.defaults import ALPHA, BETA


def design(
    size: Annotated[int, o.option("How many histograms.")] = 15,
    agents: Annotated[int, o.option("The people in each histogram.")] = 20,
    bins: Annotated[int, o.option("The points of the scale.")] = 5,
    min_count: Annotated[int, o.option("The fewest people in any bin.")] = 0,
    alpha: Annotated[float, o.option("Your guess of alpha.")] = ALPHA,
    beta: Annotated[float, o.option("Your guess of beta.")] = BETA,
    seed: Annotated[int, o.option("The same seed gives the same histograms.")] = 0,
    device: o.Device = None,
    output: o.Output = None,
    plot: o.Plot = None,
) -> None:
    """Choose the histograms to show to raters, from which alpha and beta are learnt best.

    Example: mecjax design --min-count 1 -o histograms.csv
    """
    import polars as pl

    from mecjax.cli.output import check_outputs, emit
    from mecjax.host.design import design
    from mecjax.plots.agreement import plot_design

    check_outputs(None, output, plot)
    counts = design(
        size,
        agents=agents,
        bins=bins,
        min_count=min_count,
        alpha=alpha,
        beta=beta,
        seed=seed,
        device=device,
    )
    columns = {f"bin_{place}": column for place, column in enumerate(counts.T, start=1)}
    emit([pl.DataFrame({"id": range(1, size + 1), **columns})], output)
    if plot:
        plot_design(plot, counts)
