"""One look for all figures, and one way to save them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mecjax.extras import require
from mecjax.tables.write import atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".pdf", ".svg")

# From Okabe and Ito's palette, which survives colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, GREY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#9CC7E4",
    "#666666",
)

_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    # Labels are users' text: "$10 to $20" is no formula.
    "text.parse_math": False,
    "text.usetex": False,
}


@contextmanager
def figure(path: Path, width: float, height: float) -> Iterator["Figure"]:
    """A figure that is saved, whole or not at all, when the block ends. Sizes are in inches."""
    with require("matplotlib", "plot", "--plot").rc_context(_STYLE):
        from matplotlib.figure import Figure

        drawn = Figure((width, height), layout="constrained")
        yield drawn
        with atomically(path) as temporary:
            drawn.savefig(temporary, format=path.suffix[1:].lower())


def short(text: object, most: int = 32) -> str:
    """A label on one line."""
    line = " ".join(str(text).split())
    return line if len(line) <= most else f"{line[: most - 1]}…"
