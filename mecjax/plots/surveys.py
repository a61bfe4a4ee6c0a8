"""A survey's table as a figure. Its columns decide the kind: lines over time, dots or a ranking."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from mecjax.measures.table import SHARES_BETWEEN
from mecjax.notes import note
from mecjax.plots.over_time import Line, Time, draw_line, find_time, lines_of, mark_the_time
from mecjax.plots.panels import lines_for, titled_panels
from mecjax.plots.ranking import MOST_ROWS, Bars, highest_rows, plot_ranking
from mecjax.plots.scores import dots
from mecjax.plots.style import LINE_COLOURS, ORANGE, SKY, figure, remark_on, short
from mecjax.scoring.units import on_unit_interval
from mecjax.surveys.analysis import Analysis
from mecjax.surveys.groups import names_of
from mecjax.surveys.request import Request
from mecjax.surveys.scales import Scale, whole_numbers
from mecjax.tables.source import only

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure


_MOST_ITEMS_SIDE_BY_SIDE = 5
_BARS_OF_A_SLIDER = 20
_WIDTH = 7.5
_HEIGHT_OF_LINES = 2.8

# The columns of a result that hold no score.
_COUNTS = ("item", "n", "n_missing", "waves")


class _Histogram(NamedTuple):
    """One row's answers, and its consensus point if that is known."""

    scale: Scale
    masses: np.ndarray
    point: float | None


class _Table(NamedTuple):
    """A result, with what is known of it besides. `histogram` is given a row's index."""

    rows: pl.DataFrame
    histogram: Callable[[int], _Histogram] | None = None
    remark: str = ""
    leading_share: str | None = None

    @property
    def labels(self) -> pl.DataFrame:
        """The columns that name the groups."""
        columns = self.rows.columns
        first_result = min(columns.index(name) for name in _COUNTS if name in columns)
        return only(self.rows, columns[:first_result])

    @property
    def measure(self) -> str:
        """The first column of scores."""
        results = self.rows.columns[self.labels.width :]
        return next(
            name for name in results if name not in _COUNTS and self.rows[name].dtype.is_float()
        )

    @property
    def shares(self) -> list[str]:
        """The columns of `between`, or of their trends."""
        names = (name + ending for name in SHARES_BETWEEN for ending in ("", "_trend"))
        return [name for name in names if name in self.rows.columns and name != self.measure]

    @property
    def items(self) -> list[str]:
        """The distinct items."""
        return self.rows["item"].unique().to_list() if "item" in self.rows.columns else []

    @property
    def title(self) -> str:
        """What is shown."""
        topic = short(self.items[0], 60) if len(self.items) == 1 else f"{len(self.items)} items"
        return f"Polarization{f' of {topic}' if self.items else ''}{self.remark}"

    def names(
        self, without: str | None = None, rows: np.ndarray | slice = slice(None)
    ) -> list[str]:
        """Name these rows by their item, their group, or both."""
        columns = [name for name in self.labels.columns if name != without]
        if self.items and (len(self.items) > 1 or not columns):
            columns.insert(0, "item")
        if not columns:
            return ["all"] * len(self.rows[rows])
        return names_of(only(self.rows, columns)[rows])


def plot_survey(path: Path, analysis: Analysis, request: Request) -> None:
    """Draw what the command has found. It knows each row's histogram, and a trend's waves."""
    level = request.bootstrap.level if request.bootstrap else None
    remark = remark_on(level, shrunk=request.ranking.shrink)
    if analysis.waves is not None and analysis.axis is not None:
        waves = _Table(analysis.waves, remark=remark)
        _plot_lines(path, waves, Time(waves.labels.columns[-1], analysis.axis), trend=True)
        return

    @cache
    def points(index: int) -> np.ndarray:
        """Work out the consensus points, which the table holds only if they were asked for."""
        subject = analysis.subjects[index]
        only_points = replace(request.scorer, measures="consensus")
        scores = subject.scores_of_a_slider(only_points)
        scores = scores or subject.score(only_points, subject.tally.masses, slice(None))
        return scores["consensus"]

    def histogram(row: int) -> _Histogram:
        index = analysis.subject_of_row[row]
        group = analysis.group_of_row[row]
        subject = analysis.subjects[index]
        (masses,) = subject.tally.masses_of(np.array([group]))
        point = points(index)[group]
        return _Histogram(subject.items[0].scale, masses, point)

    table = _Table(analysis.table, histogram, remark, request.leading_share)
    _plot(path, table, ranked=request.ranking.top is not None)


