"""The scores of a table of histograms."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from mecjax.notes import counted
from mecjax.plots.style import BLUE, figure, short
from mecjax.tables.cells import flat

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_NAMED = 40
_BARS = 61


def plot_scores(
    path: Path, table: pl.DataFrame, measures: list[str], rows: int, remark: str = ""
) -> None:
    """Draw a dot a row if they are few, else each measure's distribution.

    `table` may be a sample.
    """
    columns = min(len(measures), 3)
    lines = math.ceil(len(measures) / columns)
    named = 0 < rows <= _MOST_NAMED
    height = 0.9 + 0.24 * rows if named else 2.8
    with figure(path, 1.2 + 2.8 * columns, lines * height) as drawn:
        panels = drawn.subplots(lines, columns, squeeze=False, sharey=named)
        for axes, name in zip(panels.flat, measures, strict=False):
            if named:
                labels = flat(table[:, 0]) if table.columns[0] != "n" else range(1, rows + 1)
                dots(axes, table, name, [short(label) for label in labels])
            else:
                _distribution(axes, table[name].drop_nulls().to_numpy().astype(float))
                axes.set(xlabel=name, ylabel="density")
        for axes in panels.flat[len(measures) :]:
            axes.remove()
        if remark or not named:
            sampled = f", from a sample of {len(table):,}" if len(table) < rows else ""
            drawn.suptitle(f"{counted(rows, 'histogram')}{sampled}{remark}")


def _distribution(axes: "Axes", values: np.ndarray) -> None:
    """Draw a histogram of scores. Those that differ only in their last digits share a bar."""
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0, 1)
    size = max(abs(low), abs(high))
    if high - low <= 1e-9 * size:
        margin = (size or 1) / 20
        low, high = low - margin, high + margin
    axes.hist(values, _BARS, range=(low, high), color=BLUE, density=len(values) > 0)


def dots(axes: "Axes", table: pl.DataFrame, measure: str, labels: list[str]) -> None:
    """Draw one dot for each row from the top down, with its interval if there is one."""
    places = np.arange(len(table))
    if f"{measure}_low" in table.columns:
        axes.hlines(places, table[f"{measure}_low"], table[f"{measure}_high"], BLUE, linewidth=1.4)
    axes.plot(table[measure].to_numpy(), places, "o", color=BLUE, markersize=4.5)
    axes.set_yticks(places, labels)
    axes.set(xlabel=measure, ylim=(len(table) - 0.4, -0.6))
    axes.grid(axis="y", color="0.92")
    axes.locator_params(axis="x", nbins=5)
