"""A survey's scores across groups, above each group's histogram."""

import textwrap
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from mecjax.notes import note
from mecjax.plots.ranking import Entry, highest_rows, plot_ranking
from mecjax.plots.scores import dots
from mecjax.plots.style import BLUE, GREEN, GREY, ORANGE, PINK, SKY, figure, short
from mecjax.scoring.scale import on_unit_interval, score_on_scale
from mecjax.scoring.scorer import Scorer
from mecjax.surveys.analysis import Analysis
from mecjax.surveys.scales import Scale
from mecjax.surveys.tallies import Tally

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS = 60
_LINE_COLOURS = (BLUE, ORANGE, GREEN, PINK, GREY)


def plot_survey(path: Path, analysis: Analysis, scorer: Scorer, level: float | None) -> None:
    """Groups that are numbers, such as years, go along a line. Others get a row each."""
    table, groups, subjects, _ = analysis
    tallies = [subject.tally for subject in subjects]
    measure = next(iter(scorer.measures))
    several_items = len(tallies) > 1
    if (several_items and not groups.labels.width) or len(tallies) > len(_LINE_COLOURS):
        _plot_ranking(path, analysis, measure, level)
        return
    names = [
        ", ".join(
            [
                *[short(t.items[0].name, 24)] * (len(tallies) > 1),
                *[group] * bool(groups.labels.width),
            ]
        )
        for t in tallies
        for group in groups.names()
    ]
    histograms = [
        (t.items[0].scale, masses, point)
        for t in tallies
        for masses, point in zip(t.masses, _points(t, scorer), strict=True)
    ]
    shown = [i for i, (_, masses, _) in enumerate(histograms) if masses.any()]
    if len(shown) > MOST_PANELS:
        note(f"The plot shows the first {MOST_PANELS} of {len(shown):,} histograms.")
        shown = shown[:MOST_PANELS]
    times = _as_numbers(groups.labels) if len(tallies) <= len(_LINE_COLOURS) else None

    columns = max(1, min(len(shown), 7 if len(shown) > 20 else 5 if len(shown) > 8 else 4))
    lines = max(1, -(-len(shown) // columns))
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
        subject = short(tallies[0].name, 60) if len(tallies) == 1 else f"{len(tallies)} items"
        intervals = f", with {100 * level:g}% intervals" if level else ""
        axes.set_title(f"Polarization of {subject}{intervals}", loc="left")

        panels = bottom.subplots(lines, columns, sharey=True, squeeze=False).ravel()
        for panel, i in zip(panels, shown, strict=False):
            _histogram(panel, *histograms[i])
            panel.set_title(textwrap.fill(short(names[i], 44), 100 // columns), fontsize=8, pad=2)
        for panel in panels[len(shown) :]:
            panel.remove()
        bottom.supylabel("share", fontsize=9)
        bottom.supxlabel(_caption([t.items[0].scale for t in tallies]), fontsize=8)


def _plot_ranking(path: Path, analysis: Analysis, measure: str, level: float | None) -> None:
    rows = highest_rows(analysis.table, measure)
    group_names = analysis.groups.names()
    entries = []
    for row in rows:
        subject, group = divmod(int(row), len(group_names))
        tally = analysis.subjects[subject].tally
        name = tally.name
        if analysis.groups.labels.width:
            name = f"{short(name, 24)}, {group_names[group]}"
        positions = on_unit_interval(tally.items[0].scale.positions)
        entries.append(Entry(name, positions, tally.masses[group]))
    intervals = f", with {100 * level:g}% intervals" if level else ""
    title = f"Polarization of {len(analysis.subjects)} items{intervals}"
    plot_ranking(path, analysis.table[rows], entries, measure, title)


def _points(tally: Tally, scorer: Scorer) -> np.ndarray:
    """The consensus points, which the table holds only if they were asked for."""
    if "consensus" not in scorer.measures:
        scorer = replace(scorer, measures="consensus")
    return score_on_scale(scorer, tally.masses, tally.items[0].scale.positions).scores["consensus"]


def _as_numbers(labels: pl.DataFrame) -> np.ndarray | None:
    if labels.width != 1 or len(labels) < 3:
        return None
    numbers = labels.to_series().cast(pl.String).cast(pl.Float64, strict=False)
    return None if numbers.has_nulls() else numbers.to_numpy()


def _lines(axes: "Axes", table: pl.DataFrame, measure: str, times: np.ndarray) -> None:
    handles: list[Any] = []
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


def _histogram(axes: "Axes", scale: Scale, masses: np.ndarray, point: float) -> None:
    positions = scale.positions
    width = np.diff(np.sort(positions)).min() * (0.85 if len(masses) < 30 else 1)
    if len(masses) <= 200:
        axes.bar(positions, masses / masses.sum(), width, color=SKY)
    else:
        axes.fill_between(positions, masses / masses.sum(), step="mid", color=SKY)
    axes.axvline(point, color=ORANGE, linewidth=1.3)
    if scale.edges:
        axes.set_xticks(np.linspace(scale.edges[0], scale.edges[-1], 3))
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
