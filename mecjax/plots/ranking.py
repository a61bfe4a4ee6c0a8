"""A ranking: each row's name, histogram, score and interval, from the highest score down."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from mecjax.histograms.counts import Counts
from mecjax.notes import note
from mecjax.plots.scores import dots
from mecjax.plots.style import GREY, SKY, figure, short
from mecjax.scoring.units import on_unit_interval
from mecjax.tables.cells import flat

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_ROWS = 60

_ROOM_FOR_A_DOT = 0.02
_INCHES_A_ROW = 0.3

# The part of a row's height that its tallest bar takes.
_BAR_HEIGHT = 0.8


class Bars(NamedTuple):
    """One histogram of a ranking. Its `positions` run from 0 to 1."""

    name: str
    positions: np.ndarray
    masses: np.ndarray


def plot_ranking(
    path: Path | None, table: pl.DataFrame, entries: list[Bars], measure: str, title: str
) -> "Figure":
    """Draw the rows of the table in their order. Each has its bars."""
    with figure(path, 7.5, 1.1 + _INCHES_A_ROW * max(len(entries), 2)) as drawn:
        left, right = drawn.subplots(1, 2, sharey=True, width_ratios=(1, 2.4))
        dots(right, table, measure, [short(entry.name, 48) for entry in entries])
        highest = right.get_xlim()[1]
        right.set_xlim(min(0, highest - 1e-9), highest + _ROOM_FOR_A_DOT * abs(highest))
        right.tick_params(axis="y", length=0)
        for row, (entry, people) in enumerate(zip(entries, table["n"], strict=True)):
            _bars(left, row, entry)
            _people(right, row, f"{people:,.0f}")
        _people(right, -1, "n")

        left.set_xticks([0, 1], ["low", "high"])
        left.set_xlabel("answers")
        left.tick_params(length=0)
        left.spines[["left", "bottom"]].set_visible(False)
        drawn.suptitle(title, fontsize=10)
    return drawn


def highest_rows(table: pl.DataFrame, measure: str) -> np.ndarray:
    """Return the indices of the rows that fit into a figure, from the highest score down."""
    scores = table[measure].to_numpy().astype(float)
    scored = np.flatnonzero(~np.isnan(scores))
    if len(scored) > MOST_ROWS:
        note(f"The plot shows the highest {MOST_ROWS} of {len(scored):,} scores.")
    falling = np.argsort(-scores[scored], kind="stable")
    return scored[falling[:MOST_ROWS]]


def plot_top_rows(
    path: Path,
    table: pl.DataFrame,
    counts: Counts,
    positions: np.ndarray,
    indices: np.ndarray,
    remark: str,
) -> None:
    """Draw a ranked result of `score`. `indices` are its rows' places in the input."""
    own_columns = table.columns[: table.columns.index("n")]
    measure = table.columns[len(own_columns) + 1]
    rows = highest_rows(table, measure)
    names = _names(table[rows][own_columns]) or [f"row {index + 1}" for index in indices[rows]]
    entries = []
    for row, name in zip(rows, names, strict=True):
        length = None if counts.lengths is None else counts.lengths[row]
        own_positions = on_unit_interval(positions[:length])
        entries.append(Bars(name, own_positions, counts.masses[row, :length]))
    title = f"The {len(rows)} highest by {measure}{remark}"
    plot_ranking(path, table[rows], entries, measure, title)


def _names(columns: pl.DataFrame) -> list[str]:
    """Name each row by the first column that has words, or else by the first column."""
    texts = [flat(series).cast(pl.String).fill_null("") for series in columns]
    worded = [text for text in texts if text.str.contains(r"\p{L}{2}").all()]
    if not texts:
        return []
    names = worded[0] if worded else texts[0]
    return names.to_list()


def _bars(axes: "Axes", row: int, entry: Bars) -> None:
    """Draw one histogram upright, on an axis whose rows count downwards."""
    steps = np.diff(np.unique(entry.positions))
    width = 0.85 * steps.min(initial=0.25)
    heights = _BAR_HEIGHT * entry.masses / entry.masses.max()
    floor = row + _BAR_HEIGHT / 2
    # The end bars stay inside the panel, whatever the count of bins.
    centres = width / 2 + entry.positions * (1 - width)
    axes.bar(centres, -heights, width * (1 - width), bottom=floor, color=SKY)
    axes.hlines(floor, 0, 1, GREY, linewidth=0.4)


def _people(axes: "Axes", row: int, text: str) -> None:
    axes.annotate(
        text,
        (1, row),
        xycoords=("axes fraction", "data"),
        xytext=(40, 0),
        textcoords="offset points",
        ha="right",
        va="center",
        color=GREY,
        annotation_clip=False,
    )
