"""Figures of histograms' scores: their distribution, a ranking, and a tipping point."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from mecjax.histograms.counts import Counts
from mecjax.notes import counted, note
from mecjax.plots.style import BLUE, GREY, ORANGE, SKY, figure, short
from mecjax.scoring.units import on_unit_interval
from mecjax.tables.cells import flat

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# Keep a fair sample of a stream of scores, to draw it.

SAMPLE_ROWS = 200_000


@dataclass
class Sample:
    """Watches frames go by, in bounded memory. `rows` counts all that it saw."""

    rows: int = 0
    frame: pl.DataFrame = field(default_factory=pl.DataFrame)
    _chance: float = 1.0

    def watch(self, frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Yield the same frames, and keep some of their rows."""
        generator = np.random.default_rng(0)
        for frame in frames:
            self.rows += len(frame)
            self._add(frame, generator)
            yield frame

    def _add(self, frame: pl.DataFrame, generator: np.random.Generator) -> None:
        """Give each row the same chance, which is halved whenever the sample is too large."""
        is_drawn = generator.random(len(frame)) < self._chance
        self.frame = self.frame.vstack(frame.filter(is_drawn))
        while len(self.frame) > SAMPLE_ROWS:
            stays = generator.random(len(self.frame)) < 0.5
            self.frame = self.frame.filter(stays)
            self._chance /= 2


# The scores of a table of histograms.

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


# A ranking: each row's name, histogram, score and interval, from the highest score down.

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


# The change in MEC as mass moves.


def plot_tipping(
    path: Path, moved: np.ndarray, change: np.ndarray, critical: float, title: str
) -> None:
    """Draw the change in MEC against the mass moved, and mark the critical mass."""
    with figure(path, 5.6, 3.5) as drawn:
        axes = drawn.subplots()
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.plot(moved, change, color=BLUE)
        if np.isnan(critical):
            title += ": MEC never rises"
        else:
            axes.axvline(critical, color=ORANGE, linewidth=0.8, linestyle=":")
            axes.plot(critical, 0, "o", color=ORANGE)
            side = "left" if critical < moved[-1] / 2 else "right"
            top = axes.get_xaxis_transform()
            axes.text(
                critical,
                0.93,
                f" critical mass {critical:.4g} ",
                ha=side,
                color=ORANGE,
                transform=top,
            )
        axes.set(xlabel="mass moved, k", ylabel="change in MEC, Δ(k)", title=title)