def plot_frame(path: Path | None, frame: pl.DataFrame) -> "Figure":
    """Draw a result by its columns alone. Those of `keep_bins` give the histograms."""
    # The columns before `n` are the user's own, and may have any name.
    after_n = frame.columns[frame.columns.index("n") + 1 :] if "n" in frame.columns else []
    has_scores = any(frame.schema[name].is_float() for name in after_n)
    if not has_scores:
        raise ValueError("this is no result of `survey`, which has the column 'n' and then scores")
    if frame.is_empty():
        raise ValueError("the frame has no row to draw")
    bins = [name for name in after_n if name.startswith("bin_")]

    def histogram(row: int) -> _Histogram:
        masses = only(frame, bins)[row].to_numpy()[0].astype(float)
        masses = masses[~np.isnan(masses)]
        return _Histogram(whole_numbers(1.0, float(len(masses))), masses, None)

    table = _Table(frame, histogram if len(bins) > 1 else None)
    scores = frame[table.measure].drop_nulls()
    time = find_time(table.labels)
    is_falling = len(scores) > 2 and scores.is_sorted(descending=True)
    return _plot(path, table, ranked=is_falling and not (time and time.is_certain))


def _plot(path: Path | None, table: _Table, *, ranked: bool) -> "Figure":
    time = None if ranked else find_time(table.labels)
    if time is not None:
        return _plot_lines(path, table, time, trend=False)

    only_items = len(table.items) > 1 and not table.labels.width
    are_many = len(table.rows) > MOST_ROWS or len(table.items) > _MOST_ITEMS_SIDE_BY_SIDE
    if not (ranked or only_items or are_many):
        return _plot_dots(path, table, np.arange(len(table.rows)))
    rows = highest_rows(table.rows, table.leading_share or table.measure)
    if table.histogram is None or table.shares:
        return _plot_dots(path, table._replace(histogram=None), rows)

    entries = []
    for row, name in zip(rows.tolist(), table.names(rows=rows), strict=True):
        scale, masses, _ = table.histogram(row)
        positions, masses = _bars(scale, masses)
        entries.append(Bars(name, on_unit_interval(positions), masses))
    return plot_ranking(path, table.rows[rows], entries, table.measure, table.title)


def _plot_dots(path: Path | None, table: _Table, rows: np.ndarray) -> "Figure":
    """Draw a dot for each of these rows, and beside it those for the shares between groups."""
    columns = [table.measure, *table.shares]
    names = [short(name, 44) for name in table.names(rows=rows)]

    def draw(area: "SubFigure") -> None:
        all_axes = area.subplots(1, len(columns), sharey=True, squeeze=False)[0]
        for axes, column in zip(all_axes, columns, strict=True):
            dots(axes, table.rows[rows], column, names)
            if column.endswith("_trend"):
                axes.axvline(0, color="0.6", linewidth=0.8)
        all_axes[0].set_title(table.title, loc="left")

    return _above_histograms(path, table, 1 + 0.22 * len(rows), draw)


def _plot_lines(path: Path | None, table: _Table, time: Time, *, trend: bool) -> "Figure":
    """Draw every wave of each series: together if the series are few, and else in panels."""
    lines = lines_of(table.rows, time, table.names(without=time.name))
    if len(lines) > len(LINE_COLOURS):
        return _plot_a_panel_a_line(path, table, time, lines, trend=trend)

    # The two shares of one series go together. Those of several would be too many lines.
    charts = [[table.measure], *([[name] for name in table.shares])]
    if len(lines) == 1 and table.shares:
        charts = [[table.measure], table.shares]

    def draw(area: "SubFigure") -> None:
        all_axes = area.subplots(len(charts), sharex=True, squeeze=False)[:, 0]
        for axes, columns in zip(all_axes, charts, strict=True):
            _draw_chart(axes, lines, columns, trend=trend)
            # All charts have the same series, so only the first names them.
            names_the_series = len(lines) > 1 and axes is all_axes[0]
            if len(columns) > 1 or names_the_series:
                _add_legend(axes)
            mark_the_time(axes, time, table.rows[time.name])
        all_axes[0].set_title(table.title, loc="left")
        all_axes[-1].set_xlabel(short(time.name, 80))

    return _above_histograms(path, table, _HEIGHT_OF_LINES * len(charts) ** 0.8, draw)


