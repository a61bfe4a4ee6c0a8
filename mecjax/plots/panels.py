"""A grid of small panels, one for each group."""

import math
import textwrap
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

# About this many characters of the panels' titles fit across a figure.
_CHARACTERS_ACROSS = 100


def lines_for(panels: int, columns: int) -> int:
    """Count the lines of the grid."""
    return max(1, math.ceil(panels / columns))


def titled_panels(
    area: "SubFigure", titles: list[str], columns: int, *, sharex: bool = False
) -> list["Axes"]:
    """Make a panel for each title. All have the same vertical axis."""
    lines = lines_for(len(titles), columns)
    grid = area.subplots(lines, columns, sharex=sharex, sharey=True, squeeze=False).ravel()
    for axes, title in zip(grid, titles, strict=False):
        axes.set_title(textwrap.fill(title, _CHARACTERS_ACROSS // columns), fontsize=8, pad=2)
        axes.tick_params(labelsize=7, length=2)
    for lowest in grid[max(len(titles) - columns, 0) : len(titles)]:
        lowest.tick_params(labelbottom=True)
    for unused in grid[len(titles) :]:
        unused.remove()
    return list(grid[: len(titles)])
