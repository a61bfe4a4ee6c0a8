"""How measures agree with each other and with ratings."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mecjax.defaults import ALPHA, BETA
from mecjax.fitting.study import Study
from mecjax.plots.style import BLUE, GREY, ORANGE, figure

if TYPE_CHECKING:  # it loads JAX, which a small comparison does without
    from mecjax.fitting.report import Report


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


def plot_fit(path: Path, report: "Report", study: Study) -> None:
    """Draw the τ_B surface with the descent on it, and the ratings against the fitted scores."""
    fit, grid, scores = report.fit, report.grid.whole, report.scores
    with figure(path, 9, 3.9) as drawn:
        surface, scatter = drawn.subplots(1, 2, width_ratios=(1.25, 1))
        mesh = surface.pcolormesh(
            grid.alphas, grid.betas, grid.tau.T, cmap="Blues", rasterized=True
        )
        drawn.colorbar(mesh, label="Kendall's tau-b")
        surface.plot(
            *report.grid.best.best.T,
            ".",
            color="gold",
            markersize=2,
            label="best cells of the grid",
        )
        surface.plot(*fit.path.T, color=ORANGE, linewidth=1.2, label="descent")
        surface.plot(*fit.path[0], "o", color=ORANGE, markerfacecolor="white", markersize=5)
        surface.plot(
            fit.alpha, fit.beta, "o", color=ORANGE, markersize=5, clip_on=False, label="fit"
        )
        surface.plot(ALPHA, BETA, "+", color="white", markersize=7, label="the paper's values")
        surface.legend(
            loc="upper right", frameon=True, facecolor="0.75", edgecolor="none", fontsize=8
        )
        surface.set(xlabel="α", ylabel="β", title="Agreement with the ratings")

        ratings = study.mean_ratings()
        label = "mean standardized rating" if study.rater.any() else "rating"
        if study.choices:
            label = "share of its choices won"
        else:
            ends = np.array([scores.min(), scores.max()])
            scatter.plot(ends, fit.intercept + fit.slope * ends, color=GREY, linewidth=0.8)
        scatter.plot(scores, ratings, "o", color=BLUE, markersize=4.5 if len(scores) < 200 else 1.5)
        scatter.set(xlabel=f"MEC({fit.alpha:.2f}, {fit.beta:.2f})", ylabel=label)
        scatter.set_title(f"tau-b {fit.tau:.3f}, R² {fit.r_squared:.3f}")
