"""A joint score across groups, above each group's people on the two main axes of disagreement."""

import textwrap
from pathlib import Path

import numpy as np

from mecjax.notes import note
from mecjax.plots.scores import dots
from mecjax.plots.style import BLUE, ORANGE, figure, short, with_level
from mecjax.scoring.scorer import Scorer
from mecjax.surveys.analysis import Analysis

_MOST_PANELS = 24


def plot_joint(path: Path, analysis: Analysis, scorer: Scorer, level: float | None) -> None:
    """The axes are the principal components of all answers, and are the same in every panel."""
    table, groups, (subject,), _, group_of_row = analysis
    one = subject.tally
    rows = np.flatnonzero(one.masses[group_of_row].any(axis=1))
    if len(rows) > _MOST_PANELS:
        note(f"The plot shows the first {_MOST_PANELS} of {len(rows):,} groups.")
    rows = rows[:_MOST_PANELS]
    shown = group_of_row[rows]
    names = dict(zip(shown, groups.names(shown), strict=True))
    scales = [item.scale.positions for item in subject.items]
    assert subject.points is not None
    group, bins = np.nonzero(one.masses)
    points, masses = subject.points[group, bins], one.masses[group, bins]
    centre, axes, parts = _main_axes(points, masses)
    found = subject.score(
        Scorer("consensus", scorer.alpha, scorer.beta, radius=scorer.radius),
        one.masses,
        slice(None),
    )
    meeting = np.column_stack(
        [(y - x.min()) / np.ptp(x) for y, x in zip(found.values(), scales, strict=True)]
    )
    points, meeting = ((p - centre) @ axes / len(scales) ** 0.5 for p in (points, meeting))

    columns = max(1, min(len(shown), 3 if len(shown) in (5, 6, 9) else 4))
    lines = max(1, -(-len(shown) // columns))
    heights = 1 + 0.22 * len(shown), 0.8 + lines * min(3.2, 6.4 / columns)
    with figure(path, 7.5, sum(heights)) as drawn:
        top, bottom = drawn.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
        scores, measure = top.subplots(), table.columns[groups.labels.width + 3]
        dots(scores, table[rows], measure, [short(names[i], 44) for i in shown])
        title = f"Joint polarization of {len(scales)} items at the radius {scorer.radius:g}"
        scores.set_title(title + with_level(level), loc="left")
        panels = bottom.subplots(lines, columns, sharex=True, sharey=True, squeeze=False).ravel()
        for panel, i in zip(panels, shown, strict=False):
            own = group == i
            areas = np.minimum(6000 / columns**0.5 * masses[own] / masses[own].sum(), 300)
            panel.scatter(*points[own].T, areas, BLUE, alpha=0.35, linewidths=0, rasterized=True)
            panel.plot(*meeting[i], "+", color=ORANGE, markersize=11, markeredgewidth=2)
            panel.set_title(textwrap.fill(short(names[i], 44), 100 // columns), fontsize=8, pad=2)
            panel.tick_params(labelsize=7, length=2)
        for panel in panels[len(shown) :]:
            panel.remove()
        bottom.supylabel(f"second axis, {parts[1]:.0%}", fontsize=8)
        caption = "A dot's area is its share, and the cross is the consensus point."
        bottom.supxlabel(
            f"first principal axis, {parts[0]:.0%} of the variance. {caption}", fontsize=8
        )


def _main_axes(points: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, two directions, and their parts of the variance."""
    shares = masses / (masses.sum() or 1)
    centre = shares @ points
    variances, axes = np.linalg.eigh((points - centre).T * shares @ (points - centre))
    axes = np.pad(axes[:, ::-1], [(0, 0), (0, 1)])[:, :2]
    parts = np.append(variances[::-1], 0)[:2] / (variances.sum() or 1)
    return centre, axes * np.where(axes[0] < 0, -1, 1), parts
