"""A survey's scores across groups, above each group's histogram."""

import math
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from mecjax.notes import note
from mecjax.plots.ranking import Entry, highest_rows, plot_ranking
from mecjax.plots.scores import dots
from mecjax.plots.style import BLUE, GREEN, GREY, ORANGE, PINK, SKY, figure, short, with_level
from mecjax.scoring.on_scales import on_unit_interval
from mecjax.scoring.scorer import Scorer
from mecjax.surveys.analysis import Analysis
from mecjax.surveys.scales import Scale
from mecjax.surveys.subjects import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS = 60
_BARS_OF_A_SLIDER = 20
_LINE_COLOURS = (BLUE, ORANGE, GREEN, PINK, GREY)


def plot_survey(
    path: Path, analysis: Analysis, scorer: Scorer, level: float | None, *, ranked: bool
) -> None:
    """Draw the groups' scores: along a line if they are numbers, such as years, else a row each.

    Many items, and a table that is `ranked` or lacks some rows, are drawn as a ranking.
    """
    table, groups, subjects, *_ = analysis
    measure = next(iter(scorer.measures))
    is_whole = len(table) == len(subjects) * groups.size
    only_items = len(subjects) > 1 and not groups.labels.width
    if ranked or not is_whole or only_items or len(subjects) > len(_LINE_COLOURS):
        _plot_ranking(path, analysis, measure, level)
        return
    names = _names(analysis, np.arange(len(table)))
    histograms = [
        (subject.items[0].scale, masses, point)
        for subject in subjects
        for masses, point in zip(subject.tally.masses, _points(subject, scorer), strict=True)
    ]
    shown = [i for i, (_, masses, _) in enumerate(histograms) if masses.any()]
    if len(shown) > MOST_PANELS:
        note(f"The plot shows the first {MOST_PANELS} of {len(shown):,} histograms.")
        shown = shown[:MOST_PANELS]
    times = _as_numbers(groups.labels)

    columns = _columns_for(len(shown))
    lines = max(1, math.ceil(len(shown) / columns))
    heights = (
        2.8 if times is not None else 1 + 0.22 * len(shown),
        0.7 + lines * min(1.7, 7 / columns),
    )
    with figure(path, 7.5, sum(heights)) as drawn:
        top, bottom = drawn.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
        axes = top.subplots()
        if times is None:
            dots(axes, table[shown], measure, [short(names[i], 44) for i in shown])
        else:
            _lines(axes, table, measure, times)
            axes.set_xlabel(short(groups.labels.columns[0], 80))
        axes.set_title(_title(subjects, level), loc="left")

        panels = bottom.subplots(lines, columns, sharey=True, squeeze=False).ravel()
        for panel, i in zip(panels, shown, strict=False):
            _histogram(panel, *histograms[i])
            panel.set_title(textwrap.fill(short(names[i], 44), 100 // columns), fontsize=8, pad=2)
        for panel in panels[len(shown) :]:
            panel.remove()
        bottom.supylabel("share", fontsize=9)
        bottom.supxlabel(_caption([subject.items[0].scale for subject in subjects]), fontsize=8)


def _columns_for(panels: int) -> int:
    if panels > 20:
        return 7
    if panels > 8:
        return 5
    return max(1, min(panels, 4))


def _names(analysis: Analysis, rows: np.ndarray) -> list[str]:
    """Name these rows of the table by their item, their group, or both."""
    items = [analysis.subjects[index].name for index in analysis.subject_of_row[rows]]
    if not analysis.groups.labels.width:
        return items
    groups = analysis.groups.names(analysis.group_of_row[rows])
    if len(analysis.subjects) == 1:
        return groups
    return [f"{short(item, 24)}, {group}" for item, group in zip(items, groups, strict=True)]


def _title(subjects: list[Subject], level: float | None) -> str:
    topic = short(subjects[0].name, 60) if len(subjects) == 1 else f"{len(subjects)} items"
    return f"Polarization of {topic}{with_level(level)}"


def _plot_ranking(path: Path, analysis: Analysis, measure: str, level: float | None) -> None:
    rows = highest_rows(analysis.table, measure)
    entries = []
    for row, name in zip(rows, _names(analysis, rows), strict=True):
        subject = analysis.subjects[analysis.subject_of_row[row]]
        masses = subject.tally.masses[analysis.group_of_row[row]]
        positions, masses = _bars(subject.items[0].scale, masses)
        entries.append(Entry(name, on_unit_interval(positions), masses))
    plot_ranking(path, analysis.table[rows], entries, measure, _title(analysis.subjects, level))


def _points(subject: Subject, scorer: Scorer) -> np.ndarray:
    """Return the consensus points, which the table holds only if they were asked for."""
    if "consensus" not in scorer.measures:
        scorer = replace(scorer, measures="consensus")
    return subject.score(scorer, subject.tally.masses, slice(None))["consensus"]


def _as_numbers(labels: pl.DataFrame) -> np.ndarray | None:
    if labels.width != 1 or len(labels) < 3:
        return None
    numbers = labels.to_series().cast(pl.String).cast(pl.Float64, strict=False)
    return None if numbers.has_nulls() else numbers.to_numpy()


def _lines(axes: "Axes", table: pl.DataFrame, measure: str, times: np.ndarray) -> None:
    handles = []
    items = list(table.iter_slices(len(times)))
    for rows, colour in zip(items, _LINE_COLOURS, strict=False):
        if f"{measure}_low" in rows.columns:
            low, high = (rows[f"{measure}_{end}"].to_numpy() for end in ("low", "high"))
            axes.vlines(times, low, high, colour, linewidth=1.2, alpha=0.6)
        handles += axes.plot(times, rows[measure].to_numpy(), "o-", color=colour, ms=3.5, lw=0.8)
    if len(items) > 1:
        axes.legend(handles, [short(rows["item"][0]) for rows in items])
    axes.set_ylabel(measure)
    axes.locator_params(axis="x", integer=bool((times % 1 == 0).all()))
    axes.grid(axis="y", color="0.92")


def _bars(scale: Scale, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bars' positions and masses. A continuous scale is cut into bins for the eye."""
    if not scale.continuous:
        return scale.positions, masses
    binned, edges = np.histogram(scale.positions, _BARS_OF_A_SLIDER, weights=masses)
    return (edges[:-1] + edges[1:]) / 2, binned


def _histogram(axes: "Axes", scale: Scale, masses: np.ndarray, point: float) -> None:
    positions, masses = _bars(scale, masses)
    width = np.diff(np.sort(positions)).min() * (0.85 if len(masses) < 30 else 1)
    if len(masses) <= 200:
        axes.bar(positions, masses / masses.sum(), width, color=SKY)
    else:
        axes.fill_between(positions, masses / masses.sum(), step="mid", color=SKY)
    axes.axvline(point, color=ORANGE, linewidth=1.3)
    ends = scale.stretch if scale.continuous else scale.edges
    if ends:
        axes.set_xticks(np.linspace(ends[0], ends[-1], 3))
    else:
        axes.set_xticks(
            positions if len(positions) <= 7 else positions[[0, len(positions) // 2, -1]]
        )
    axes.tick_params(labelsize=7, length=2)


def _caption(scales: list[Scale]) -> str:
    caption = "The orange line is the consensus point."
    scale = scales[0]
    if scale.points and all(other == scale for other in scales):
        ends = [(scale.positions[i], (scale.captions or scale.points)[i].label) for i in (0, -1)]
        if all(label for _, label in ends):
            return ", ".join(f"{x:g} = {short(label)}" for x, label in ends) + f". {caption}"
    return caption
