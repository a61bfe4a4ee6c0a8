"""A survey's scores across groups, above each group's histogram."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import note
from mecjax.plots.panels import lines_for, titled_panels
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


class _Panel(NamedTuple):
    """One row of the table, with its histogram and its consensus point."""

    row: int
    name: str
    scale: Scale
    masses: np.ndarray
    point: float


def plot_survey(
    path: Path, analysis: Analysis, scorer: Scorer, level: float | None, *, ranked: bool
) -> None:
    """Draw the groups' scores: along a line if they are numbers, such as years, else a row each.

    Many items, and a table that is `ranked` or lacks some rows, are drawn as a ranking.
    """
    measure = next(iter(scorer.measures))
    items = len(analysis.subjects)
    lacks_rows = len(analysis.table) < items * analysis.groups.size
    only_items = items > 1 and not analysis.groups.labels.width
    if ranked or lacks_rows or only_items or items > len(_LINE_COLOURS):
        _plot_ranking(path, analysis, measure, level)
    else:
        _plot_with_panels(path, analysis, scorer, measure, level)


def _plot_with_panels(
    path: Path, analysis: Analysis, scorer: Scorer, measure: str, level: float | None
) -> None:
    panels = _panels(analysis, scorer)
    times = _as_numbers(analysis.groups.labels)
    names = [panel.name for panel in panels]
    columns = _columns_for(len(panels))
    lines = lines_for(len(panels), columns)
    scores_height = 1 + 0.22 * len(panels) if times is None else 2.8
    panels_height = 0.7 + lines * min(1.7, 7 / columns)
    heights = scores_height, panels_height

    with figure(path, 7.5, sum(heights)) as drawn:
        top, bottom = drawn.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
        scores = top.subplots()
        if times is None:
            rows = [panel.row for panel in panels]
            dots(scores, analysis.table[rows], measure, names)
        else:
            _lines(scores, analysis.table, measure, times)
            scores.set_xlabel(short(analysis.groups.labels.columns[0], 80))
        scores.set_title(_title(analysis.subjects, level), loc="left")

        for axes, panel in zip(titled_panels(bottom, names, columns), panels, strict=True):
            _histogram(axes, panel.scale, panel.masses, panel.point)
        scales = [subject.items[0].scale for subject in analysis.subjects]
        bottom.supylabel("share", fontsize=9)
        bottom.supxlabel(_caption(scales), fontsize=8)


def _panels(analysis: Analysis, scorer: Scorer) -> list[_Panel]:
    """List the rows of the table that have any answers, as far as they fit into a figure."""
    has_answers = [subject.tally.stored.sum(axis=1) > 0 for subject in analysis.subjects]
    rows = np.flatnonzero(np.concatenate(has_answers))
    if len(rows) > MOST_PANELS:
        note(f"The plot shows the first {MOST_PANELS} of {len(rows):,} histograms.")
    rows = rows[:MOST_PANELS]

    points = [_points(subject, scorer) for subject in analysis.subjects]
    panels = []
    for row, name in zip(rows.tolist(), _names(analysis, rows), strict=True):
        index = analysis.subject_of_row[row]
        group = analysis.group_of_row[row]
        subject = analysis.subjects[index]
        scale = subject.items[0].scale
        (masses,) = subject.tally.masses_of(np.array([group]))
        panels.append(_Panel(row, short(name, 44), scale, masses, points[index][group]))
    return panels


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
        (masses,) = subject.tally.masses_of(analysis.group_of_row[[row]])
        positions, masses = _bars(subject.items[0].scale, masses)
        entries.append(Entry(name, on_unit_interval(positions), masses))
    plot_ranking(path, analysis.table[rows], entries, measure, _title(analysis.subjects, level))


def _points(subject: Subject, scorer: Scorer) -> np.ndarray:
    """Return the consensus points, which the table holds only if they were asked for."""
    if "consensus" not in scorer.measures:
        scorer = replace(scorer, measures="consensus")
    scores = subject.scores_of_a_slider(scorer)
    return (scores or subject.score(scorer, subject.tally.masses, slice(None)))["consensus"]


def _as_numbers(labels: pl.DataFrame) -> np.ndarray | None:
    """Return the groups' labels if they are numbers that a line can run through, as years are."""
    if labels.width != 1 or len(labels) < 3:
        return None
    numbers = labels.to_series().cast(pl.String).cast(pl.Float64, strict=False)
    return None if numbers.has_nulls() else numbers.to_numpy()


def _lines(axes: "Axes", table: pl.DataFrame, measure: str, times: np.ndarray) -> None:
    """Draw a line for each item, whose rows follow one another in the table."""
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
    axes.set_xticks(_ticks(scale, positions))


def _ticks(scale: Scale, positions: np.ndarray) -> np.ndarray:
    """Mark every point of a short scale, and else the ends and the middle."""
    ends = scale.stretch if scale.continuous else scale.edges
    if ends:
        return np.linspace(ends[0], ends[-1], 3)
    if len(positions) <= 7:
        return positions
    return positions[[0, len(positions) // 2, -1]]


def _caption(scales: list[Scale]) -> str:
    """Explain the line, and name the poles if all items have the same."""
    caption = "The orange line is the consensus point."
    scale = scales[0]
    if not scale.points or any(other != scale for other in scales):
        return caption
    points = scale.captions or scale.points
    if not points[0].label or not points[-1].label:
        return caption
    low = f"{scale.positions[0]:g} = {short(points[0].label)}"
    high = f"{scale.positions[-1]:g} = {short(points[-1].label)}"
    return f"{low}, {high}. {caption}"
