"""`mecjax.plot`: the commands' figures, for results in Python."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Union

import polars as pl

from mecjax.devices.engine import Engine
from mecjax.fitting.affordable_grid import affordable_search
from mecjax.fitting.grid import GridSearch
from mecjax.plots.agreement import plot_fit, plot_grid
from mecjax.plots.style import SUFFIXES
from mecjax.plots.surveys import plot_frame
from mecjax.tables.frames import from_arrow, is_pandas, open_frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from mecjax.fitting.gradient import Fit


def plot(
    result: Union[pl.DataFrame, "pd.DataFrame", "Fit", GridSearch],
    path: "str | PathLike[str] | None" = None,
) -> "Figure":
    """Draw a result as its command would. This needs the extra `plot`.

    Args:
        result: A frame from `survey`, a `Fit` or a `GridSearch`. A frame is drawn by its columns,
            so you may filter, sort or relabel its rows first. Those before `item` name the groups.
            If one is a time, each group gets a line. Rows in falling order are a ranking. With
            `keep_bins=True`, the histograms are shown too.
        path: Also save the figure there, as .png, .pdf or .svg.

    Returns:
        A matplotlib figure.
    """
    target = None if path is None else Path(path)
    if target is not None and target.suffix.lower() not in SUFFIXES:
        raise ValueError(f"{target}: a plot's name must end in {', '.join(SUFFIXES)}")

    if isinstance(result, GridSearch):
        return plot_grid(target, result)
    frame = from_arrow(result)
    if is_pandas(frame) or isinstance(frame, pl.DataFrame):
        source = open_frame(frame)
        table = source.read(source.columns).frame
        return plot_frame(target, table.with_columns(pl.selectors.float().fill_nan(None)))

    from mecjax.fitting.gradient import Fit  # it loads JAX, which a frame does without

    if not isinstance(result, Fit) or result._study is None:
        kind = type(result).__name__
        raise ValueError(f"result must come from survey, fit, fit_pairs or grid_search, got {kind}")
    return plot_fit(target, result, affordable_search(result._study, None, Engine()))
