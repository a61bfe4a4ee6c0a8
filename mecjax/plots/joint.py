"""A joint score across groups, above each group's people on the two main axes of disagreement."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mecjax.notes import counted, note
from mecjax.plots.panels import lines_for, titled_panels
from mecjax.plots.scores import dots
from mecjax.plots.style import BLUE, ORANGE, figure, remark_on, short
from mecjax.scoring.scorer import Scorer
from mecjax.surveys.analysis import Analysis
from mecjax.surveys.groups import names_of
from mecjax.surveys.subjects import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

_MOST_PANELS = 24

# In square points: the area of all a panel's dots in a figure of one column, and of the largest.
_AREA_OF_ALL_DOTS = 6000
_LARGEST_DOT = 300


class _Plane(NamedTuple):
    """The two principal components of all answers, and their parts of the variance."""

    centre: np.ndarray
    directions: np.ndarray
    parts: np.ndarray

    def project(self, points: np.ndarray) -> np.ndarray:
        """Return the coordinates in the plane, in units in which opposite corners lie 1 apart."""
        return (points - self.centre) @ self.directions / len(self.centre) ** 0.5


def plot_joint(path: Path, analysis: Analysis, scorer: Scorer, level: float | None) -> None:
    """Draw each group's score, and its people on axes that are the same in every panel."""
    (subject,) = analysis.subjects
    has_people = subject.tally.masses[analysis.group_of_row].any(axis=1)
    rows = np.flatnonzero(has_people)
    if len(rows) > _MOST_PANELS:
        note(f"The plot shows the first {_MOST_PANELS} of {len(rows):,} groups.")
    rows = rows[:_MOST_PANELS]
    groups = analysis.group_of_row[rows]
    labels = analysis.groups.labels
    names = [short(name, 44) for name in names_of(labels[groups])] if labels.width else ["all"]

    columns = _columns_for(len(groups))
    lines = lines_for(len(groups), columns)
    scores_height = 1 + 0.22 * len(groups)
    panels_height = 0.8 + lines * min(3.2, 6.4 / columns)
    heights = scores_height, panels_height
    with figure(path, 7.5, sum(heights)) as drawn:
        top, bottom = drawn.subfigures(2, 1, squeeze=False, height_ratios=heights).flat
        scores = top.subplots()
        table = analysis.table[rows]
        first_measure = table.columns[analysis.groups.labels.width + 3]  # after item, n, n_missing
        dots(scores, table, first_measure, names)
        items = counted(len(subject.items), "item")
        title = f"Joint polarization of {items} at the radius {scorer.radius:g}"
        scores.set_title(title + remark_on(level), loc="left")
        _panels(bottom, subject, scorer, groups, names, columns)


def _columns_for(panels: int) -> int:
    """Return a count of columns that these panels fill well."""
    return 3 if panels in (5, 6, 9) else max(1, min(panels, 4))


def _panels(
    area: "SubFigure",
    subject: Subject,
    scorer: Scorer,
    groups: np.ndarray,
    names: list[str],
    columns: int,
) -> None:
    """Draw each group's people and its consensus point, in a panel of its own."""
    assert subject.points is not None
    masses = subject.tally.masses
    occupied = masses > 0
    plane = _principal_plane(subject.points[occupied], masses[occupied])
    meeting_points = plane.project(_consensus_points(subject, scorer))

    panels = titled_panels(area, names, columns, sharex=True)
    for panel, group in zip(panels, groups, strict=True):
        bins = occupied[group]
        people = plane.project(subject.points[group, bins])
        _people(panel, people, masses[group, bins], columns)
        panel.plot(*meeting_points[group], "+", color=ORANGE, markersize=11, markeredgewidth=2)

    first_part, second_part = plane.parts
    area.supylabel(f"second axis, {second_part:.0%}", fontsize=8)
    caption = "A dot's area is its share, and the cross is the consensus point."
    first_axis = f"first principal axis, {first_part:.0%} of the variance"
    area.supxlabel(f"{first_axis}. {caption}", fontsize=8)


def _people(axes: "Axes", points: np.ndarray, masses: np.ndarray, columns: int) -> None:
    shares = masses / masses.sum()
    areas = np.minimum(_AREA_OF_ALL_DOTS / columns**0.5 * shares, _LARGEST_DOT)
    across, up = points.T
    axes.scatter(across, up, areas, BLUE, alpha=0.35, linewidths=0, rasterized=True)


def _consensus_points(subject: Subject, scorer: Scorer) -> np.ndarray:
    """Return the consensus points as (groups, items), with each scale mapped to [0, 1]."""
    only_points = Scorer("consensus", scorer.alpha, scorer.beta, radius=scorer.radius)
    by_item = subject.score(only_points, subject.tally.masses, slice(None))
    coordinates = []
    for item, points in zip(subject.items, by_item.values(), strict=True):
        positions = item.scale.positions
        coordinates.append((points - positions.min()) / np.ptp(positions))
    return np.column_stack(coordinates)


def _principal_plane(points: np.ndarray, masses: np.ndarray) -> _Plane:
    shares = masses / (masses.sum() or 1)
    centre = shares @ points
    centred = points - centre
    covariance = (centred.T * shares) @ centred
    variances, directions = np.linalg.eigh(covariance)

    # The largest come first. A single item gets a second direction of zeros.
    directions = np.pad(directions[:, ::-1], [(0, 0), (0, 1)])[:, :2]
    parts = np.append(variances[::-1], 0)[:2] / (variances.sum() or 1)
    towards_the_first_item = np.where(directions[0] < 0, -1, 1)
    return _Plane(centre, directions * towards_the_first_item, parts)
