"""`mecjax tipping`."""

import math
from typing import Annotated

import typer

from mecjax.cli import options as o
from mecjax.defaults import ALPHA, BETA
from mecjax.notes import note


def tipping(
    masses: Annotated[str, o.option("The groups' masses.", "M,N,…")],
    origin: Annotated[float, typer.Option("--from", help="The position of the group that moves.")],
    target: Annotated[float, typer.Option("--to", help="The position that it moves to.")],
    positions: Annotated[str | None, o.option("By default, evenly from 0 to 1.", "X,Y,…")] = None,
    alpha: o.Alpha = ALPHA,
    beta: o.Beta = BETA,
    output: o.Output = None,
    plot: o.Plot = None,
) -> None:
    """Find how much of a group must move before polarization rises.

    Example: mecjax tipping --masses 40,60 --positions 0.25,0.75 --from 0.75 --to 1
    """
    import polars as pl

    from mecjax.cli.output import check_outputs, emit
    from mecjax.plots.tipping import plot_tipping
    from mecjax.scoring.moves import checked_move

    check_outputs(None, output, plot)
    numbers = o.number_list(masses, "--masses"), o.number_list(positions, "--positions")
    move = checked_move(*numbers, origin, target, alpha, beta)
    critical = move.critical_mass()
    if math.isnan(critical):
        note("MEC never rises, however much of the group moves.")
    elif critical == 0:
        note("MEC rises at once.")
    row = {
        "from": move.origin,
        "to": target,
        "alpha": alpha,
        "beta": beta,
        "tipping_point": critical,
    }
    row["share_of_group"] = critical / move.movable_mass
    emit([pl.DataFrame([row]).fill_nan(None)], output)
    if plot:
        title = f"From {move.origin:g} to {target:g}, α = {alpha:g}, β = {beta:g}"
        plot_tipping(plot, *move.curve(), critical, title)