def _draw_chart(axes: "Axes", lines: list[Line], columns: list[str], *, trend: bool) -> None:
    """Draw one column of each series, or several columns of one, in a colour each."""
    has_one_column = len(columns) == 1
    for (line, column), colour in zip(product(lines, columns), LINE_COLOURS, strict=False):
        label = line.name if has_one_column else column
        draw_line(axes, line, column, colour, label, trend=trend)
    axes.set_ylabel(columns[0] if has_one_column else "part between the groups")


def _add_legend(axes: "Axes") -> None:
    """Name the lines of waves. A legend by itself would skip a label that starts with "_"."""
    handles = [line for line in axes.get_lines() if line.get_marker() == "o"]
    labels = [str(line.get_label()) for line in handles]
    axes.legend(handles, labels, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))


def _plot_a_panel_a_line(
    path: Path | None, table: _Table, time: Time, lines: list[Line], *, trend: bool
) -> "Figure":
    if len(lines) > MOST_ROWS:
        note(
            f"The plot shows the first {MOST_ROWS} of {len(lines):,} series, with all their waves."
        )
    lines = lines[:MOST_ROWS]
    columns = table.shares or [table.measure]
    across = min(_columns_for(len(lines)), 5)

    with figure(path, _WIDTH, 1 + 1.35 * lines_for(len(lines), across)) as drawn:
        area = drawn.subfigures(squeeze=False)[0, 0]
        panels = titled_panels(area, [short(line.name, 44) for line in lines], across, sharex=True)
        for axes, line in zip(panels, lines, strict=True):
            for column, colour in zip(columns, LINE_COLOURS, strict=False):
                draw_line(axes, line, column, colour, column, trend=trend)
            mark_the_time(axes, time, table.rows[time.name], most_ticks=4)
        if len(columns) > 1:
            panels[0].legend(fontsize=6)
        area.suptitle(table.title, fontsize=10)
        area.supxlabel(short(time.name, 80), fontsize=9)
        area.supylabel(columns[0] if len(columns) == 1 else "part between the groups", fontsize=9)
    return drawn


def _above_histograms(
    path: Path | None, table: _Table, height: float, draw: Callable[["SubFigure"], None]
) -> "Figure":
    """Make a figure of what `draw` draws. The histograms go below it, if all of them fit."""
    rows = np.flatnonzero(table.rows[table.measure].is_not_null())
    if table.histogram is None or table.shares or not 0 < len(rows) <= MOST_ROWS:
        with figure(path, _WIDTH, height) as drawn:
            draw(drawn.subfigures(squeeze=False)[0, 0])
        return drawn

    histograms = [table.histogram(row) for row in rows.tolist()]
    names = [short(name, 44) for name in table.names(rows=rows)]
    columns = _columns_for(len(rows))
    heights = height, 0.7 + lines_for(len(rows), columns) * min(1.7, 7 / columns)
    with figure(path, _WIDTH, sum(heights)) as drawn:
        top, bottom = drawn.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
        draw(top)
        for axes, histogram in zip(titled_panels(bottom, names, columns), histograms, strict=True):
            _histogram(axes, *histogram)
        bottom.supylabel("share", fontsize=9)
        if histograms[0].point is not None:
            bottom.supxlabel(_caption([histogram.scale for histogram in histograms]), fontsize=8)
    return drawn


def _columns_for(panels: int) -> int:
    if panels > 20:
        return 7
    if panels > 8:
        return 5
    return max(1, min(panels, 4))


def _bars(scale: Scale, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bars' positions and masses. A continuous scale is cut into bins for the eye."""
    if not scale.continuous:
        return scale.positions, masses
    binned, edges = np.histogram(scale.positions, _BARS_OF_A_SLIDER, weights=masses)
    return (edges[:-1] + edges[1:]) / 2, binned


def _histogram(axes: "Axes", scale: Scale, masses: np.ndarray, point: float | None) -> None:
    positions, masses = _bars(scale, masses)
    width = np.diff(np.sort(positions)).min() * (0.85 if len(masses) < 30 else 1)
    if len(masses) <= 200:
        axes.bar(positions, masses / masses.sum(), width, color=SKY)
    else:
        axes.fill_between(positions, masses / masses.sum(), step="mid", color=SKY)
    if point is not None:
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
