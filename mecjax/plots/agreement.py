"""How measures agree with each other and with ratings, and the histograms to have rated."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mecjax.defaults import ALPHA, BETA
from mecjax.fitting.affordable_grid import GridResult
from mecjax.fitting.grid import GridSearch
from mecjax.plots.style import BLUE, GREY, ORANGE, figure

if TYPE_CHECKING:  # a fit loads JAX, which a small comparison does without
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mecjax.fitting.gradient import Fit

_POINTS_OF_A_CURVE = 200
_FEWEST_COLUMNS = 5
_MOST_NUMBERED_BINS = 7


def plot_tau_matrix(path: Path, names: list[str], matrix: np.ndarray) -> None:
    """Draw τ_B between every two measures."""
    side = 2.2 + 0.48 * len(names)
    negative = (matrix < 0).any()
    with figure(path, side + 0.7, side) as drawn:
        axes = drawn.subplots()
        image = axes.imshow(
            matrix, "RdBu" if negative else "Blues", vmin=-1 if negative else 0, vmax=1
        )
        for (i, j), tau in np.ndenumerate(matrix):
            colour = "white" if abs(tau) > 0.6 else "black"
            axes.text(j, i, f"{tau:.3f}", ha="center", va="center", color=colour, fontsize=8)
        axes.set_xticks(range(len(names)), names, rotation=40, ha="right", rotation_mode="anchor")
        axes.set_yticks(range(len(names)), names)
        axes.spines[:].set_visible(False)
        drawn.colorbar(image, shrink=0.7, label="Kendall's tau-b")


def plot_fit(path: Path | None, fit: "Fit", grid: GridResult) -> "Figure":
    """Draw the τ_B surface with the fit on it, and the ratings against the fitted scores."""
    with figure(path, 9, 4.3) as drawn:
        surface, scatter = drawn.subplots(1, 2, width_ratios=(1.25, 1))
        _draw_surface(surface, grid.whole, grid.best.best)
        _draw_descent(surface, fit)
        _draw_ratings(scatter, fit)
        drawn.legend(loc="outside lower center", ncols=6, fontsize=8)
    return drawn


def plot_grid(path: Path | None, grid: GridSearch) -> "Figure":
    """Draw the τ_B surface alone."""
    with figure(path, 5.5, 4.3) as drawn:
        _draw_surface(drawn.subplots(), grid, grid.best)
        drawn.legend(loc="outside lower center", ncols=2, fontsize=8)
    return drawn


def _draw_surface(axes: "Axes", grid: GridSearch, best_cells: np.ndarray) -> None:
    rows, columns = grid.alphas.argsort(), grid.betas.argsort()
    tau = grid.tau[np.ix_(rows, columns)].T
    mesh = axes.pcolormesh(
        grid.alphas[rows], grid.betas[columns], tau, cmap="Blues", rasterized=True
    )
    axes.figure.colorbar(mesh, label="Kendall's tau-b")
    axes.plot(*best_cells.T, "s", color="gold", markersize=2, label="best cells of the grid")
    axes.plot(
        ALPHA,
        BETA,
        "Pw",
        markeredgecolor="black",
        markeredgewidth=0.5,
        zorder=4,
        label="the paper's values",
    )
    axes.set(xlabel="α", ylabel="β", title="Agreement with the ratings")


def _draw_descent(axes: "Axes", fit: "Fit") -> None:
    """Draw the path to the fit, and the replicates as a cloud around it."""
    axes.plot(*fit.path.T, color=ORANGE, linewidth=1.2, label="descent")
    axes.plot(*fit.path[0], "o", color=ORANGE, markerfacecolor="white", markersize=5)
    axes.scatter(
        fit.alpha, fit.beta, 50, ORANGE, edgecolor="white", zorder=5, clip_on=False, label="fit"
    )
    if fit.draws is None:
        return

    # A few replicates may run far away, and would leave nothing else to see.
    highest = np.maximum([axes.get_xlim()[1], axes.get_ylim()[1]], np.quantile(fit.draws, 0.9, 0))
    is_shown = (fit.draws <= highest).all(axis=1)
    label = f"{len(fit.draws):,} replicates"
    if not is_shown.all():
        label += f", {np.count_nonzero(~is_shown):,} beyond the edges"
    alphas, betas = fit.draws[is_shown].T
    axes.scatter(
        alphas, betas, 6, "white", edgecolor="black", linewidth=0.3, clip_on=False, label=label
    )


def _draw_ratings(axes: "Axes", fit: "Fit") -> None:
    """Draw each histogram's rating against its score, with the fitted line or curve."""
    study = fit._study
    assert study is not None
    scores = study.scores_at(fit.alpha, fit.beta)
    label = "mean standardized rating" if study.rater.any() else "rating"
    if study.choices:
        label = "share of its choices won"
    else:
        along = np.linspace(scores.min(), scores.max(), _POINTS_OF_A_CURVE)
        curve = fit.intercept + fit.slope * along ** (fit.power or 1)
        axes.plot(along, curve, color=GREY, linewidth=0.8)

    size = 4.5 if len(scores) < 200 else 1.5
    axes.plot(scores, study.mean_ratings(), "o", color=BLUE, markersize=size)
    axes.set(xlabel=f"MEC({fit.alpha:.2f}, {fit.beta:.2f})", ylabel=label)
    power = "" if fit.power is None else f", power {fit.power:.2f}"
    axes.set_title(f"tau-b {fit.tau:.3f}{power}\n{_which_r_squared(fit, scores)}")


def _which_r_squared(fit: "Fit", scores: np.ndarray) -> str:
    """Name the fit's R², and that of the points shown if they are means of several ratings."""
    study = fit._study
    assert study is not None
    if study.choices:
        return f"McFadden's R² {fit.r_squared:.3f}"
    if len(study.item) == len(scores):
        return f"R² {fit.r_squared:.3f}"
    of_means = np.corrcoef(scores ** (fit.power or 1), study.mean_ratings())[0, 1] ** 2
    return f"R² {fit.r_squared:.3f} of single ratings, {of_means:.3f} of these means"


def plot_design(path: Path, counts: np.ndarray) -> None:
    """Draw the histograms as raters would see them: numbered, on one scale, with no scores."""
    size, bins = counts.shape
    columns = max(_FEWEST_COLUMNS, math.ceil(math.sqrt(size)))
    rows = math.ceil(size / columns)
    points = np.arange(1, bins + 1)
    with figure(path, 1.7 * columns, 1.5 * rows + 0.3) as drawn:
        for number, histogram in enumerate(counts, start=1):
            axes = drawn.add_subplot(rows, columns, number)
            axes.bar(points, histogram, color=BLUE)
            axes.set(title=str(number), ylim=(0, counts.max()))
            axes.locator_params(axis="y", integer=True, nbins=4)
            axes.set_xticks(points if bins <= _MOST_NUMBERED_BINS else [1, bins])
        drawn.supxlabel("answer", fontsize=9)
        drawn.supylabel("people", fontsize=9)
