"""Tables to the terminal, and figures to a folder."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib import rcParams
from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#666666")


def new_figure(width: float, height: float) -> Figure:
    """Sizes are in inches."""
    rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False})
    rcParams.update({"font.size": 9, "axes.titlesize": 10})
    return Figure((width, height), layout="constrained")


def save(figure: Figure, name: str) -> None:
    """Into the folder that the variable FIGURES names, or build/figures."""
    path = Path(os.environ.get("FIGURES", "build/figures")) / f"{name}.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
    print(f"Drew {path}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned Markdown, which reads well on a terminal and pastes into the docs."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(len(row[i]) for row in cells) for i in range(len(header))]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |")
    print(flush=True)
